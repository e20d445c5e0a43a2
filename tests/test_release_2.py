"""What the second release stored still runs, opens, extracts and resumes."""

import csv
import json
import re

import numpy as np
import pytest
import yaml

import labctl
from labctl.bench.config import ConfigFile
from labctl.bench.running.resume import reused_folder
from tests import releases
from tests.cli.invoking import invoked
from tests.support import ROOT, read_table

RELEASE = ROOT / "tests" / "release-2"
SAVED = {"omega": "crossed-run", "law": "own-calibration-run", "shielding": "shielding-run"}


@pytest.mark.parametrize("path", sorted((RELEASE / "configs").iterdir()), ids=lambda x: x.stem)
def test_its_configs_run(path, tmp_path):
    """To save time, a bench takes the 121 points of the release's stored runs."""
    text = re.sub(r"(?m)^(sweep: .*points:) 401", r"\1 121", path.read_text(encoding="utf-8"))
    (shorter := tmp_path / path.name).write_text(text, encoding="utf-8")
    releases.assert_config_runs(shorter, tmp_path / "out")


@pytest.mark.parametrize("name", ["crossed-run", "own-calibration-run"])
def test_its_runs_extract_as_they_did_and_serve_as_layers(name, tmp_path):
    releases.assert_run_holds(RELEASE / name, tmp_path)


def test_its_run_with_no_model_gives_the_same_response_and_names_this_version(tmp_path):
    def response(folder):
        with (folder / "response.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    done = invoked("extract", run := RELEASE / "shielding-run", "--out", tmp_path)
    assert done.exit_code == 0, done.output
    for stored, new in zip(response(run), response(tmp_path), strict=True):
        assert stored.keys() <= new.keys()
        gap = float(new["shielding_te_db"]) - float(stored["shielding_te_db"])
        assert abs(gap) < float(stored["shielding_te_db_sd"])
    stored, new = map(releases.summary_of, (run, tmp_path))
    assert stored.keys() <= new.keys()
    assert new["passed"]
    assert new["labctl"] == labctl.__version__ != stored["labctl"]
    assert f"labctl {labctl.__version__}" in (tmp_path / "report.html").read_text("utf-8")


def assert_holds(value, described, arrays):
    """Compare an object with a saved file's own description of it, field by field."""
    match described:
        case {"array": name}:
            np.testing.assert_array_equal(value, arrays[name])
        case {"class": _, "fields": content}:
            for name, each in content.items():
                assert_holds(getattr(value, name), each, arrays)
        case {"mapping": content}:
            assert list(value) == list(content)
            for key, each in content.items():
                assert_holds(value[key], each, arrays)
        case {"tuple": items} | [*items]:
            for part, each in zip(value, items, strict=True):
                assert_holds(part, each, arrays)
        case {"complex": parts}:
            assert value == complex(*parts)
        case _:
            np.testing.assert_equal(value, described)


@pytest.mark.parametrize("name", SAVED)
def test_its_saved_results_load_whole(name, tmp_path):
    result = labctl.Result.load(path := RELEASE / "saved" / f"{name}.npz")
    result.save(again := tmp_path / "again.npz")
    with np.load(path, allow_pickle=False) as arrays:
        described = json.loads(arrays["labctl_result"].tobytes())["result"]
        assert_holds(result, described, arrays)
        assert_holds(labctl.Result.load(again), described, arrays)
    assert result.passed
    stored, _ = read_table(RELEASE / SAVED[name] / "response.csv")
    assert np.array_equal(result.to_dataframe(response=True)["frequency_hz"], stored)
    assert labctl.plot(result).data


def test_its_law_is_found_again():
    stored = labctl.Result.load(RELEASE / "saved" / "law.npz")
    result = labctl.extract(RELEASE / SAVED["law"], fit="law")
    assert np.all(abs(result["eps"] - stored["eps"]) < stored.parameters["eps"].re_sd)
    assert stored.parameters["eps"].budget.keys() <= result.parameters["eps"].budget.keys()
    assert yaml.safe_load(result.layer)[0].keys() == yaml.safe_load(stored.layer)[0].keys()


def test_its_unfinished_run_resumes(tmp_path):
    found = releases.resumed(RELEASE / "unfinished-run", tmp_path)
    for name, truth in {"eps": 3 - 0.1j, "mu": 1.1 - 0.02j, "kappa": 0.15}.items():
        assert np.median(abs(found[name] - truth)) < 0.01


def test_its_run_with_crossed_horns_lends_no_calibration_to_parallel_ones():
    run = RELEASE / "crossed-run"
    content = yaml.safe_load((run / "config.yaml").read_text(encoding="utf-8"))
    parallel = ConfigFile.of(
        content | {"model": "auto", "poses": [0]}, {"calibration.reuse": str(run)}
    )
    with pytest.raises(labctl.InputError, match="polarizations is not as it was"):
        reused_folder(parallel)
