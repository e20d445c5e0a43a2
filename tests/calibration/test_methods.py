"""Each method, through a dataset as a user would write it."""

import json

import numpy as np
import pytest

import labctl
from labctl.data.results import summary_json
from tests.calibration.bench import PLATE, TRUTH, Bench, blocks
from tests.support import REFERENCE, errors_in_sd, layered, save_yaml, third_party

ABSORBER = {"sample": {"thickness": "3 mm"}, "stack": {"backing": "metal"}, "estimate": 7}
ABSORBER["uncertainty"] = {"drift": 0}  # the model bench has none

ASSUMED = {"tracking", "directivity", "leakage", "drift", "beam"}


def assert_right(result, within, truth=TRUTH, least_rms=0.3):
    """And with deviations that do not miss the error. Those that the sweeps show do not dwarf it.

    This bench has none of the smooth errors that are assumed of any bench with echoes.
    """
    assert result.valid.all()
    for name, value in truth.items():
        assert np.mean(abs(result[name] / value - 1) < within) >= 0.9
    errors = errors_in_sd(result, truth)
    assert np.mean(errors < 3) > 0.95
    ratios = []
    for name, value in truth.items():
        budget = result.parameters[name].budget
        shown = np.linalg.norm([budget[x] for x in budget.keys() - ASSUMED], axis=(0, 1))
        ratios.append(abs(result[name] - value) / shown)
    assert np.sqrt(np.mean(np.square(ratios))) > least_rms


def test_reference_sweeps_by_gated_reflect_line():
    assert_right(labctl.extract(REFERENCE / "raw-free-space" / "grl.yaml", "isotropic"), 0.003)


@pytest.mark.parametrize(("seed", "points", "ports"), [(0, 401, 2), (1, 151, 2), (2, 201, 4)])
def test_gated_reflect_line_holds_to_the_band_edges(tmp_path, seed, points, ports):
    bench = Bench(tmp_path, seed, points, ports)
    result = labctl.extract(bench.dataset(bench.calibration("grl")), "isotropic")
    assert_right(result, 0.003)
    assert abs(result["eps"][[0, -1]] / TRUTH["eps"] - 1).max() < 0.01
    assert not result.flags
    assert "gate" in result.parameters["eps"].budget


@pytest.mark.parametrize("cable", [(6.2e-9, 6.5e-9), (6.4e-9, 6.4e-9)])
def test_far_connector_that_folds_onto_the_near_one_is_taken_out(tmp_path, cable):
    bench = Bench(tmp_path, points=151, cable=cable)
    assert_right(labctl.extract(bench.dataset(bench.calibration("grl")), "isotropic"), 0.005)


@pytest.mark.parametrize("method", ["grl", "trm"])
def test_wire_grid_gives_cross_polarization_with_its_sign(tmp_path, method):
    bench = Bench(tmp_path, ports=4, noise=2e-5)
    sample = [{"file": bench.sweep("sample", bench.grid(-20))}]
    path = bench.dataset(bench.calibration(method), sample, sample={"thickness": "1 um"})
    measured = labctl.extract(path, "dielectric").poses[0].measured
    assert np.quantile(abs(measured - bench.grid(-20)), 0.99) < 0.003


@pytest.mark.parametrize(("absorber", "within"), [(0, 0.003), (0.005, 0.015)])
def test_thru_reflect_match_owns_up_to_its_absorber(tmp_path, absorber, within):
    bench = Bench(tmp_path)
    result = labctl.extract(bench.dataset(bench.calibration("trm", absorber=absorber)), "isotropic")
    assert_right(result, within)
    if absorber:
        assert result.provenance["calibration"]["absorber_db"] == pytest.approx(-46, abs=1)


def test_lines_that_are_each_weak_somewhere_serve_together(tmp_path):
    bench = Bench(tmp_path, points=61)
    path = bench.dataset(bench.calibration("trl", lines=(13e-3, 17e-3, 29e-3)))
    result = labctl.extract(path, "isotropic")
    assert_right(result, 0.003)
    lines = result.provenance["calibration"]["lines"]
    assert lines["median_effective_eps"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("seed", "points", "noise"), [(0, 151, 2e-4), (1, 401, 2e-4), (1, 201, 2e-5)]
)
def test_absorber_on_the_plate_by_one_horn(tmp_path, seed, points, noise):
    bench = Bench(tmp_path, seed, points, noise=noise)
    r = layered(bench.f, [(3e-3, 7 - 1j, 1)], on_metal=True) * bench.delay(-6e-3)
    sample = [{"file": bench.write("sample", bench.see_reflection(r))}]
    path = bench.dataset(bench.calibration("plate"), sample, **ABSORBER)
    result = labctl.extract(path, "dielectric")
    # On a very quiet bench the gate's own allowance, which is generous, outweighs the noise.
    assert_right(result, 0.002, {"eps": 7 - 1j}, least_rms=0.3 if noise > 1e-4 else 0.1)
    assert 2e-9 < result.provenance["calibration"]["gate_s"] < 4e-9


