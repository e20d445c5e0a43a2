"""Every method of calibration keeps the same contract, on a bench that scikit-rf connects."""

import copy
import json
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from calibration.drift import Repeat
from calibration.error_model import CalibrationError
from calibration.gate import without_echoes
from calibration.methods import METHODS
from calibration.standards import Standards
from labctl.data.schemas.standards import CalibrationSpec
from labctl.extraction.flags import FLAGS
from tests.calibration.bench import PLATE, Bench


@pytest.fixture(scope="module", params=METHODS)
def case(request):
    """A method, its standards, and a slab's raw sweep with its true S."""
    bench, name = Bench(None, points=151), request.param
    ports = METHODS[name].port_counts[0]

    def see(between):
        return bench.see(between) if ports > 1 else bench.see_reflection(between[:, 0, 0])

    thru, plate = see(bench.holding(t=1)), see(bench.holding(-1, depth=PLATE))
    own = {
        "trl": {"lines": [(see(bench.holding(t=bench.delay(7.3e-3))), 7.3e-3)]},
        "trm": {"match": see(bench.holding())},
    }
    standards = Standards(bench.f, bench.k, thru, plate, PLATE, **own.get(name, {}))
    return METHODS[name], standards, see(bench.slab()), bench.slab()[:, :ports, :ports]


def test_a_dataset_can_name_every_method():
    assert set(get_args(CalibrationSpec.model_fields["method"].annotation)) == set(METHODS)


def test_a_slab_comes_back_within_its_deviations(case):
    method, standards, raw, truth = case
    found = method(standards).correct(raw)
    assert found.measured.all()
    assert np.quantile(abs(without_echoes(standards.frequency_hz, found.s)[0] - truth), 0.9) < 2e-3
    assert np.all((found.standards_share > 0) & (found.standards_share < 1))
    for error in found.errors.values():
        assert np.broadcast_to(error, truth.shape).min() >= 0


def test_good_standards_pass_and_are_described(case):
    method, standards, _, _ = case
    solved = method(standards)
    checks = [*method.inspect(standards), *solved.checks]
    assert checks
    assert not any(each.flag for each in checks)
    assert solved.horn_match == pytest.approx(0.1, rel=0.4)
    assert not np.any(solved.unresolved_echo(is_normal=True))
    assert json.loads(json.dumps(solved.facts)) == solved.facts


def test_nothing_is_changed_by_solving_or_correcting(case):
    method, standards, raw, _ = case
    before = copy.deepcopy((standards.thru, standards.plate, raw))
    solved = method(standards)
    np.testing.assert_array_equal(solved.correct(raw).s, solved.correct(raw).s)
    np.testing.assert_array_equal(before, (standards.thru, standards.plate, raw))


def test_a_missing_plate_is_awaited_and_an_absent_one_refused(case):
    method, standards, _, _ = case
    assert not any(each.flag for each in method.inspect(replace(standards, reflect=None)))
    with pytest.raises(CalibrationError, match="was it in the holder"):
        list(method.inspect(replace(standards, reflect=standards.thru)))


def test_drift_is_flagged_and_interpolated(case):
    method, standards, _, _ = case
    solved = method(replace(standards, repeats=[Repeat(standards.thru * 1.02)]))
    assert [each.flag for each in solved.checks if each.flag in FLAGS] == ["drift"]
    assert np.median(solved.drift.largest) == pytest.approx(0.02, rel=0.15)
    assert np.median(solved.drift.between(0, 1, [0, 2]).real) == pytest.approx(0.01, rel=0.15)
