"""Other people's measurements. docs/accuracy.md credits them."""

import numpy as np
import pytest

import labctl
from tests.support import save_yaml, third_party


@pytest.mark.parametrize(
    ("name", "thickness"),
    [("PTFE", "3.16mm"), ("Acrylic_19052022_1", "2mm"), ("Concrete_19052022_1", "18mm")],
)
def test_w_band_slabs_agree_with_the_vendors_curves(name, thickness):
    folder = third_party("slabs-w-band")
    result = labctl.extract(folder / f"{name}.s2p", model="dielectric", thickness=thickness)
    gigahertz, real, tangent = np.loadtxt(folder / f"{name}_eps.txt", comments="!").T
    eps = np.interp(gigahertz * 1e9, result.frequency_hz, result["eps"])
    agrees = (abs(eps.real / real - 1) < 0.01) & (abs(-eps.imag / eps.real - tangent) < 0.005)
    assert agrees.mean() >= 0.9
    assert result.valid.all()
    assert "reflection_conflict" in result.flags


@pytest.mark.parametrize("model", ["dielectric", "isotropic", None])
def test_hfss_waveguide_is_not_renormalised(model):
    path = third_party("wr90-hfss") / "NRW_SimulationTest_teflon_6p3mm.s2p"
    result = labctl.extract(path, model=model, thickness="6.3mm", fixture="WR-90")
    assert abs(result["eps"] / 2.1 - 1).max() < 0.002
    if model is None:  # a richer model would take the mesh's error for the material's
        assert result.model == "dielectric"
        assert np.median(abs(result["eps"].real - 2.1) / result.parameters["eps"].re_sd) < 3


def test_empty_waveguide_is_air():
    path = third_party("wr90-measured") / "AIR_d1_0_d2_0_delta_165.S2P"
    result = labctl.extract(path, model="dielectric", thickness="165mm", fixture="WR-90")
    assert abs(result["eps"] - 1).max() < 0.006


def test_glass_between_offsets(tmp_path):
    path = third_party("wr90-measured") / "GLASS_d1_82_d2_70.15_delta_5.85.S2P"
    dataset = {
        "sample": {"thickness": "5.85 mm"},
        "fixture": "WR-90",
        "offsets": ["82 mm", "70.15 mm"],
        "measurements": [{"file": str(path)}],
    }
    result = labctl.extract(save_yaml(tmp_path / "glass.yaml", dataset), model="dielectric")
    assert np.median(result["eps"].real) == pytest.approx(6.3, rel=0.04)


def test_wood_is_ambiguous_until_an_estimate_decides():
    path = third_party("slabs-w-band") / "Wood_19052022_1.s2p"
    result = labctl.extract(path, "dielectric")
    eps = result.parameters["eps"]
    assert result.flags["ambiguous"].all()
    both = sorted(np.median(each.real) for each in (eps.value, eps.alternative))
    assert both == pytest.approx([2.07, 3.53], rel=0.02)
    hinted = labctl.extract(path, "dielectric", estimate=3.5)
    assert hinted.valid.all()
    assert np.median(hinted["eps"].real) == pytest.approx(3.53, rel=0.01)


@pytest.mark.parametrize("model", ["dielectric", None])
def test_rexolite_is_smooth_through_its_half_wave_points(model):
    path = third_party("coax-rexolite") / "rexolite_PAL.txt"
    result = labctl.extract(path, model, thickness="149.91mm", fixture="coax")
    above = result.frequency_hz > 0.3e9
    assert abs(result["eps"].real[above & result.valid] / 2.475 - 1).max() < 0.005
    assert result.valid[above].mean() > 0.98
    assert any("uncertainties in the file" in note for note in result.notes)


def test_magnetic_sample_that_is_off_its_place():
    path = third_party("coax-magnetic") / "11-4.74.txt"
    result = labctl.extract(path, "isotropic")
    _, *parts = np.loadtxt(path.with_suffix(".prn"), skiprows=1).T
    for name, real, loss in (("eps", *parts[:2]), ("mu", *parts[2:])):
        assert abs(result[name] / (real - 1j * loss) - 1).max() < 0.02
    assert result.valid.all()
    assert result.geometry["shift_m"][0] == pytest.approx(0.09e-3, abs=0.02e-3)


def test_empty_holder_keeps_fr4_from_looking_magnetic():
    folder = third_party("wr90-measured")
    keys = {"offsets": ["82 mm", "81 mm"], "holder": {"empty": "AIR_d1_0_d2_0_delta_165.S2P"}}
    path = folder / "FR4_d1_82_d2_81_delta_2.S2P"
    result = labctl.extract(path, "isotropic", thickness="2mm", fixture="WR-90", keys=keys)
    assert np.median(result["eps"].real) == pytest.approx(4.9, rel=0.03)
    assert np.median(result["mu"].real) == pytest.approx(1, abs=0.05)


def test_gain_widens_a_fit_that_has_no_residual():
    """The poor reflection moves ε by a tenth, and nothing but gain shows it."""
    eps = labctl.extract(third_party("slabs-w-band") / "PTFE.s2p", "isotropic").parameters["eps"]
    assert np.all(abs(eps.value.real - 1.91) < 4 * eps.re_sd)
