"""The share of points that a known slab must get right."""

import numpy as np
import pytest

from labctl.data.schemas.standards import Expected
from labctl.extraction.result import Parameter, Result
from labctl.pipeline.verification import verify

INDEX = np.arange(100)


def slab(right, valid=100):
    """A dielectric whose first `right` points are within 1 % of 2.5, and the rest are not."""
    value, sd = np.where(np.less(INDEX, right), 2.52, 2.53) + 0j, np.full(100, 1e-3)
    eps = Parameter(value, sd, sd, {"noise": (sd, sd)}, value * np.nan)
    flags = {"no_fit": np.greater_equal(INDEX, valid)}
    return Result("dielectric", 1e10 + 1e7 * INDEX, {"eps": eps}, flags, (), sd, ())


@pytest.mark.parametrize(
    ("right", "valid", "passed"),
    [(90, 100, True), (89, 100, False), (45, 50, True), (44, 50, False), (100, 49, False)],
)
def test_half_must_be_valid_and_nine_tenths_of_those_right(right, valid, passed):
    assert verify(slab(right, valid), Expected(eps=2.5)).passed is passed