def test_thickness_of_a_sample_on_the_plate_also_moves_its_face(tmp_path):
    bench = Bench(tmp_path, points=151)
    r = layered(bench.f, [(3e-3, 7 - 1j, 1)], on_metal=True) * bench.delay(-6e-3)
    sample = [{"file": bench.write("sample", bench.see_reflection(r))}]
    keys = ABSORBER | {"uncertainty": {"thickness": "10 um", "drift": 0}}
    path = bench.dataset(bench.calibration("plate"), sample, **keys)
    stated, thicker = (labctl.extract(path, "dielectric", thickness=x) for x in ("3mm", "3.01mm"))
    predicted = np.hypot(*stated.parameters["eps"].budget["thickness"])
    # The gate follows the model a little, and most at the band's edges.
    np.testing.assert_allclose(
        predicted[5:-5], abs(thicker["eps"] - stated["eps"])[5:-5], rtol=0.05
    )


def test_bistatic_sweep_with_no_calibration_finds_its_own_gate(tmp_path):
    bench = Bench(tmp_path, points=151)
    r = layered(bench.f, [(3e-3, 7 - 1j, 1)], theta=30, on_metal=True)
    seen = {"file": r * bench.delay(-6e-3 * np.cos(np.pi / 6)), "plate": -bench.one}
    seen["empty"] = 0 * r
    files = {key: bench.write(key, bench.see(blocks(0, x, 0))) for key, x in seen.items()}
    path = bench.dataset(None, [files | {"theta": 30, "geometry": "bistatic"}], **ABSORBER)
    result = labctl.extract(path, "dielectric")
    assert np.mean(abs(result["eps"] / (7 - 1j) - 1) < 0.002) > 0.9
    assert "gate" in result.parameters["eps"].budget


def test_each_setting_of_the_horns_has_its_own_calibration(tmp_path):
    measurements = []
    for seed, polarization in enumerate(("TE", "TM")):
        bench = Bench(tmp_path, seed, points=151)
        calibration = bench.calibration("grl", tag=polarization)
        file = bench.sweep(polarization, bench.slab())
        measurements.append(
            {"file": file, "polarization": polarization, "calibration": calibration}
        )
    assert_right(labctl.extract(bench.dataset(None, measurements), "isotropic"), 0.003)

    calibration["thru_again"] = bench.sweep("again", bench.holding(t=1.01))
    result = labctl.extract(bench.dataset(None, measurements), "isotropic")
    assert "with thruTM.s2p, the empty holder has changed" in result.notes[0]
    first = json.loads(summary_json(result))["calibration"]
    assert first["median_drift"] is None
    assert first["others"][0]["median_drift"] == pytest.approx(0.01, rel=0.1)
    assert first["plate_thickness_m"] == pytest.approx(PLATE, abs=1e-5)

    (tmp_path / "later").mkdir()
    later = {"sample": {"thickness": "5 mm"}, "calibration": ".."}
    later["measurements"] = [{"file": "../TE.s2p"}]
    assert_right(labctl.extract(save_yaml(tmp_path / "later/a.yaml", later), "isotropic"), 0.003)


def measured_by(tmp_path, sample, thru, short, lines, switch_terms, **keys):
    calibration = {
        "method": "trl",
        "thru": str(thru),
        "plate": {"file": str(short), "thickness": "0 mm"},
        "lines": [{"file": str(file), "length": f"{mm} mm"} for mm, file in lines.items()],
        "switch_terms": list(map(str, switch_terms)),
    }
    content = {"calibration": calibration, "measurements": [{"file": str(sample)}], **keys}
    result = labctl.extract(save_yaml(tmp_path / "a.yaml", content), "isotropic", thickness="1 mm")
    return result, result.poses[0].measured[:, ::2, ::2]


def test_printed_lines_give_their_own_effective_permittivity(tmp_path):
    folder = third_party("raw-multiline-trl")
    lines = {x: folder / f"line_{x:.1f}mm".replace(".", "_") for x in (2.5, 10, 15, 50)}
    result, s = measured_by(
        tmp_path,
        *(folder / f"{name}.s2p" for name in ("step_line", "line_0_0mm", "short_0_0mm")),
        {mm: file.with_suffix(".s2p") for mm, file in lines.items()},
        [folder / "Gamma_12.s1p", folder / "Gamma_21.s1p"],
    )
    found = result.provenance["calibration"]["lines"]
    eps = np.interp(5e9, found["frequency_hz"], found["effective_eps_re"])
    assert eps == pytest.approx(3.69, abs=0.01)
    assert np.median(abs(s[:, 1, 0] - s[:, 0, 1])) == pytest.approx(0.0013, abs=1e-4)
    assert "line_medium" in result.flags
    assert "switch_terms" not in result.flags
    assert result.frequency_hz[result.flags["horn_match"]].min() > 17e9


@pytest.mark.parametrize(("twice", "power"), [(False, (0.990, 1.009)), (True, (0.853, 1.182))])
def test_waveguide_sweeps_that_were_corrected_for_the_switch_already(tmp_path, twice, power):
    folder = third_party("trl-wr10")
    result, s = measured_by(
        tmp_path,
        *(folder / f"{name}.s2p" for name in ("mismatched line", "thru", "reflect")),
        {0.877: folder / "line.s2p"},
        [folder / f"{way} switch term.s1p" for way in ("reverse", "forward")] * twice,
        fixture="WR-10",
    )
    total = np.sum(abs(s[:, :, 0]) ** 2, axis=1)
    assert (total.min(), total.max()) == pytest.approx(power, abs=1e-3)
    assert ("switch_terms" in result.flags) == twice
    assert any("remove switch_terms" in note for note in result.notes) == twice
