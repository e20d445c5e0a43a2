"""Each source of the budget, against the shift that its error causes at one standard deviation.

The data come from closed forms, and enter only by `labctl.extract` or `extract_parameters`.
`test_budget_calibration.py` has the sources that a calibration adds.
"""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import norm

import labctl
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import MODELS
from labctl.measurement.observations import GeometryUncertainty, Observation, Observations
from labctl.physics.beam import Beam
from tests.support import (
    REFERENCE,
    ROOT,
    C,
    airy,
    between_planes,
    dataset,
    errors_in_sd,
    noisy,
    save,
)

F = np.linspace(8.2e9, 12.4e9, 41)
DENSE = np.linspace(8.2e9, 12.4e9, 201)
EPS, MU, D = 4.3 - 0.08j, 1.4 - 0.05j, 3e-3
FORWARD, ACROSS = np.array([[1, 0], [1, 0]]), np.array([[0, 1], [1, 0]])
CASES = ROOT / "tests" / "cases"


def seen(s, theta=0, phi=0, kept=1, noise=1e-4, thickness=D, **fields):
    """An observation of the `kept` entries of a two-port in TE, or of a whole four-port."""
    measured = np.ones(s.shape[1:], bool) & np.asarray(kept, bool)
    if s.shape[-1] == 2:
        s, measured = (np.kron(x, [[1, 0], [0, 0]]) for x in (s, measured))
    noise = None if noise is None else np.array(noise)
    return Observation(theta, phi, thickness, s * measured, measured > 0, noise, **fields)


def fitted(model, *observations, f=F, fit=(), beam=None, sample_size=None, **deviations):
    uncertainty = GeometryUncertainty(**deviations)
    data = Observations(
        f, observations, uncertainty=uncertainty, beam=beam, sample_size=sample_size
    )
    return extract_parameters(data, MODELS.get(model), fit)


def stated(result, name, *sources):
    """Those sources together, [part, frequency]. A source that is missing counts as zero."""
    budget, zero = result.parameters[name].budget, np.zeros((2, len(result.frequency_hz)))
    return np.sqrt(sum(np.square(budget.get(source, zero)) for source in sources))


def parts(values):
    return np.array([values.real, values.imag])


def rms(values):
    return np.sqrt(np.mean(abs(np.asarray(values)) ** 2))


def assert_states(source, result, *shifts, within=0.1):
    """`shifts` are independent errors' effects by parameter, and they add in quadrature."""
    for name in shifts[0]:
        caused = np.sqrt(sum(parts(each[name]) ** 2 for each in shifts))
        assert caused.any()
        gap = np.linalg.norm(stated(result, name, source) - caused) / np.linalg.norm(caused)
        assert gap < within, name


def shift(wrong, right):
    return {name: wrong[name] - right[name] for name in right.fitted_names}


def assert_scatters(result, truth, *sources):
    for name, value in truth.items():
        ratio = rms(parts(result[name] - value) / stated(result, name, *sources))
        assert ratio == pytest.approx(1, abs=0.2), name


def own_eps(s_of, measured):
    """The ε at each frequency at which `s_of(eps)` is nearest to `measured`."""

    def misfit(x):
        return np.ravel(s_of(x.view(complex)) - measured).view(float)

    return least_squares(misfit, np.full(len(measured), EPS).view(float)).x.view(complex)


def ripple(f, size, seed, cycles=(1.5, 6)):
    """Three echoes in each entry of a reciprocal two-port, of that rms together."""
    random, x = np.random.default_rng(seed), (f - f[0]) / (f[-1] - f[0])
    turns = random.uniform(*cycles, (3, 1, 3)) * x[:, None] + random.random((3, 1, 3))
    return size * (np.exp(-2j * np.pi * turns).sum(axis=0) / 3**0.5)[:, [[0, 1], [1, 2]]]


def crystal(f, thickness, eps, theta, polarization):
    """A biaxial dielectric in its xz plane, as a length of transmission line."""
    sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
    index = np.sqrt(eps[1] - sin**2 if polarization == "TE" else eps[0] * (1 - sin**2 / eps[2]))
    z = cos / index if polarization == "TE" else index / (eps[0] * cos)
    x = 2 * np.pi * f / C * index * thickness
    r, t = np.array([1j * (z - 1 / z) * np.sin(x), 2 + 0 * x])
    return np.moveaxis([[r, t], [t, r]] / (2 * np.cos(x) + 1j * (z + 1 / z) * np.sin(x)), -1, 0)


