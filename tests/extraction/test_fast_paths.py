"""Each quick way of the extraction against the plain one that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import median_filter

from labctl.extraction import outcome
from labctl.extraction.branch import choice as branch
from labctl.extraction.branch import solve
from labctl.extraction.checks import scores
from labctl.extraction.checks.physical import _strongest
from labctl.extraction.engine import extract_parameters
from labctl.extraction.fit.fitter import chi_squared
from labctl.extraction.fit.least_squares import NormalEquations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS
from labctl.extraction.noise import running_median
from labctl.extraction.selection import axes
from labctl.extraction.selection.least_score import least_dielectric_level
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations, Surroundings
from labctl.physics.incidence import IS_FRONT_REFLECTION, IS_TRANSMISSION, Incidence
from labctl.physics.medium import Medium
from labctl.physics.roots import exponential, logarithm, square_root
from labctl.physics.stack import METAL, Junction, Layer, stack_s
from tests.support import X_BAND, demo_truth, noisy, observe

POSES = [(0, 0), (0, 30), (40, 0), (40, 90), (25, 60), (-40, 180), (40, 0)]


def scattered(*shape, seed=0):
    return noisy(np.zeros(shape), 1, seed)


def test_roots_and_logarithms_all_round_the_plane():
    angles = np.r_[np.linspace(-np.pi, np.pi, 101), np.pi - 1e-12, 1e-12 - np.pi]
    z = np.outer(np.logspace(-150, 150, 31), np.exp(1j * angles)).ravel()
    z = np.r_[z, -4, complex(-4, -0.0), 9]
    np.testing.assert_allclose(square_root(z), np.sqrt(z), rtol=2e-15)
    np.testing.assert_allclose(logarithm(z), np.log(z), rtol=1e-15, atol=1e-15)
    assert not square_root(np.zeros(500, complex)).any()


def test_exponentials_of_any_phase_and_loss():
    phases = np.r_[np.linspace(-1e4, 1e4, 201), np.arange(-8, 9) * np.pi / 2]
    z = np.add.outer([-600, -30, -1e-9, 0, 1], 1j * phases)
    np.testing.assert_allclose(exponential(z), np.exp(z), rtol=2e-15)


@pytest.mark.parametrize("parameters", [1, 2, 7])
def test_steps_along_the_last_axis_are_lapacks(parameters):
    slopes, residual = scattered(parameters, 12, 30), scattered(12, 30, seed=1)
    equations, inverse = NormalEquations(slopes), np.linalg.pinv(slopes.T)
    step, gain = equations.step(residual)
    np.testing.assert_allclose(equations.response(), inverse.transpose(1, 2, 0), atol=1e-11)
    np.testing.assert_allclose(step, np.einsum("tpe,et->pt", inverse, residual), atol=1e-11)
    left = residual - np.einsum("pet,pt->et", slopes, step)
    np.testing.assert_allclose(gain, np.sum(abs(residual) ** 2 - abs(left) ** 2, axis=0))


@pytest.mark.parametrize(
    "model", [x for x in MODELS.values() if not x.is_sheet], ids=lambda x: x.name
)
@pytest.mark.parametrize("around", [None, "on metal", "between biaxial layers"])
def test_distinct_entries_give_the_whole_matrices_and_their_slopes_and_misfit(model, around):
    f, random = X_BAND[::20], np.random.default_rng(3)
    plain, biaxial = (Layer(Medium.of(eps), 2e-3) for eps in (3 - 0.1j, [2, 3 - 0.1j, 4]))
    surroundings = {
        "on metal": Surroundings(lambda _: [plain], lambda _: [Junction(-1, 0, -1)], True),
        "between biaxial layers": Surroundings(lambda _: [biaxial], lambda _: [plain, biaxial]),
    }.get(around)
    observations = tuple(
        Observation(*pose, 4e-3 + 1e-3 * (i % 2), scattered(len(f), 4, 4, seed=i), measured)
        for i, pose in enumerate(POSES)
        for measured in [random.random((4, 4)) < 0.8]
    )
    observations = tuple(replace(each, surroundings=surroundings) for each in observations)
    problem = Problem(model, Observations(f, observations))
    # Couplings as large as ε and μ would make M nearly singular, and S too curved for its slopes.
    values = np.where(model.diagonal, 2, 0.5) + 0.3 * scattered(len(f), len(model.parameters))

    def plainly(values):
        pairs = zip(problem.matrices(values, problem.points), observations, strict=True)
        return np.hstack([s[:, each.measured] for s, each in pairs])

    assert around or problem.ties.count < problem.measured.shape[1]
    np.testing.assert_allclose(problem.predict(values, problem.points), plainly(values), atol=1e-13)
    steps = 1e-5 * np.eye(values.shape[1])
    slopes = [(plainly(values + step) - plainly(values - step)).T / 2e-5 for step in steps]
    np.testing.assert_allclose(
        problem.jacobian(values, problem.points), slopes, rtol=1e-5, atol=1e-6
    )
    sd = random.uniform(0.01, 0.1, problem.measured.shape)
    cost = np.sum(abs(problem.measured - plainly(values)) ** 2 / sd**2, axis=1)
    np.testing.assert_allclose(chi_squared(problem, sd, values, problem.points), cost)


@pytest.mark.parametrize(("rows", "window"), [(1, 7), (6, 7), (40, 5), (900, 7), (900, 101)])
def test_running_median_is_scipys_on_each_column(rows, window):
    values = scattered(rows, 3, 2).real
    size = (min(window, rows - 1 + rows % 2), 1, 1)
    assert np.array_equal(
        running_median(values, window), median_filter(values, size, mode="mirror")
    )


def test_strongest_field_of_two_is_lapacks():
    half = scattered(50, 2, 2)
    values, vectors = np.linalg.eigh(matrices := half + half.conj().swapaxes(1, 2))
    largest, shares = _strongest(matrices)
    np.testing.assert_allclose(largest, values[:, -1], atol=1e-13)
    np.testing.assert_allclose(shares, abs(vectors[:, :, -1]), atol=1e-13)


def omega_data():
    values = list(demo_truth(X_BAND).values())
    medium = Medium.of(values[:3], values[3:6], values[6])
    return observe(X_BAND, medium, 6e-3, [(0, 0), (40, 0), (40, 90), (20, 0)], 1e-3), "omega"


def conflicting_data():
    data = observe(np.linspace(1e9, 8e9, 301), Medium.of(2.5 - 0.002j), 0.12, [(0, 0)], 1e-3)
    error = 0.03 * np.linspace(0, 1, 301)[:, None, None] * ~IS_TRANSMISSION
    return data.changed(lambda each: replace(each, s=each.s + error)), "dielectric"


@pytest.mark.parametrize("make", [omega_data, conflicting_data])
def test_a_branch_that_is_certain_early_is_the_one_that_the_full_search_finds(make, monkeypatch):
    data, name = make()
    searches, by_laws = [], branch._Search.by_laws
    monkeypatch.setattr(branch._Search, "by_laws", lambda *x: searches.append(1) or by_laws(*x))
    quick = extract_parameters(data, MODELS[name])
    assert not searches
    monkeypatch.setattr(branch, "_BEYOND_ANY_LAW", np.inf)
    full = extract_parameters(data, MODELS[name])
    assert searches
    assert ("reflection_conflict" in full.flags) == (make is conflicting_data)
    assert quick.flags.keys() == full.flags.keys()
    for key, each in full.parameters.items():
        assert np.all(abs(quick[key] - each.value) < 0.02 * each.re_sd)


def test_the_chosen_models_branch_is_not_chosen_again_and_gives_the_named_ones_values(monkeypatch):
    data = observe(X_BAND, Medium.of(2.5 - 0.02j), 0.02, [(0, 0)], 1e-3)
    named = extract_parameters(data, MODELS["dielectric"])
    choices, choose = [], solve.choose_branch
    monkeypatch.setattr(solve, "choose_branch", lambda *x: choices.append(1) or choose(*x))
    assert np.array_equal(extract_parameters(data, None)["eps"], named["eps"])
    assert len(choices) == 1


@pytest.mark.parametrize(("eps", "thickness"), [(2.5 - 0.01j, 0.02), (14 - 3j, 2e-3), (60, 5e-3)])
def test_the_screen_passes_a_dielectric_on_metal_and_stops_a_wrong_plane(eps, thickness):
    metal = Surroundings(lambda _: [], lambda _: [METAL], True)

    def level(away):
        sweeps = [
            Observation(theta, 0, thickness, s, IS_FRONT_REFLECTION, surroundings=metal)
            for theta in (0, 45)
            for wave in [Incidence.at(X_BAND, theta)]
            for s in [stack_s([Layer(Medium.of(eps), thickness), METAL], wave)]
        ]
        data = Observations(X_BAND, tuple(sweeps))
        with np.errstate(all="ignore"):
            return least_dielectric_level(data.changed(lambda x: x.moved(data.wave(x).kz, away, 0)))

    assert level(0) < 1e-3
    assert level(0.01) > 0.06


def test_an_omega_slab_that_is_turned_a_quarter_needs_no_scan_of_its_axes(monkeypatch):
    values = [each[::25] for each in demo_truth(X_BAND).values()]
    medium = Medium.of(values[:3], values[3:6], values[6])
    data = observe(X_BAND[::25], medium, 6e-3, [(0, -90), (40, -90), (40, 0)], 1e-4)
    data = data.changed(  # as a solver's file is read, without its exact zeros
        lambda x: replace(x, phi=x.phi + 90, measured=abs(x.s).max(axis=0) > 1e-3)
    )
    quick = extract_parameters(data, MODELS["omega"])
    monkeypatch.setattr(axes, "_seems_aligned", lambda _: False)
    scanned = extract_parameters(data, MODELS["omega"])
    assert quick.geometry["axes_degrees"][0] == pytest.approx(90, abs=0.1)
    for key, each in scanned.parameters.items():
        assert np.all(abs(quick[key] - each.value) < 0.2 * each.re_sd)


def test_one_step_scores_a_left_out_pose_as_a_whole_fit_does():
    data, name = omega_data()
    agreed = outcome.fit_model(MODELS[name], Measurement(data))
    problem = agreed.problem
    misfit = replace(agreed.assessment, misfit=np.ones(len(X_BAND), bool))
    quick, full = (
        [
            score.rms
            for score in scores.left_out_scores(problem, agreed.values, each, problem.points)
        ]
        for each in (agreed.assessment, misfit)
    )
    assert quick == pytest.approx(full, rel=0.02)
    assert quick != full
