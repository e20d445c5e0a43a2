"""What the first release stored still runs, opens, extracts and resumes."""

import pickle

import numpy as np
import pytest
import yaml

import labctl
from tests import releases
from tests.cli.invoking import invoked
from tests.support import ROOT, layered

RELEASE = ROOT / "tests" / "release-1"


@pytest.mark.parametrize("path", sorted((RELEASE / "configs").iterdir()), ids=lambda x: x.stem)
def test_its_configs_run(path, tmp_path):
    releases.assert_config_runs(path, tmp_path)


@pytest.mark.parametrize("name", ["omega-run", "two-port-run"])
def test_its_runs_extract_as_they_did_and_serve_as_layers(name, tmp_path):
    releases.assert_run_holds(RELEASE / name, tmp_path)


def test_laws_are_fitted_to_its_result():
    done = invoked("fit", RELEASE / "omega-run")
    assert done.exit_code == 0, done.output
    assert yaml.safe_load(done.stdout)[0].keys() == {"thickness", "eps", "mu", "xi0"}


def test_its_unfinished_run_resumes(tmp_path):
    assert abs(releases.resumed(RELEASE / "unfinished-run", tmp_path)["eps"] - 2.53).max() < 0.01


def test_its_pickles_open():
    prediction, result = (
        pickle.loads((RELEASE / "pickles" / f"{name}.pickle").read_bytes())
        for name in ("prediction", "result")
    )
    exact = layered(prediction.frequency_hz, [(1.5e-3, 6 - 0.3j, 1), (2.5e-3, 2 - 0.02j, 1)])
    assert isinstance(prediction, labctl.Prediction)
    assert np.allclose(prediction.networks()[0].s[:, ::2, ::2], exact)
    assert prediction.equivalent[0].valid.all()
    assert isinstance(result, labctl.Result)
    assert result.valid.all()
    assert result.verification.passed
    assert np.allclose(result["eps"], labctl.extract(prediction.networks(), "asymmetric")["eps"])
    assert labctl.plot(result).data
