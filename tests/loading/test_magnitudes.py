"""Results with no model from sweeps with no phase, and from sweeps that are not passive."""

from pathlib import Path

import numpy as np
import pytest

import labctl
from labctl.errors import InputError
from labctl.extraction.result import Result
from labctl.report import write_result
from labctl.report.plots.poses import pose_figures
from tests.support import X_BAND, airy, dataset, layered, noisy, save, save_yaml

F = np.linspace(2e9, 18e9, 401)
ABSORBER = layered(F, [(2.5e-3, 9 - 2.5j, 1)], theta=10, on_metal=True)[:, 0, 0]
SHIELD = airy(F, 2e-3, 10 - 30j)
PATH = 0.05 * (F / 1e10) ** -0.5 * np.exp(-2j * np.pi * F * 9e-9)
ARCH = {"theta": 10, "geometry": "bistatic", "plate": "plate.csv", "empty": "empty.csv"}


def levels(folder, name, **traces):
    columns = [F / 1e9, *(20 * np.log10(abs(x)) for x in traces.values())]
    header = ",".join(["Frequency (GHz)", *(f"{key} (dB)" for key in traces)])
    np.savetxt(folder / name, np.transpose(columns), "%.6f", ",", header=header, comments="")
    return folder / name


def extracted(folder, stated, **keys):
    content = {"model": "none", "measurements": [{"file": "sample.csv", **stated}], **keys}
    return labctl.extract(save_yaml(folder / "dataset.yaml", content))


def arch(folder, leakage_db, entry="S21"):
    leakage = PATH * 10 ** (leakage_db / 20) * np.exp(2j * np.pi * F * 3.1e-9)
    for name, r in {"sample": ABSORBER, "plate": -1, "empty": 0}.items():
        levels(folder, f"{name}.csv", **{entry: PATH * r + leakage})


def test_a_table_of_levels_gives_what_needs_no_phase(tmp_path):
    path = Path(__file__).parents[1] / "data" / "exports" / "magnitudes.csv"
    result = labctl.extract(path, "none", thickness="3mm")
    found = {name: each.value[20] for name, each in result.response[0].curves.items()}
    true = {"shielding_te_db": 33.1, "reflection_loss_te_db": 1.77, "absorption_te": 0.334}
    assert found == pytest.approx(true, abs=0.002)
    assert result.valid.all()
    assert "phase (°)" not in str(pose_figures(result))
    result.save(tmp_path / "a.npz")
    assert list(Result.load(tmp_path / "a.npz").response[0].curves) == list(true)
    with pytest.raises(InputError, match="not for touchstone: the sweeps hold magnitudes"):
        write_result(result, tmp_path / "out", ["touchstone"])
    assert "r_te_te_mag,r_te_te_sd" in (tmp_path / "out" / "matrices.csv").read_text()
    for model in (None, "dielectric"):
        with pytest.raises(InputError, match=r"no phase.*--model none"):
            labctl.extract(path, model, thickness="3mm")
    with pytest.raises(InputError, match="no phase"):
        labctl.load(path)


def test_other_forms_of_magnitudes(tmp_path):
    levels(tmp_path, "a_S11.csv", S11=SHIELD[:, 0, 0])
    apart = levels(tmp_path, "a_S21.csv", S21=SHIELD[:, 1, 0])
    for path in (apart, save(tmp_path / "zero_phases.s2p", F, abs(SHIELD))):
        (found,) = labctl.extract(path, "none", thickness="2mm").response
        assert len(found.curves) == 3
        lost = 1 - np.sum(abs(SHIELD[:, :, 0]) ** 2, axis=1)
        np.testing.assert_allclose(found["absorption_te"], lost, atol=1e-6)


def test_a_neighbour_with_no_phase_does_not_spoil_a_whole_file(tmp_path):
    levels(tmp_path, "a_S11.csv", S11=SHIELD[:, 0, 0])
    rows = (f"{f},{t.real},{t.imag}\n" for f, t in zip(F, SHIELD[:, 1, 0], strict=True))
    (tmp_path / "a_S21.csv").write_text("Freq (Hz),S21 Re,S21 Im\n" + "".join(rows))
    result = labctl.extract(tmp_path / "a_S21.csv", "none", thickness="2mm")
    assert "insertion_phase_te_deg" in result.response[0].curves
    assert "only one of it and a_S21.csv has a phase" in " ".join(result.notes)


def test_a_bare_column_is_read_only_if_it_must_be_in_decibels(tmp_path):
    (path := tmp_path / "a.csv").write_text("Freq (GHz),S21\n8,-20\n9,-21\n")
    assert labctl.extract(path, "none").response[0]["shielding_te_db"] == pytest.approx([20, 21])
    path.write_text("Freq (GHz),S21\n8,-0.2\n9,-0.21\n")
    with pytest.raises(InputError, match="does not say what its numbers are"):
        labctl.extract(path, "none")


