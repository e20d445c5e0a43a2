"""A short form of benchmarks/survey.py. It holds rates over many samples, and no single one."""

import re
from collections import Counter
from itertools import product

import numpy as np
import pytest

from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from tests.lab_samples import ORDINARY, RESONANT
from tests.support import airy, lorentz
from tests.survey import (
    COMMON_SLIPS,
    CONDITIONS,
    SLIPS,
    advised_keys,
    at_50_ohm,
    covered,
    extracted,
    slip_outcome,
    spoilt,
    surveyed,
    tally,
)

SEEDS = range(50, 53)
SMOOTH = [each.__name__ for each in ORDINARY]
# A turned omega slab takes as long as all the others together, so it gets fewer seeds.
GROUPS = {
    "smooth": (SMOOTH, SEEDS),
    "resonant": ([each.__name__ for each in RESONANT], SEEDS),
    "turned": (["turned_omega"], SEEDS[:1]),
}


def share(tallies, count):
    return sum(getattr(each, count) for each in tallies) / sum(each.points for each in tallies)


@pytest.mark.parametrize("is_named", [True, False], ids=["named", "unnamed"])
@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("group", GROUPS)
def test_samples_are_valid_and_right(group, condition, is_named):
    tallies = [tally(*each, condition, is_named) for each in product(*GROUPS[group])]
    assert not any(each.is_over_limit for each in tallies)
    assert share(tallies, "valid") > (0.97 if group == "smooth" else 0.9)
    assert share(tallies, "needless") < (0.01 if group == "smooth" else 0.06)
    if is_named and (group, condition) != ("turned", "ripple"):
        # Ripple moves a thin sample by more than the 5 % within which it counts as found.
        least = 0.6 if condition == "ripple" else 0.94
        assert np.mean([each.is_found for each in tallies]) >= least


@pytest.mark.parametrize("is_stated", [False, True])
def test_intervals_cover_a_small_ripple(is_stated):
    inside = np.hstack([covered(*each, is_stated) for each in product(SMOOTH, SEEDS)])
    assert np.all((inside.mean(axis=1) > 0.9) & (inside.mean(axis=1) < 0.99))


@pytest.mark.parametrize("name", SLIPS)
def test_slips_give_the_right_value_or_the_key_that_does(name):
    jobs = product(range(50, 54), CONDITIONS, (True, False))
    if name not in COMMON_SLIPS:  # each of the others takes a search among many keys
        jobs = [(50, "noisy", False), (51, "ripple", True)]
    found = Counter(slip_outcome(name, *each) for each in jobs)
    assert not found["wrong"] + found["misled"]
    assert found["right"] + found["advised"] >= 0.95 * found.total()


@pytest.mark.parametrize("name", COMMON_SLIPS)
def test_slips_are_not_taken_for_another_thickness(name):
    jobs = product(range(50, 53), CONDITIONS[1:])
    found = Counter(slip_outcome(name, *each, True, fits_thickness=True) for each in jobs)
    assert not found["wrong"] + found["misled"]
    assert found["right"] + found["advised"] >= 0.6 * found.total()


@pytest.mark.parametrize("thickness", [2e-3, 5e-3])
def test_cell_with_three_resonances_is_right_wherever_it_is_valid(thickness):
    f = np.linspace(4e9, 14e9, 401)
    lines = sum(0.1 * lorentz(f, f0, 0.03 * f0) for f0 in (5e9, 9e9, 13e9))
    medium = Medium.of(3 + lines, 1 + lines, u=lines / 2)
    sweeps = [(slab_s(medium, thickness, Incidence.at(f))[:, ::2, ::2], {})]
    unnamed, named = (extracted(f, sweeps, each, thickness, {}) for each in (None, "asymmetric"))
    assert named.valid.mean() > 0.9
    assert unnamed.valid.mean() > 0.9 or thickness > 2e-3
    for each in (named, unnamed):
        assert np.all(abs(each["eps"] - 3 - lines)[each.valid] < 1e-6)


def test_a_model_that_nobody_named_says_what_it_assumes_without_reflection():
    f = np.linspace(8e9, 12e9, 101)
    s = airy(f, 3e-3, 2.6 - 0.02j) + 0.05 * np.exp(-2j * np.pi * f * 2e-9)[:, None, None] * np.eye(
        2
    )
    result = extracted(f, [(s, {})], None, 3e-3, {})
    assert "reflection_conflict" in result.flags
    assert result.assumptions[0].startswith("μ = 1 is assumed")


def test_ambiguity_is_not_told_as_a_choice_between_equal_values():
    results = (surveyed("wire", seed, "ripple", is_named=True)[1] for seed in range(200, 220))
    notes = " ".join(note for each in results for note in each.notes)
    pairs = re.findall(r"is either (\S+) or (\S+)\. ", notes)
    assert pairs
    assert all(abs(complex(one) - complex(other)) > 0.1 for one, other in pairs)


@pytest.mark.parametrize("seed", range(8))
def test_solver_reference_is_noticed_where_the_ripple_came_first(seed):
    f = np.linspace(8e9, 12e9, 201)
    s = spoilt(np.random.default_rng(seed), f, airy(f, 6e-3, 5 - 0.02j), "ripple")
    result = extracted(f, [(at_50_ohm(s), {})], None, 6e-3, {})
    assert advised_keys(result) == {"reference_impedance": "50 ohm"}