def turned_sheet(degrees, f=F):
    """The four-port at normal incidence of ε = EPS along a turned x axis, and 3 across it."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    x_axis, y_axis = np.array([sin, cos]), np.array([cos, -sin])  # in (TE, TM), which is (y, x)
    along = zip((EPS, 3 - 0.03j), (x_axis, y_axis), strict=True)
    return sum(np.kron(airy(f, D, eps), np.outer(axis, axis)) for eps, axis in along)


def through_beam(f, waist, thickness, eps):
    """A slab at normal incidence between Gaussian horns, summed over rings of plane waves."""
    k0, s = 2 * np.pi * f / C, 0
    for x, weight in zip(*np.polynomial.laguerre.laggauss(6), strict=True):
        theta = np.degrees(np.arcsin(np.sqrt(2 * x) / (k0 * waist)))
        ring = sum(airy(f, thickness, eps, 1, theta, each) for each in ("TE", "TM")) / 2
        back = np.exp(1j * k0 * thickness * (np.cos(np.radians(theta)) - 1))
        s = s + weight * ring * back[:, None, None] ** np.array([[0, 1], [1, 2]])
    return s


# Errors that are drawn anew at each frequency


@pytest.mark.parametrize("noise", [1e-3, None], ids=["stated", "estimated"])
@pytest.mark.parametrize("kept", [FORWARD, 1], ids=["forward", "all"])
def test_noise(noise, kept):
    s = noisy(airy(DENSE, D, EPS, MU), 1e-3)
    result = fitted("isotropic", seen(s, kept=kept, noise=noise), f=DENSE)
    assert_scatters(result, {"eps": EPS, "mu": MU}, "noise")


def test_an_error_that_comes_with_the_observation_keeps_its_name():
    s = noisy(airy(DENSE, D, EPS, MU), 1e-3)
    each = seen(s, kept=FORWARD, noise=1e-5, errors={"standards": np.array(1e-3)})
    assert_scatters(fitted("isotropic", each, f=DENSE), {"eps": EPS, "mu": MU}, "standards")


def test_edge():
    """A disc of 3.7 waists lets exp(−3.7²/2) of the power pass, with a phase that is unknown."""
    s = noisy(through_beam(DENSE, 0.1, D, EPS), np.exp(-(3.7**2) / 2))
    each = seen(s, kept=[[0, 0], [1, 0]], noise=1e-5)
    result = fitted("dielectric", each, f=DENSE, beam=Beam(0.1), sample_size=0.37)
    assert_scatters(result, {"eps": EPS}, "edge")


def test_beam():
    """Near a half-wave thickness, the horns' S is less sensitive than a plane wave's."""
    f, eps = np.linspace(9.5e9, 11.5e9, 201), 2.05 - 6e-4j
    s = noisy(through_beam(f, 0.035, 0.03, eps), 1e-4)
    result = fitted("isotropic", seen(s, thickness=0.03), f=f, beam=Beam(0.035))
    errors = parts(result["eps"] - eps) / stated(result, "eps", "noise", "beam")
    assert 0.4 < rms(errors[:, abs(f - C / 0.02 / 2.05**0.5) < 0.2e9]) < 1.3


# Dimensions that are stated


@pytest.mark.parametrize("replaces_air", [False, True])
def test_thickness(replaces_air):
    def result(error):
        s = between_planes(F, airy(F, D + error, EPS, MU), 0, -error * replaces_air)
        each = seen(s, kept=FORWARD, replaces_air=replaces_air)
        return fitted("isotropic", each, thickness=1e-5)

    assert_states("thickness", right := result(0), shift(result(1e-5), right))


def test_position():
    def result(error):
        s = between_planes(F, airy(F, D, EPS, MU), error, -error)
        return fitted("isotropic", seen(s, kept=FORWARD), position=2e-5)

    assert_states("position", right := result(0), shift(result(2e-5), right))


def test_holder():
    """Each side has half of the variance."""

    def result(front, back):
        s = between_planes(F, airy(F, D, EPS, MU), front, back)
        return fitted("isotropic", seen(s, kept=FORWARD), holder=2e-5)

    right, side = result(0, 0), 2e-5 / 2**0.5
    assert_states("holder", right, shift(result(side, 0), right), shift(result(0, side), right))


def oblique(geometry, error):
    """A sweep that is stated at 45°. In line, the air that the slab replaces turns with it."""
    s = airy(F, D, EPS, 1, 45 + error)
    if geometry == "in-line":
        s = between_planes(F, s, 0, D * (np.cos(np.pi / 4) - np.cos(np.radians(45 + error))))
    kept = [[1, 0], [0, 0]] if geometry == "bistatic" else [[0, 0], [1, 0]]
    return seen(s, 45, kept=kept, geometry=geometry, replaces_air=geometry == "in-line")


@pytest.mark.parametrize(
    ("source", "geometry"),
    [("angle", "floquet"), ("angle", "in-line"), ("angle", "bistatic"), ("tilt", "in-line")],
)
def test_angle_and_tilt(source, geometry):
    right, wrong = (fitted("dielectric", oblique(geometry, x), **{source: 0.2}) for x in (0, 0.2))
    assert_states(source, right, shift(wrong, right))


def test_tilt_in_a_beam():
    """The loss goes as the tilt's square, whose rms is √3 times its variance."""

    def result(degrees):
        left = np.exp(-((2 * np.pi * F / C * 0.1 * np.radians(degrees)) ** 2) / 2)
        s = through_beam(F, 0.1, D, EPS) * np.where(ACROSS, 1, left[:, None, None])
        return fitted("isotropic", seen(s, kept=FORWARD), beam=Beam(0.1), tilt=0.2)

    assert_states("tilt", right := result(0), shift(result(0.2 * 3**0.25), right))