@pytest.mark.parametrize("leakage_db", [-50, -35, -20])
@pytest.mark.parametrize("horns", [1, 2])
def test_reflectivity_against_a_plate_has_the_leakage_as_its_deviation(tmp_path, horns, leakage_db):
    arch(tmp_path, leakage_db, "S21" if horns == 2 else "S22")
    plate = {"file": "plate.csv", "thickness": "3 mm"}
    one_horn = {"calibration": {"method": "plate", "empty": "empty.csv", "plate": plate}}
    result = extracted(tmp_path, ARCH if horns == 2 else one_horn, gate="3 ns")
    found, true = result.response[0].curves["reflection_loss_te_db"], -20 * np.log10(abs(ABSORBER))
    errors = ((found.value - true) / found.sd)[~found.is_bound]
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.2
    assert np.all((found.value <= true)[found.is_bound])
    assert found.is_bound.any() == (leakage_db == -20)
    notes = " ".join(result.notes)
    assert "leakage could not be subtracted" in notes
    assert f"near −{-leakage_db} dB" in notes
    assert "The key gate has no effect" in notes


@pytest.mark.parametrize("stated", [{"geometry": "in-line"}, {}])
def test_shielding_against_the_empty_path(tmp_path, stated):
    levels(tmp_path, "sample.csv", S11=SHIELD[:, 0, 0], S21=PATH * SHIELD[:, 1, 0])
    levels(tmp_path, "empty.csv", S21=PATH)
    levels(tmp_path, "again.csv", S21=1.05 * PATH)
    result = extracted(tmp_path, {"empty": "empty.csv", "reference_again": ["again.csv"], **stated})
    found = result.response[0].curves["shielding_te_db"]
    np.testing.assert_allclose(found.value, -20 * np.log10(abs(SHIELD[:, 1, 0])), atol=1e-5)
    assert found.sd.min() == pytest.approx(0.05 * 8.686, rel=0.03)
    assert ("reflection_loss_te_db" in result.response[0].curves) == (not stated)
    assert "leakage could not be subtracted" in " ".join(result.notes)


def test_what_needs_the_phase_is_refused(tmp_path):
    arch(tmp_path, -40)
    plate = {"file": "plate.csv", "thickness": "3 mm"}
    for stated, message in [
        ({"calibration": {"method": "grl", "thru": "empty.csv", "plate": plate}}, "method grl"),
        ({"reference_impedance": 50}, "reference_impedance needs the phase"),
        (ARCH | {"plate": "empty.csv", "empty": "plate.csv"}, "swapped"),
    ]:
        with pytest.raises(InputError, match=message):
            extracted(tmp_path, stated)
    save(tmp_path / "whole.s2p", F, SHIELD)
    with pytest.raises(InputError, match=r"plate\.csv.*no phase"):
        extracted(tmp_path, ARCH | {"file": "whole.s2p"}, model="sheet")


def test_the_noise_of_a_magnitude_is_its_scatter_and_its_floor_is_a_bound(tmp_path):
    true = np.where(F < 10e9, 1e-2, 1e-6)
    path = levels(tmp_path, "a.csv", S21=noisy(true + 0j, 1e-4))
    found = labctl.extract(path, "none").response[0].curves["shielding_te_db"]
    assert np.std(found.value[:150]) == pytest.approx(np.median(found.sd[:150]), rel=0.2)
    assert not found.is_bound[:200].any()
    assert found.is_bound[200:].mean() > 0.98


@pytest.mark.parametrize("model", ["none", "dielectric"])
@pytest.mark.parametrize(("gain", "is_valid"), [(1.02, True), (1.3, False)])
def test_far_more_power_than_arrives_cannot_pass_a_limit(tmp_path, model, gain, is_valid):
    s = noisy(airy(X_BAND, 3e-3, 2.6), 1e-3) * np.where(X_BAND > 11e9, gain, 1)[:, None, None]
    limits = [
        {"quantity": "shielding", "max": 3},
        {"quantity": "shielding", "max": 3, "stop": "10 GHz"},
    ]
    path = dataset(tmp_path, X_BAND, [(s, {})], limits=limits, model=model)
    result = labctl.extract(path, thickness="3mm")
    assert result.limits[0].passed == is_valid
    flagged = result.to_dataframe(response=True)["flags"].str.contains("excess_power")
    assert np.array_equal(flagged, (X_BAND > 11e9) & (not is_valid))
    if model == "none":
        assert np.array_equal(result.valid, ~flagged)
        assert result.limits[1].passed


def test_a_transmission_above_one_is_not_valid_without_a_reflection_either(tmp_path):
    result = labctl.extract(levels(tmp_path, "a.csv", S21=1 / SHIELD[:, 1, 0]), "none")
    assert result.flags["excess_power"].all()
