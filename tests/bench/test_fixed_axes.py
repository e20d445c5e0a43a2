"""Axes that stand at one angle, as on an arch."""

import csv

import numpy as np
import pytest

import labctl
from labctl.bench.config import ConfigFile
from labctl.bench.driving.session import Bench
from labctl.bench.driving.zeroing import find_zero
from labctl.bench.events import Request
from labctl.bench.planning.forecast import schedule
from labctl.bench.running.runner import acquire, checked_plan
from labctl.errors import InputError
from tests.benches import Watcher, example
from tests.support import save_yaml


def arch(**changes):
    return ConfigFile.of(example("arch") | changes)


def test_the_arch_gives_the_reflection_loss_of_a_transmission_line(tmp_path):
    lines = []
    plane_wave = example("arch") | {"beam": None}
    labctl.run(plane_wave, out=tmp_path / "run", ask=lines.append, tell=lines.append)
    with (tmp_path / "run" / "response.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    frequency, loss, sd = (
        np.array([float(row[name]) for row in rows])
        for name in ("frequency_hz", "reflection_loss_te_db", "reflection_loss_te_db_sd")
    )
    mu, theta = 1 + 3.2 / (1 + 1j * frequency / 4.5e9), np.radians(10)
    kz = np.sqrt((14 - 0.5j) * mu - np.sin(theta) ** 2)
    z = 1j * mu / kz * np.cos(theta) * np.tan(2 * np.pi * frequency / 299792458 * kz * 1.6e-3)
    error = abs(loss + 20 * np.log10(abs((z - 1) / (z + 1))))
    assert np.median(error) < 0.02
    assert np.mean(error < 3 * sd) > 0.9
    assert "plate" in lines[-1]  # which shows the drift


@pytest.mark.parametrize(
    "turntable", [{"fixed": 10}, {"controller": "operator", "limits": [10, 10]}]
)
def test_nobody_is_asked_to_turn_a_fixed_axis(tmp_path, turntable):
    file = arch(axes={"turntable": turntable, "arm": {"fixed": 160}})
    acquire(file, tmp_path / "run", watcher := Watcher())
    asked = [each.instruction for each in watcher.of(Request)]
    assert [
        text for is_task, text in schedule(file.config, checked_plan(file)).lines if is_task
    ] == asked
    assert not any("Turn" in each for each in asked)
    assert asked[-1] == "Take the sample off the plate."


def test_a_fixed_turntable_stands_beside_a_motor(tmp_path):
    content = example("own-controller") | {"poses": {"theta": 30, "phi": [0, 45]}}
    content["axes"] = {"turntable": {"fixed": 30}, "roll": content["axes"]["turntable"]}
    content["calibration"] = {"method": "empty"}
    result = labctl.extract(
        acquire(save_yaml(tmp_path / "b.yaml", content), tmp_path / "run", Watcher())
    )
    assert np.median(abs(result["eps"] - (4.2 - 0.06j))) < 0.02


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axes": {}}, r"For an arch, write axes: {turntable: {fixed: 10}, arm: {fixed: 160}}"),
        ({"poses": [20]}, "needs the turntable at 20°, and it is fixed at 10°"),
        ({"axes": {"arm": {"fixed": 160}}}, r"or as {fixed: 10}"),
        (
            {"axes": {"arm": {"fixed": 160, "zero": 2}}},
            "axes.arm.zero: a fixed axis takes no other",
        ),
        ({"axes": {"arm": {"fixed": "high"}}}, "axes.arm.fixed: .*high"),
        ({"axes": {"arm": {"controller": "one", "limits": [5, 5]}}}, "a motor needs room"),
    ],
)
def test_what_does_not_suit_a_fixed_axis_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        checked_plan(arch(**changes))


def test_a_fixed_turntable_is_not_zeroed():
    with Bench(arch().config, Watcher()) as bench, pytest.raises(InputError, match="is fixed"):
        find_zero(bench)