def test_waist():
    def result(waist):
        each = seen(through_beam(F, waist, D, EPS), kept=FORWARD)
        return fitted("isotropic", each, beam=Beam(0.06), waist=0.02)

    assert_states("waist", right := result(0.06), shift(result(0.06 * 0.98), right))


def test_axes():
    """Two co-polarized transmissions cannot tell a turn from other values."""

    def result(error):
        each = seen(turned_sheet(20 + error), phi=-20, kept=np.eye(4, k=-2))
        return fitted("uniaxial-x-dielectric", each, axes=0.3)

    assert_states("axes", right := result(0), shift(result(0.3), right))


def test_interpolation(tmp_path):
    """One file is too coarse for its delay, and is brought onto the other's grid."""
    grids = np.linspace(8e9, 12e9, 23), np.linspace(7.9e9, 12.1e9, 25)

    def result(second):
        files = [
            {"file": save(tmp_path / f"{i}.s2p", f, airy(f, 0.05, 9 - 0.05j)).name}
            for i, f in enumerate((grids[0], second))
        ]
        keys = {"sample": {"thickness": "50 mm"}, "noise": 0.01, "estimate": 9}
        path = dataset(tmp_path, None, [], **keys)
        return labctl.extract(path, "dielectric", keys={"measurements": files})

    right, wrong = map(result, grids)
    ratio = rms(parts(wrong["eps"] - right["eps"])) / rms(stated(wrong, "eps", "interpolation"))
    assert 0.3 < ratio < 1.5


# Dimensions that are found


def test_a_found_thickness():
    s = noisy(airy(F, D, EPS), 1e-3)
    found = fitted("dielectric", seen(s, noise=1e-3, thickness=1.05 * D), fit=["thickness"])
    thickness, sd = found.geometry["thickness_m"]
    right, wrong = (
        fitted("dielectric", seen(s, noise=1e-3, thickness=thickness + x)) for x in (0, sd)
    )
    assert abs(thickness - D) < 3 * sd
    assert_states("thickness", found, shift(wrong, right))


def test_found_axes():
    """Co-polarized sweeps at two rolls give the axes, and their error moves the values."""

    def sweeps(axes):
        return [
            seen(noisy(turned_sheet(20 - phi), 1e-3, phi), 0, phi - axes, np.eye(4, k=-2), 1e-3)
            for phi in (0, 30)
        ]

    found = fitted("uniaxial-x-dielectric", *sweeps(0), fit=["axes"])
    degrees, sd = found.geometry["axes_degrees"]
    right, wrong = (fitted("uniaxial-x-dielectric", *sweeps(degrees + x)) for x in (0, sd))
    assert abs(degrees - 20) < 3 * sd
    assert_states("axes", found, shift(wrong, right))


