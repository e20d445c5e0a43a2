"""Print each dependency of pyproject.toml, pinned to the lowest version that it allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
print(*(each.partition(",")[0].replace(">=", "==") for each in project["project"]["dependencies"]))
