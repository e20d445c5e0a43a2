"""What `labctl check` expects of a run."""

import json

import numpy as np
import pytest

import labctl
from labctl.bench.checking.expectation import Planner
from labctl.bench.config import Config, ConfigFile
from labctl.bench.planning import forecast
from labctl.extraction.models import MODELS
from tests.cli.invoking import invoked
from tests.support import demo_with, save_yaml


def expected(folder, model, rough, **changes):
    config = Config.load(demo_with(folder, {"model": model, "rough": rough, **changes}))
    return forecast.deviations(config)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_a_forecast(tmp_path, name):
    rough = {"sheet": {"resistance": 240}} if MODELS[name].is_sheet else {"eps": "2.5-0.1j"}
    rough = {"metasurface": {"chi_ee": "2 mm"}} if "metasurface" in name else rough
    deviations = expected(tmp_path, name, rough | ({"xi0": 0.1} if "omega" in name else {}))
    assert tuple(deviations) == MODELS[name].parameters
    assert all(0 < sd < (2 if MODELS[name].is_sheet else 0.02) for sd in deviations.values())


def test_a_sheets_forecast_is_that_of_the_closed_form(tmp_path):
    """T = 2Z/(2Z + η) and R = T − 1 are each measured four times at normal incidence."""
    changes = {"poses": [{"theta": 0}], "uncertainty": None, "beam": None, "sample.size": None}
    deviation = expected(tmp_path, "sheet", {"sheet": {"resistance": 240}}, **changes)["z_s"]
    slope = 2 * 376.73 / (2 * 240 + 376.73) ** 2
    assert deviation == pytest.approx(forecast.ASSUMED_NOISE / slope / np.sqrt(8), rel=0.05)


def test_a_rough_sample_of_the_wrong_kind_is_refused(tmp_path):
    with pytest.raises(labctl.InputError, match="rough: for the model sheet, write it like"):
        expected(tmp_path, "sheet", {"eps": 2})


SLAB = {"eps": "2.5-0.002j"}


def plain_bench(bench="ideal", **keys):
    return {
        "sample": {"thickness": "5 mm"},
        "model": "dielectric",
        "rough": SLAB,
        "sweep": {"start": "26.5 GHz", "stop": "40 GHz", "points": 401},
        "calibration": {"method": "grl", "plate_thickness": "2 mm"},
        "beam": {"waist": "25 mm"},
        "uncertainty": {"thickness": "0.01 mm", "position": "0.01 mm"},
        "analyser": {"resource": "simulated", "fixed_horn": 1, "arm_horn": 2},
        "simulation": {"layers": [{"thickness": "5 mm", **SLAB}], "bench": bench},
        **keys,
    }


def checked(folder, content, *options):
    return invoked("check", save_yaml(folder / "bench.yaml", content), *options)


@pytest.mark.parametrize("bench", ["ideal", "real"])
def test_a_run_gives_the_planned_deviations(tmp_path, bench):
    planned = json.loads(checked(tmp_path, plain_bench(bench), "--json").stdout)["expected"]["eps"]
    eps = labctl.run(plain_bench(bench), out=tmp_path / "run").parameters["eps"]
    for part in ("re", "loss_tangent"):
        assert 1 / 1.5 < planned[part]["sd"] / np.median(getattr(eps, f"{part}_sd")) < 1.5


def test_the_plan_follows_the_noise_and_not_the_simulated_sample():
    def planned(keys, margin_db=None):
        expected = Planner(ConfigFile.of(plain_bench(), keys), margin_db).expected()
        return expected.figures["eps"]["loss_tangent"].sd

    quiet = planned({})
    assert planned({"simulation.layers.1.eps": 9, "simulation.seed": 4}) == quiet
    assert planned({"sweep.if_bandwidth": "1 MHz"}) > 2 * quiet
    assert planned({}, margin_db=30) > 2 * quiet


def test_the_plan_counts_the_tolerance_of_a_known_layer():
    def planned(thickness):
        stack = {"back": [{"thickness": thickness, "eps": 4}]}
        return Planner(ConfigFile.of(plain_bench(stack=stack))).expected().real_parts["eps"]

    assert planned("1 ± 0.05 mm") > 1.1 * planned("1 mm")


def test_the_proposed_thickness_reaches_the_wanted_loss_tangent(tmp_path):
    facts = json.loads(checked(tmp_path, plain_bench(wanted={"Df": 2e-4}), "--json").stdout)
    assert facts["expected"]["eps"]["loss_tangent"]["sd"] > 3e-4
    assert facts["wanted"]["is_reached"]
    thickness = f"{facts['wanted']['thickness_m']} m"
    keys = dict.fromkeys(("sample.thickness", "simulation.layers.1.thickness"), thickness)
    eps = labctl.run(plain_bench(), out=tmp_path / "run", keys=keys).parameters["eps"]
    assert np.median(eps.loss_tangent_sd) < 1.5 * 2e-4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wanted": {"mu_re": 0.1}}, "this run gives no mu_re"),
        ({"wanted": {"df": 0}}, "greater than 0"),
        ({"wanted": {"df": 1}, "rough": None}, "needs the sample's rough values"),
    ],
)
def test_a_wanted_figure_that_cannot_be_planned_is_refused(tmp_path, keys, message):
    done = checked(tmp_path, plain_bench(**keys))
    assert (done.exit_code, message in done.stderr) == (2, True)
