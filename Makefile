PYTHON ?= python3
BIN := .venv/bin
OUT ?= runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test check docs wheel lowest windows

demo: .venv/.demo
	$(BIN)/labctl run configs/demo.yaml --out "$(OUT)"

test: .venv/.test
	$(BIN)/python -m pytest -n auto

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, in site/. A broken link or anchor fails it.
docs: .venv/.dev
	$(BIN)/mkdocs build --strict

wheel:
	$(PYTHON) scripts/try_wheel.py

# The lowest versions that pyproject.toml declares, in an environment of their own.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet --editable . pytest pytest-xdist $$($(PYTHON) scripts/lowest_versions.py)
	.venv-lowest/bin/python -m pytest -n auto

# The demo and the tests on Windows' Python, under Wine.
windows:
	$(PYTHON) scripts/try_windows.py $(WINDOWS_ARGS)

# One stamp for each set of packages that has been installed. Each set holds the one before it.
.venv/.demo: pyproject.toml
	$(call install,.)
	touch $@

.venv/.test: pyproject.toml
	$(call install,.[test])
	touch $@ .venv/.demo

.venv/.dev: pyproject.toml
	$(call install,.[dev])
	touch $@ .venv/.test .venv/.demo

# Python compiles only the modules that are used, which is much quicker than pip compiling them all.
define install
test -x $(BIN)/python || $(PYTHON) -m venv .venv
$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable "$(1)"
endef
