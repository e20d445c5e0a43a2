"""What every later version owes to the files that a release stored."""

import json
import shutil

import numpy as np

import labctl
from tests.cli.invoking import invoked
from tests.support import read_table, save_yaml

COMMANDS = {
    "absorber": ("predict", "dataset.yaml"),
    "absorptive-fss": ("predict", "dataset.yaml"),
    "asymmetric-line": ("predict", "dataset.yaml"),
    "omega-paper": ("predict", "dataset.yaml"),
    "stack": ("predict", "dataset.yaml"),
    "adl-design": ("design", "1_stack.yaml"),
    "adl-paper": ("design", "1_stack.yaml"),
    "wire-ring-lattices": ("lattice", "summary.json"),
}


def summary_of(run):
    return json.loads((run / "summary.json").read_text(encoding="utf-8"))


def assert_config_runs(path, out):
    command, written = COMMANDS.get(path.stem, ("run", "parameters.csv"))
    done = invoked(command, path, "--out", out)
    assert done.exit_code == 0, done.output
    assert (out / written).is_file()
    if command == "run":
        summary = summary_of(out)
        assert summary["valid_points"] > 0.9 * summary["points"]


def assert_same_values(run, result):
    """A later version may gate and weigh the data otherwise, within the deviations of both."""
    frequency_hz, stored = read_table(run / "parameters.csv")
    assert np.array_equal(result.frequency_hz, frequency_hz)
    table = np.genfromtxt(run / "parameters.csv", delimiter=",", names=True)
    assert result.valid.all()
    assert stored.keys() <= result.parameters.keys()
    for name, values in stored.items():
        found, before = result.parameters[name], (table[f"{name}_{x}_sd"] for x in ("re", "im"))
        sd = np.linalg.norm([found.re_sd, found.im_sd, *before], axis=0)
        assert np.all(abs(result[name] - values) < 2 * sd), name


def assert_same_names(run, result):
    """Users' scripts look up the budget's sources and the geometry by name."""
    stored = summary_of(run)
    assert stored["geometry"].keys() <= result.geometry.keys()
    for name, each in stored["headline"]["parameters"].items():
        assert each["budget"].keys() <= result.parameters[name].budget.keys(), name


def assert_serves_as_a_layer(run, result, folder):
    frequency_hz, _ = read_table(run / "parameters.csv")
    band = {"start": f"{frequency_hz[0]} Hz", "stop": f"{frequency_hz[-1]} Hz"}
    stack = {
        "frequencies": {**band, "points": len(frequency_hz)},
        "poses": [{"theta": 0}],
        "layers": [{"result": str(run)}],
    }
    predicted = labctl.predict(save_yaml(folder / "stack.yaml", stack)).s[0, :, 2, 0]
    assert abs(predicted - result.poses[0].measured[:, 2, 0]).max() < 0.01


def assert_run_holds(run, folder):
    result = labctl.extract(run)
    assert_same_values(run, result)
    assert_same_names(run, result)
    assert_serves_as_a_layer(run, result, folder)


def resumed(run, folder):
    """Finish a copy of the run, which must keep its sweeps, and return its parameters."""
    run = shutil.copytree(run, folder / "moved")
    before = {path: path.read_bytes() for path in (run / "raw").iterdir()}
    done = invoked("run", "--out", run, "--resume")
    assert done.exit_code == 0, done.output
    assert all(path.read_bytes() == content for path, content in before.items())
    return read_table(run / "parameters.csv")[1]
