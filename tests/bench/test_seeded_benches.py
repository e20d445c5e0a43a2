"""A short form of benchmarks/benches.py."""

import numpy as np

from tests.seeded_benches import measured, tally


def test_deviations_cover_every_error_of_a_bench(tmp_path):
    tallies = [tally(*measured(tmp_path / str(x), x, points=151)) for x in range(5)]
    valid, covered, far, error, _ = np.transpose(tallies)
    assert valid.min() > 0.9
    assert covered.mean() > 0.9
    assert far.max() < 0.01
    assert np.median(error) < 0.015