def test_a_found_shift():
    """The normal sweep finds the place, and what is left of that moves the oblique reflection."""

    def slab(eps, by=0.0):
        oblique = between_planes(F, airy(F, D, eps, 1, 45), by / 2**0.5, 0)[:, :1, 0]
        normal = between_planes(F, airy(F, D, eps), by, -by)
        return np.hstack([normal.reshape(-1, 4), oblique])

    s = noisy(slab(EPS, 2e-4), 1e-3)
    normal, reflected = s[:, :4].reshape(-1, 2, 2), s[:, 4:, None] * np.ones((2, 2))
    sweeps = seen(normal, noise=1e-3), seen(reflected, 45, kept=[[1, 0], [0, 0]], noise=1e-3)
    found = fitted("dielectric", *sweeps)
    by, sd = found.geometry["shift_m"]
    right, wrong = (own_eps(lambda eps, x=x: slab(eps, by + x), s) for x in (0, sd))
    assert abs(by - 2e-4) < 3 * sd
    assert_states("position", found, {"eps": wrong - right}, within=0.2)


@pytest.mark.parametrize(("echoes", "most"), [(0, 1.5), (7e-4, 1.8), (5e-3, 1.5)])
def test_a_found_thickness_covers_noise_and_smooth_errors(echoes, most):
    """Weak echoes hide under the noise of each point, but do not average over the band."""
    errors = []
    for seed in range(12):
        s = noisy(airy(DENSE, D, EPS) + ripple(DENSE, echoes, seed, (0.3, 2)), 1e-3, seed)
        found = fitted("dielectric", seen(s, noise=1e-3), f=DENSE, fit=["thickness"])
        thickness, sd = found.geometry["thickness_m"]
        errors.append((thickness - D) / sd)
    assert 0.2 < rms(errors) < most


# What the data show beyond the known errors


def test_conflict():
    """Transmission is only the likelier to be right, so a part of the reflection's pull counts."""
    s = airy(F, D, EPS) + 0.05 * np.exp(-2j * np.pi * F / 1e9)[:, None, None] * np.eye(2)
    result = fitted("dielectric", seen(s))
    pull = own_eps(lambda eps: airy(F, D, eps), s) - EPS
    assert result.flags["reflection_conflict"].all()
    assert abs(result["eps"] - EPS).max() < 0.1 * np.median(abs(pull))
    ratio = np.median(stated(result, "eps", "conflict")) / np.median(abs(pull))
    assert 0.2 < ratio < 0.6


def test_model():
    """It is half of the distance to a model that the data support as well."""
    ratios = []
    for mu in (1.008, 1.011, 1.014, 1.017, 1.02):  # from plainly a dielectric to plainly a magnet
        s = noisy(airy(F, D, EPS, mu) + ripple(F, 3e-3, 0), 1e-3)
        chosen, magnetic = (fitted(x, seen(s, noise=1e-3)) for x in (None, "isotropic"))
        if (doubt := stated(chosen, "eps", "model")).any():
            gap = own_eps(lambda eps: airy(F, D, eps), s) - magnetic["eps"]
            ratios.append(np.median(doubt) / np.median(abs(gap)))
    assert ratios
    np.testing.assert_allclose(ratios, 0.5, atol=0.1)


def test_closed_form():
    folder = REFERENCE / "omega-opaque-noisy"
    textbook, best = (labctl.extract(folder, x) for x in ("omega-closed-form", "omega"))
    for name, gap in shift(textbook, best).items():
        ratio = stated(textbook, name, "closed_form") / abs(parts(gap))
        assert np.median(ratio[:, best.valid]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("model", "truth", "kept"),
    [
        ("dielectric", {"eps": EPS}, 1),
        ("isotropic", {"eps": EPS, "mu": MU}, 1),
        ("isotropic", {"eps": 2.05 - 6e-4j, "mu": 1}, FORWARD),
    ],
    ids=["misfit", "ripple", "gain"],
)
def test_misfit_ripple_and_gain_cover_echoes(model, truth, kept):
    errors = []
    for seed in range(6):
        s = noisy(airy(F, D, **truth) + ripple(F, 2e-3, seed), 1e-4, seed)
        result = fitted(model, seen(s, kept=kept))
        for name, value in truth.items():
            sd = stated(result, name, "noise", "misfit", "ripple", "gain")
            errors.append(parts(result[name] - value) / sd)
    assert np.mean(np.abs(errors) < 1.96) > 0.85
    assert rms(errors) > 0.3


