"""A short form of benchmarks/survey.py."""

import re

import numpy as np
import pytest

from tests.lab_samples import FAMILIES
from tests.support import airy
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
        ("near_zero", 2015, True),
        ("chiral", 2011, True),
        ("chiral", 3035, True),
        ("turned_omega", 3002, True),
        ("turned_omega", 3010, True),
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
    _, result = surveyed("asymmetric_cell", 205, "ripple", is_named=False)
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
