"""The correction for an air gap in coax and in a waveguide."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import labctl
from tests.layered_samples import chain_s
from tests.support import C, save

CERAMIC = Path(__file__).parents[1] / "cases" / "coax-gap.s2p"
LINE = {"coax": {"inner": "3.04 mm", "outer": "7 mm"}}


def ceramic(**keys):
    return labctl.extract(CERAMIC, "dielectric", thickness="4 mm", keys=keys)


def test_the_ceramic_comes_out_once_its_gap_is_stated():
    plain = ceramic(fixture="coax")
    assert (
        "An air gap of 10 µm at each conductor of a 7 mm line would move ε′ by 0.88"
        in plain.assumptions[-1]
    )
    result = ceramic(fixture=LINE, air_gap={"inner": "10 ± 1 um", "outer": "10 um"})
    eps, point = result.parameters["eps"], result.headline_point
    assert result.valid.all()
    assert eps.value.real == pytest.approx(9.8, rel=0.005)
    wider = ceramic(fixture=LINE, air_gap={"inner": "11 um", "outer": "10 um"})
    assert eps.budget["air_gap"][0] == pytest.approx((wider["eps"] - eps.value).real, rel=0.02)
    assert np.sqrt(sum(re**2 for re, _ in eps.budget.values())) == pytest.approx(eps.re_sd)
    assert result.covariance_between(0, point)[0, 0] == pytest.approx(eps.re_sd[point] ** 2, 0.02)


def test_a_magnetic_sample_is_corrected_as_layers_in_series(tmp_path):
    f, eps, mu = np.linspace(1e9, 6e9, 21), 12 - 1j, 2.5 - 0.8j
    radii = np.array([1.52, 1.54, 3.47, 3.5])
    shares = np.diff(np.log(radii)) / np.log(radii[-1] / radii[0])
    seen = 1 / (shares @ [1, 1 / eps, 1]), shares @ [1, mu, 1]
    save(path := tmp_path / "ring.s2p", f, chain_s([(2, *seen)], f))
    keys = {"fixture": LINE, "air_gap": {"inner": "20 um", "outer": "30 um"}}
    result = labctl.extract(path, "isotropic", thickness="2 mm", keys=keys)
    assert (result["eps"], result["mu"]) == (pytest.approx(eps), pytest.approx(mu))


@pytest.mark.parametrize(("eps", "gap"), [(9.8, 50e-6), (2.05, 0.3e-3), (36, 20e-6)])
def test_a_guide_is_corrected_by_its_lowest_mode(tmp_path, eps, gap):
    f = np.linspace(8.2e9, 12.4e9, 21)
    k0, d, cutoff = 2 * np.pi * f / C, 10.16e-3 - gap, np.pi / 22.86e-3

    def seen(k):
        def resonance(x):
            inside, outside = k * np.sqrt(eps - x), k * np.sqrt(x - 1)
            return inside * np.tan(inside * d) - eps * outside * np.tanh(outside * gap)

        return brentq(resonance, max(1, eps - (1.5707 / k / d) ** 2), eps, xtol=1e-13)

    apparent = np.array([seen(k) for k in k0])
    theta = np.degrees(np.arcsin(cutoff / k0))
    save(path := tmp_path / "block.s2p", f, chain_s([(2, apparent)], f, theta))
    keys = {"air_gap": f"{gap} m"}
    result = labctl.extract(path, "dielectric", thickness="2 mm", fixture="WR-90", keys=keys)
    assert result["eps"] == pytest.approx(eps, rel=1e-6)


def test_a_gap_that_hides_the_sample_leaves_nothing_valid():
    result = ceramic(fixture=LINE, air_gap={"inner": "150 um"})
    assert result.flags["air_gap"].all()
    assert not result.valid.any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"air_gap": "10 um"}, "air_gap: this is for coax or a waveguide"),
        ({"fixture": "coax", "air_gap": {"inner": "10 um"}}, "needs the line's diameters"),
        ({"fixture": LINE, "air_gap": "10 um"}, "write the radial gaps"),
        ({"fixture": "WR-90", "air_gap": {"inner": "1 um"}}, "write one length"),
        ({"fixture": LINE, "air_gap": {"outer": "10 mm"}}, "too much to correct"),
        ({"fixture": LINE, "air_gap": {"outer": "-1 um"}}, "cannot be negative"),
        ({"fixture": LINE, "air_gap": {"outer": "1 to 9 um"}}, "cannot be found from the data"),
        ({"fixture": LINE, "air_gap": {"outer": "1 um"}, "fit": "law"}, "would not be corrected"),
        ({"fixture": {"coax": {"inner": "7 mm", "outer": "3 mm"}}}, "coax: the inner diameter"),
        ({"fixture": {"coax": {"inner": "3 mm"}}}, "fixture.coax.outer: this is missing"),
    ],
)
def test_a_gap_that_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(labctl.InputError, match=message):
        ceramic(**keys)
