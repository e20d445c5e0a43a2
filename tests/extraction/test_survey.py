"""A short form of benchmarks/survey.py."""

import re

import numpy as np
import pytest

from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from tests.lab_samples import FAMILIES
from tests.support import airy, lorentz
from tests.survey import (
    CONDITIONS,
    SLIPS,
    advised_keys,
    at_50_ohm,
    extracted,
    slip_outcome,
    slipped,
    spoilt,
    surveyed,
    tally,
)

SEED = 50


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("name", FAMILIES)
def test_named_model_is_found_and_never_valid_and_wrong(name, condition):
    found = tally(name, SEED, condition, is_named=True)
    assert not found.is_over_limit
    if condition == "ripple":
        assert found.is_found or found.valid > 0.8 * found.points  # it moves thin samples by 5 %
    else:
        assert found.is_found


@pytest.mark.parametrize(("name", "seed"), [("lorentz_drude", 39), ("chiral", 38)])
def test_leap_beside_a_stop_band_is_not_smoothed_onto_another_branch(name, seed):
    found = tally(name, seed, "ripple", is_named=True)
    assert found.is_found
    assert not found.wrong


@pytest.mark.parametrize(
    ("seed", "condition"),
    [
        pytest.param(213, "exact", id="the rotation passes half a turn"),
        pytest.param(212, "exact", id="the true branch is one of many, and not flat"),
        pytest.param(5037, "exact", id="another turn adds 1/f to κ, which no coupling has"),
        pytest.param(203, "noisy", id="one side of the stop band says little alone"),
    ],
)
def test_strong_chiral_resonance_is_found(seed, condition):
    assert tally("chiral", seed, condition, is_named=True).is_found


@pytest.mark.parametrize("name", FAMILIES)
def test_ripple_with_no_model_gives_no_wrong_valid_points(name):
    found = tally(name, SEED + 1, "ripple", is_named=False)
    assert not found.is_over_limit
    assert found.needless < found.points / 2


@pytest.mark.parametrize(
    ("name", "seed", "is_named"),
    [
        ("ferrite", 2015, False),
        ("wet", 2017, False),
        ("honeycomb", 2008, False),
        ("honeycomb", 3005, False),
        ("asymmetric_cell", 2000, False),
        ("asymmetric_cell", 2027, False),
        ("asymmetric_cell", 2098, False),
        ("asymmetric_cell", 3147, False),
        ("near_zero", 2015, True),
        ("chiral", 2011, True),
        ("chiral", 3035, True),
        ("turned_omega", 3002, True),
        ("turned_omega", 3010, True),
        ("turned_omega", 5022, True),
    ],
)
def test_ripple_that_mimics_another_material_leaves_the_sample_valid_and_right(
    name, seed, is_named
):
    found = tally(name, seed, "ripple", is_named)
    assert not found.is_over_limit
    assert found.needless < found.points / 2


def test_omega_slab_that_misfits_along_its_found_axes_is_given_a_quarter_turn():
    assert tally("turned_omega", 3079, "noisy", is_named=True).is_found


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5008, id="a shifted isotropic slab nearly fits"),
        pytest.param(5011, id="no parameter pays for the resonance alone"),
    ],
)
@pytest.mark.parametrize("condition", ["exact", "noisy"])
def test_thin_asymmetric_cell_is_found_with_no_model(seed, condition):
    assert tally("asymmetric_cell", seed, condition, is_named=False).is_found


def test_cell_whose_parameters_obey_laws_is_not_said_to_be_unexplained():
    _, result = surveyed("microstrip_cell", 5018, "ripple", is_named=False)
    assert "none explains" not in result.notes[0]


