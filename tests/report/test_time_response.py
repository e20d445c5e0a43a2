from dataclasses import replace

import numpy as np

from labctl.extraction.result import PoseFit, Result
from labctl.report.plots.time_response import Echoes, time_figures

F = np.linspace(8e9, 12e9, 201)


def arrival(size, delay):
    s = np.full((len(F), 4, 4), np.nan, complex)
    s[:, 2, 0] = size * np.exp(-2j * np.pi * F * delay)
    return s


def result_with(pose):
    return Result("none", F, {}, {}, (pose,), 0 * F, ())


def test_an_echo_shows_at_its_delay_and_level_before_the_gate_only():
    own = arrival(0.5, 0)
    pose = PoseFit(0, 0, own, own, 1e-3, "normal", arrival(0.01, 5e-9), (-2e-9, 3e-9))
    echoes = Echoes.of(result_with(pose), pose)
    late = echoes.delay_ns > 3
    assert abs(echoes.delay_ns[late][echoes.before[late].argmax()] - 5) < 0.13
    assert abs(echoes.before[late].max() + 40) < 0.2
    assert echoes.after[late].max() < -70
    (figure,) = time_figures(result_with(pose)).values()
    assert figure["data"][-1]["x"] == [-2, -2, 3, 3]
    (alone,) = time_figures(result_with(replace(pose, removed=None, gate_s=None))).values()
    assert len(alone["data"]) == 1