# Unknowns and errors together


@pytest.mark.parametrize(
    ("is_stated", "is_wrong"),
    [(False, False), (True, False), (True, True)],
    ids=["unstated", "stated but exact", "stated and wrong by as much"],
)
def test_intervals_cover_ripple_whatever_is_stated(is_stated, is_wrong):
    """A laminate in five poses, with 0.2 % of ripple."""
    f, errors = np.linspace(18e9, 40e9, 111), []
    truth = {"eps_x": 4.45 - 0.07j, "eps_y": 4.35 - 0.07j, "eps_z": 3.95 - 0.065j}
    poses = (0, "TE"), (0, "TM"), (45, "TE"), (45, "TM"), (60, "TM")
    deviations = {"thickness": 5e-6, "angle": 0.1} if is_stated else {}
    # Ten draws whose distribution is as normal as ten can be.
    draws = norm.ppf(np.arange(0.05, 1, 0.1)) if is_wrong else np.zeros(10)
    for seed, draw in enumerate(draws):
        thickness, turn = 1.524e-3 + 5e-6 * draw, 0.1 * draws[(3 * seed + 5) % 10]
        sweeps = []
        for i, (theta, polarization) in enumerate(poses):
            s = crystal(f, thickness, [*truth.values()], theta + turn, polarization)
            s = noisy(s * (1 + ripple(f, 2e-3, [seed, i])), 5e-4, [i, seed, 1])
            s = np.kron(s, np.diag([polarization == "TE", polarization == "TM"]))
            sweeps.append(seen(s, theta, kept=s.any(axis=0), noise=None, thickness=1.524e-3))
        result = fitted("biaxial-dielectric", *sweeps, f=f, **deviations)
        assert result.valid.mean() > 0.9
        errors.append(errors_in_sd(result, truth).reshape(3, 2, -1))
    real, imaginary = np.mean(np.array(errors) < 1.96, axis=(0, 1, 3))
    assert 0.9 <= imaginary <= 0.99
    # A stated error that is not there rightly widens the real part's intervals.
    assert 0.9 <= real <= (0.99 if is_stated == is_wrong else 1)


def test_a_thickness_from_a_poor_guess_is_right_or_not_valid():
    path = CASES / "unknown-thickness.s2p"
    result = labctl.extract(path, "dielectric", thickness="10 mm", fit="thickness")
    thickness, _ = result.geometry["thickness_m"]
    assert not result.valid.any() or thickness == pytest.approx(5.3e-3, rel=0.01)


@pytest.mark.parametrize("model", ["dielectric", None])
@pytest.mark.parametrize(
    ("name", "thickness", "advice"),
    [("guide", "3 mm", "WR-90"), ("thru", "2 mm", "offsets")],
)
def test_a_fitted_thickness_hides_no_slip_of_the_description(name, thickness, advice, model):
    path = CASES / f"{name}-fit-thickness.s2p"
    result = labctl.extract(path, model, thickness=thickness, fit="thickness")
    assert not result.valid.any()
    assert "convention" in result.flags
    assert any(advice in note for note in result.notes)


def test_a_holders_length_and_a_thickness_are_found_together(tmp_path):
    cutoff = C / 2 / 22.86e-3
    s = between_planes(F, airy(F, D, EPS, cutoff=cutoff), 0.0199, 0.0297, cutoff)
    keys = {"sample": {"thickness": "3.15 mm"}, "fixture": "WR-90", "offsets": ["20 mm", "30 mm"]}
    path = dataset(tmp_path, F, [(noisy(s, 3e-4), {})], **keys)
    result = labctl.extract(path, "dielectric", fit="thickness")
    thickness, sd = result.geometry["thickness_m"]
    assert abs(thickness - D) < 4 * sd < 0.1e-3
    assert "holder_change_m" in result.geometry
    assert result.valid.all()
    assert errors_in_sd(result, {"eps": EPS}).max() < 5
