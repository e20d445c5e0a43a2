"""Cross-polarized entries from single horns, against shared sweeps and a bench of closed forms."""

import numpy as np
import pytest
import yaml

import labctl
from calibration.crossed import separated
from labctl.correction.corrected_dataset import checked_correction
from labctl.data.schemas.dataset import Dataset
from labctl.loading.sources import Sources
from tests.calibration.bench import PLATE, Bench, blocks
from tests.support import REFERENCE, errors_in_sd, read_table, save_yaml

OMEGA = REFERENCE / "two-port-omega"


def omega(tmp_path, change):
    """The reference dataset, with its measurements changed."""
    text = (OMEGA / "dataset.yaml").read_text()
    content = yaml.safe_load(
        text.replace(": T", ": @T")
        .replace("@TE\n", "TE\n")
        .replace("@TM\n", "TM\n")
        .replace("@", f"{OMEGA.as_posix()}/")
    )
    for each in content["measurements"]:
        change(each)
    return save_yaml(tmp_path / "dataset.yaml", content)


def test_an_omega_slab_comes_out_with_its_sign():
    result, (_, truth) = labctl.extract(OMEGA), read_table(OMEGA / "truth.csv")
    assert result.valid.mean() > 0.95
    for name, value in truth.items():
        assert np.quantile(abs(result[name] - value) / np.maximum(abs(value), 1), 0.9) < 0.01
    errors = errors_in_sd(result, truth)
    assert np.mean(errors < 2) > 0.95
    assert np.sqrt(np.mean(errors**2)) > 0.3


def unrolled(each):
    if "grid" in each:
        each["grid"]["rolled"] = each["grid"]["aligned"].replace("grid", "empty")


def te_grid_for_tm(each):
    if each["polarization"] == "TM":
        grid = each["calibration"]["grid"]
        grid["aligned"] = grid["aligned"].replace("TM_TM_grid", "TM_TM_empty")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.pop("grid", None), "needs the wire grid at two rolls"),
        (lambda x: x.get("calibration", {}).pop("grid", None), "in TE whose calibration has grid"),
        (unrolled, "show no cross-polarization"),
        (te_grid_for_tm, "passes TE and TM alike"),
        (lambda x: x.update(polarization=["TE", "XX"]), r"for crossed horns write \[TE, TM\]"),
    ],
)
def test_references_that_cannot_work_are_refused(tmp_path, change, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.calibrate(omega(tmp_path, change))


class TurnedHorns(Bench):
    """The four-port bench, with one feed of each horn in use and each horn turned as a whole."""

    def turned(self, name, between, fixed, other):
        quarter = np.array([[0, -1], [1, 0]])
        turn = np.zeros((4, 4))
        turn[:2, :2], turn[2:, 2:] = (quarter if x == "TM" else np.eye(2) for x in (fixed, other))
        return self.write(f"{name}{fixed}{other}", self.see(turn.T @ between @ turn)[:, ::2, ::2])

    def wires(self, roll):
        """A grid that passes 90 % and leaks 5 %."""
        cos, sin = np.cos(np.radians(roll)), np.sin(np.radians(roll))
        along, across = np.array([-sin, cos]), np.array([cos, sin])
        t = (0.05j * np.outer(along, along) + 0.9 * np.outer(across, across)) * self.one[:, :1, :1]
        return self.holding(t - self.one, t)

    def setting(self, sample, *pair, roll=45):
        def sweep(name, between):
            return self.turned(name, between, *pair)

        each = {"file": sweep("sample", sample), "polarization": list(pair)}
        empty, grid = sweep("empty", self.holding(t=1)), {"aligned": sweep("grid", self.wires(0))}
        plate = sweep("plate", self.holding(-1, depth=PLATE))
        if pair[0] != pair[1]:
            grid |= {"rolled": sweep("rolled", self.wires(roll)), "roll": roll}
            return each | {"empty": empty, "plate": plate, "grid": grid}
        line = sweep("line", self.holding(t=self.delay(7.3e-3) * self.one))
        standards = {"method": "trl", "thru": empty, "grid": grid}
        standards |= {"plate": {"file": plate, "thickness": "3 mm"}}
        return each | {"calibration": standards | {"lines": [{"file": line, "length": "7.3 mm"}]}}


@pytest.mark.parametrize(("seed", "roll"), [(0, 45), (1, -30)])
def test_four_settings_give_any_transmission_matrix_with_no_model(tmp_path, seed, roll):
    bench = TurnedHorns(tmp_path, seed, ports=4, noise=5e-5)
    t = np.array([[0.5, 0.3j], [-0.4, 0.2 - 0.4j]]) * bench.delay(5e-3)
    sample = bench.holding(0.2 * bench.one, t, 5e-3)
    pairs = [("TE", "TE"), ("TE", "TM"), ("TM", "TM"), ("TM", "TE")]
    path = bench.dataset(None, [bench.setting(sample, *pair, roll=roll) for pair in pairs])
    (found,) = labctl.calibrate(path)
    assert np.quantile(abs(found.s[:, 2:, :2] - t), 0.9) < 2e-3


@pytest.mark.parametrize(
    "keys", [{"polarization": ["TE", "TM"]}, {"ports": ["front TE", "back TM"]}]
)
def test_a_calibrated_crossed_file_takes_its_place_in_the_pose(tmp_path, keys):
    bench = Bench(tmp_path, points=21)
    t = bench.delay(5e-3)
    files = [
        {"file": bench.write("parallel", blocks(0.1 * t, 0.8 * t, 0.2 * t))},
        {"file": bench.write("crossed", blocks(0, 0.3j * t, 0)), **keys},
    ]
    (found,) = labctl.calibrate(bench.dataset(None, files))
    np.testing.assert_allclose(found.s[:, 2:, 0], t[:, 0] * [0.8, 0.3j], atol=1e-9)


def test_sums_are_separated_as_far_as_their_entries_are_measured():
    random, entries = np.random.default_rng(0), [0, 2, 3, 2]
    s = random.normal(size=(5, 4)) + 0j
    weights = np.eye(4)[entries] + 0.05 * random.normal(size=(5, 4, 4))
    values, left = separated((weights @ s[..., None])[..., 0], weights, entries)
    np.testing.assert_allclose(
        left[..., [0, 2, 3]] - np.eye(4)[entries][:, [0, 2, 3]], 0, atol=1e-12
    )
    np.testing.assert_allclose(values, s[:, entries] + left[..., 1] * s[:, 1:2], atol=1e-12)


@pytest.mark.parametrize("points", [2, 21, 31])
def test_a_sweep_too_coarse_to_gate_owns_up_to_its_echoes(tmp_path, points):
    bench = TurnedHorns(tmp_path, points=points, ports=4)
    t = np.array([[0.5, 0.3j], [-0.4, 0.2 - 0.4j]]) * bench.delay(5e-3)
    sample = bench.holding(0.2 * bench.one, t, 5e-3)
    pairs = [("TE", "TE"), ("TE", "TM"), ("TM", "TM")]
    path = bench.dataset(None, [bench.setting(sample, *pair) for pair in pairs])
    corrected = checked_correction(path, Dataset.load(path), Sources(tmp_path))
    crossed = corrected.measurements.observations[1]
    noise = 0 * crossed.s.real if crossed.noise is None else crossed.noise
    parts = [*crossed.errors.values(), noise]
    deviation = np.sqrt(sum(part**2 for part in parts))
    assert np.all(abs(crossed.s[:, 3, 0] - t[:, 1, 0]) < 4 * deviation[:, 3, 0])
