"""Configs and a watching operator, for tests that run the bench."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

import labctl
from instruments.sim.positioners import AXIS_NAMES, DRIVER_OPTIONS, POSITIONERS
from labctl.bench.config import Config
from labctl.bench.driving.session import Bench
from labctl.bench.running.runner import acquire
from labctl.bench.virtual import VirtualBench
from tests.support import OMEGA, demo_truth, demo_with, errors_in_sd, example_content, save_yaml

EPS = 3.2 - 0.05j
WITHOUT_HOMING = ("ets-emcenter", "ets-2090", "innco", "maturo")


@dataclass
class Watcher:
    """Records events. `on_event` may interfere."""

    on_event: object = None
    events: list = field(default_factory=list)

    def tell(self, event):
        self.events.append(event)
        if self.on_event:
            self.on_event(event)

    ask = tell

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]


class Person(Watcher):
    """Keeps the questions that reach a person apart from what the simulated operator does."""

    def __init__(self, answer=lambda: None):
        super().__init__()
        self.questions, self.answer = [], answer

    def ask(self, request):
        self.questions.append(request.instruction)
        self.answer()


def example(name, is_real=False):
    """An example's config as a dict, quicker."""
    content = example_content(name, is_real)
    content["sweep"]["points"] = 201
    content["simulation"]["time_scale"] = 0
    return content


def run(folder, changes, watcher=None):
    return labctl.extract(acquire(demo_with(folder, changes), folder / "run", watcher or Watcher()))


def assert_is_demo(result):
    truth = demo_truth(result.frequency_hz)
    for name in OMEGA:
        assert np.all(abs(result[name] - truth[name]) < 0.03 * np.maximum(1, abs(truth[name])))
    assert result.valid.mean() > 0.95
    assert np.mean(errors_in_sd(result, truth) < 3) > 0.97


def small_bench(analyser="keysight-pna", positioner="newport-esp301"):
    """Thirteen two-port sweeps of a plain slab, in a band that every analyser has."""
    controller = {"driver": positioner, "resource": "simulated"}
    controller["options"] = dict(DRIVER_OPTIONS.get(positioner, {}))
    names = ["one", "two" if positioner == "ets-2090" else "one"]
    numbers = [1, 1] if positioner == "ets-2090" else AXIS_NAMES[positioner][:2]
    home = positioner not in WITHOUT_HOMING
    axes = (
        {"controller": name, "axis": number, "limits": [-10, 140], "home": home, "speed": 20}
        for name, number in zip(names, numbers, strict=True)
    )
    return {
        "sample": {"name": "slab", "thickness": "9 mm"},
        "model": "dielectric",
        "sweep": {"start": "2 GHz", "stop": "6 GHz", "points": 101},
        "poses": [{"theta": 0}, {"theta": 40}],
        "calibration": {"plate_thickness": "3 mm", "line_length": "18 mm"},
        "analyser": {"driver": analyser, "resource": "simulated", "fixed_horn": 1, "arm_horn": 2},
        "controllers": {name: dict(controller) for name in names},
        "axes": dict(zip(("turntable", "arm"), axes, strict=True)),
        "horn_clearance": 30,
        "simulation": {"layers": [{"thickness": "9 mm", "eps": str(EPS)}]},
    }


@contextmanager
def rigged(folder, driver, axes, person=None, options=None, time_scale=0, prepare=None, **variant):
    """A connected bench. `axes` gives each name a simulated stage and its keys in the config."""
    numbers = dict(zip(axes, AXIS_NAMES[driver], strict=False))
    stages = {numbers[name]: stage for name, (stage, _) in axes.items()}
    with POSITIONERS[driver](stages, time_scale=time_scale, **variant) as server:
        content = small_bench()
        options = {**DRIVER_OPTIONS[driver], **(options or {})}
        options = {name: value for name, value in options.items() if value is not None}
        content["controllers"] = {
            "one": {"driver": driver, "resource": server.resource, "options": options}
        }
        content["axes"] = {
            name: {"controller": "one", "axis": numbers[name], "limits": [-10, 145], **keys}
            for name, (_, keys) in axes.items()
        }
        if prepare:
            prepare(server)
        config = Config.load(save_yaml(folder / "bench.yaml", content))
        with Bench(config, person or Person()) as bench:
            bench.server = server
            yield bench


@contextmanager
def served(folder, content):
    """A small bench that outlives each run, and the config that names its resources."""
    with VirtualBench(Config.load(save_yaml(folder / "served.yaml", content)), True) as bench:
        content["analyser"]["resource"] = bench.resources["analyser"]
        content["controllers"]["one"]["resource"] = bench.resources["one"]
        yield bench, save_yaml(folder / "bench.yaml", content)
