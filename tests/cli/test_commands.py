"""run, extract and predict, as a user runs them."""

import csv
import json
import os
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
import yaml
from skrf.io import Touchstone

import labctl
from labctl.data.schemas.dataset import Dataset
from labctl.extraction.models import MODELS
from tests.cli.invoking import invoked
from tests.support import (
    DEMO,
    OMEGA,
    REFERENCE,
    ROOT,
    X_BAND,
    airy,
    assert_refused,
    command,
    demo_truth,
    demo_with,
    read_table,
    save,
    save_yaml,
)


def test_demo_from_sweeps_to_report(tmp_path):
    run = tmp_path / "demo"
    done = command("run", "--out", run, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "[21/21]" in done.stdout
    assert "(simulated)" in done.stdout

    f, values = read_table(run / "parameters.csv")
    for name, true in demo_truth(f).items():
        assert np.all(abs(values[name] - true) < 0.03 * np.maximum(1, abs(true))), name
    with (run / "parameters.csv").open() as file:
        header = next(csv.reader(file))
    parts = [f"{name}_{part}" for name in OMEGA for part in ("re", "im", "re_sd", "im_sd")]
    fixed = ["frequency_hz", *parts, "valid", "flags", *(f"{name}_valid" for name in OMEGA)]
    assert header[: len(fixed)] == fixed

    summary, manifest = (json.loads((run / n).read_text()) for n in ("summary.json", "run.json"))
    assert (summary["format"], summary["simulated"], summary["valid_points"]) == (1, True, 401)
    assert manifest["analyser"]["identity"].startswith("Keysight")
    assert manifest["analyser"]["settings"]["points"] == 401
    assert "scikit-rf" in manifest["versions"]
    assert len(list(run.glob("raw/*.s4p"))) == 21

    # The dataset alone gives the same result: the simulated sample is only in the config.
    (run / "config.yaml").unlink()
    assert command("extract", run / "dataset.yaml", "--out", tmp_path / "again").returncode == 0
    assert (tmp_path / "again/parameters.csv").read_text() == (run / "parameters.csv").read_text()

    raw = run / "raw" / "sample_theta0_phi0.s4p"
    useless = labctl.extract(raw, "uniaxial-x-dielectric", thickness="6 mm")
    assert not useless.valid.any()
    assert np.median(abs(useless["eps_x"] - 2)) > 0.3

    before = (run / "run.json").read_text()
    assert_refused(command("run", "--out", run), 2, "nothing is overwritten")
    assert_refused(command("extract", run, "--out", run), 2, "nothing is overwritten")
    assert (run / "run.json").read_text() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.s2p", "--thickness", "3mm", "--model", "dielectric"], "gone.s2p: there is no such"),
        (["a.s2p", "--model", "dielectric"], "--thickness 3.2mm"),
        (["a.s2p", "--thickness", "3", "--model", "dielectric"], "has no unit"),
        (["a.s2p", "--thickness", "30m", "--model", "dielectric"], "wavelengths thick"),
        (["a.s2p", "--thickness", "3mm", "--model", "dielectic"], "did you mean dielectric"),
        (
            ["a.s2p", "--thickness", "3mm", "--fit", "colour"],
            "'thickness', 'axes', 'beam' or 'law'",
        ),
        (["a.s2p", "--thickness", "3mm", "--model", "omega"], "cannot determine the model omega"),
        (["a.s2p", "--thickness", "3mm", "--model", "isotropic", "--fixture", "WR-10"], "cut-off"),
    ],
)
def test_bad_input_to_extract(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "a.s2p", X_BAND, airy(X_BAND, 3e-3, 3))
    done = invoked("extract", *arguments, "--out", "out")
    assert (done.exit_code, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert not (tmp_path / "out").exists()


def test_unreachable_instrument(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        resource = f"TCPIP0::127.0.0.1::{closed.getsockname()[1]}::SOCKET"
        config = demo_with(tmp_path, {"analyser.resource": resource})
        assert_refused(command("run", config, "--out", tmp_path / "run"), 3, resource)


def test_sample_name_stays_text_even_in_a_narrow_code_page(tmp_path):
    name = "<img src=x onerror=alert(1)> [bold]=1+1;*RST $title</script>"
    config = demo_with(tmp_path, {"sample.name": name})
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command("run", config, "--out", tmp_path / "run", env=environment)
    assert done.returncode == 0
    assert name in done.stdout
    assert "theta = 40" in done.stdout
    assert json.loads((tmp_path / "run/summary.json").read_text())["sample"]["name"] == name
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page
    assert "<h1>&lt;img src=x onerror=alert(1)&gt; [bold]=1+1;*RST $title&lt;/script&gt;" in page


def test_predicted_dataset_matches_the_reference_solver(tmp_path):
    stack = {
        "frequencies": {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 43},
        "poses": [{"theta": -55, "phi": 30}],
        "layers": yaml.safe_load(DEMO.read_text(encoding="utf-8"))["simulation"]["layers"],
    }
    done = command("predict", save_yaml(tmp_path / "stack.yaml", stack), "--out", tmp_path / "out")
    assert done.returncode == 0
    (written,) = (tmp_path / "out").glob("*.s4p")
    expected = Touchstone(REFERENCE / "omega-demo" / "theta-55_phi30.s4p").s
    np.testing.assert_allclose(Touchstone(written).s, expected, atol=1e-10)
    assert Dataset.load(tmp_path / "out" / "dataset.yaml").measurements[0].file == written.name


def test_example_stack_is_passive():
    s = labctl.predict(ROOT / "configs" / "stack.yaml").s
    assert s.shape == (2, 401, 4, 4)
    assert 0.5 < np.linalg.svd(s)[1].max() <= 1


def test_help_names_every_model():
    words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", invoked("extract", "--help").stdout))
    assert {*MODELS, "none"} <= set(words)


def test_a_plain_extraction_loads_nothing_that_writes_or_measures(tmp_path):
    path = save(tmp_path / "a.s2p", X_BAND, airy(X_BAND, 3e-3, 3))
    probe = [sys.executable, "-X", "importtime", "-m", "labctl", "extract", path, "--model", "none"]
    done = subprocess.run(probe, capture_output=True, text=True, errors="replace", check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "labctl.pipeline.extract" in loaded
    assert not loaded & {"skrf", "matplotlib", "pandas", "pyvisa", "labctl.report.result.page"}


def test_help_does_not_import_numpy():
    probe = "import sys, labctl.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0