@pytest.mark.parametrize(
    ("thickness", "best"),
    [
        pytest.param(2e-3, "asymmetric", id="no law follows it"),
        pytest.param(5e-3, "dielectric", id="its reflection is no error of a bench"),
    ],
)
def test_cell_with_three_resonances_is_valid_only_with_its_model_named(thickness, best):
    f = np.linspace(4e9, 14e9, 401)
    lines = sum(0.1 * lorentz(f, f0, 0.03 * f0) for f0 in (5e9, 9e9, 13e9))
    medium = Medium.of(3 + lines, 1 + lines, u=lines / 2)
    sweeps = [(slab_s(medium, thickness, Incidence.at(f))[:, ::2, ::2], {})]
    unnamed, named = (extracted(f, sweeps, each, thickness, {}) for each in (None, "asymmetric"))
    assert unnamed.model == best
    assert not any(each.valid.any() for each in unnamed.parameters.values())
    assert named.valid.mean() > 0.9
    assert abs(named["eps"] - 3 - lines)[named.valid].max() < 1e-6


def test_iron_absorber_with_no_model_is_called_isotropic():
    assert surveyed("iron", 2001, "noisy", is_named=False)[1].model == "isotropic"


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("name", SLIPS)
def test_slip_gives_the_right_value_or_the_key_that_does(name, is_named):
    assert slip_outcome(name, SEED, "noisy", is_named) in ("right", "advised")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(("guide unstated", 266, "exact", True), id="a thin sample hardly misfits"),
        pytest.param(("guide unstated", 248, "ripple", False), id="and so with ripple"),
        pytest.param(("centred on thru", 236, "exact", True), id="T alone breaks causality"),
        pytest.param(("face on thru", 206, "exact", True), id="a huge ε fits, but is ambiguous"),
        pytest.param(("holder short", 222, "ripple", False), id="the sample is off centre"),
        pytest.param(("holder short", 1000, "exact", False), id="it takes all the sample's delay"),
        pytest.param(("holder short", 1005, "ripple", True), id="the data only suggest it"),
        pytest.param(("holder short", 3130, "ripple", True), id="its doubt moves all of S alike"),
        pytest.param(("guide unstated", 3086, "ripple", False), id="50 ohm would fit as well"),
        pytest.param(("50 ohm", 2017, "ripple", True), id="a magnetic sample would fit as well"),
        pytest.param(("50 ohm", 3008, "ripple", True), id="the two descriptions nearly tie"),
    ],
)
def test_slip_that_is_easily_missed(case):
    assert slip_outcome(*case) in ("right", "advised")


def test_a_model_that_nobody_named_says_what_it_assumes_without_reflection():
    _, result = surveyed("asymmetric_cell", 254, "ripple", is_named=False)
    assert "reflection_conflict" in result.flags
    assert result.assumptions[0].startswith("μ = 1 is assumed")


def test_ambiguity_is_not_told_as_a_choice_between_equal_values():
    _, result = surveyed("wire", 213, "ripple", is_named=True)
    one, other = re.search(r"is either (\S+) or (\S+)\. ", " ".join(result.notes)).groups()
    assert abs(complex(one) - complex(other)) > 0.1


@pytest.mark.parametrize("seed", range(8))
def test_solver_reference_is_noticed_where_the_ripple_came_first(seed):
    f = np.linspace(8e9, 12e9, 201)
    s = spoilt(np.random.default_rng(seed), f, airy(f, 6e-3, 5 - 0.02j), "ripple")
    result = extracted(f, [(at_50_ohm(s), {})], None, 6e-3, {})
    assert advised_keys(result) == {"reference_impedance": "50 ohm"}


@pytest.mark.parametrize("seed", [200, 207, 209, 217, 2013])
def test_solver_reference_is_noticed_though_renormalising_magnifies_the_ripple(seed):
    _, extract = slipped("50 ohm", seed, "ripple")
    assert advised_keys(extract(None)) == {"reference_impedance": "50 ohm"}


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("ferrite", 105, id="the two reflections' ripples cancel at some points"),
        pytest.param("ceramic_t", 103, id="one start lands on the active root"),
    ],
)
def test_ripple_stays_within_the_deviations(name, seed):
    assert not tally(name, seed, "ripple", is_named=True).wrong
