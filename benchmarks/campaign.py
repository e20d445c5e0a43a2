"""Runs with random faults, runaways, bad settings, power cuts, cold starts and kills.

From the project's root: python -m benchmarks.campaign [RUNS], or FIRST_SEED END_SEED

Each run is `labctl run` in a process of its own, against a bench that outlives it, resumed until
it ends. The campaign plays the person at the bench, who can see the stages' true positions. The
signals need a POSIX system.
"""

import argparse
import csv
import gc
import io
import multiprocessing
import os
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.connection import Connection, wait
from pathlib import Path

import numpy as np
import yaml

from instruments.sim.analysers import ANALYSERS
from instruments.sim.drive import RUNAWAYS
from instruments.sim.faults import SimulatedFault
from instruments.sim.positioners import AXIS_NAMES, DRIVER_OPTIONS, POSITIONERS
from labctl.bench.config import Config
from labctl.bench.config.hardware import axis_label
from labctl.bench.virtual import VirtualBench
from labctl.data.readers import read_data
from tests.benches import EPS, WITHOUT_HOMING, small_bench
from tests.support import save_yaml

HANG_S = 120
MAX_STARTS = 20  # an EMCenter takes one for each of its axes after each power cut
EYE = 0.05  # degrees or millimetres; the least error that the person sees on a scale
# By whether the stage is linear, in degrees or millimetres a second. A late reply leaves a runaway
# unread for the time-out of 1 s, and the limits have room for that, as the manual asks.
RUNAWAY_SPEED = {False: 5.0, True: 2.0}
# How many chances a fault may let pass. The others have theirs at a sweep or a move, and get 5.
CHANCES = {"dropped_connection": 60, "late_reply": 60, "truncated_reply": 60, "power_cut": 250}
CHANCES |= dict.fromkeys(RUNAWAYS, 20)
SERIES_SHARE = 0.3  # of the runs
SLOPES = {"x": 0.004, "y": 0.012}  # of a panel's ε in a millimetre, so that a wrong place shows
PROCESSES = multiprocessing.get_context("forkserver" if sys.platform != "win32" else "spawn")


class Keyboard(io.TextIOBase):
    """A run's standard input, on which the campaign answers."""

    def __init__(self, campaign: Connection) -> None:
        self._campaign = campaign

    def readline(self, *_: object) -> str:
        sys.stdout.flush()
        self._campaign.send("asks")
        return self._campaign.recv()


def command_line(arguments: list[str], log: Path, campaign: Connection) -> None:
    from labctl.bench.driving import motor
    from labctl.cli import main, series
    from labctl.series.extraction import in_turn

    gc.freeze()  # or the collector copies every page that this process shares with its parent
    motor.SIMULATED = "no controller says this"  # so that the motors are treated as real ones
    series.run_all = in_turn  # as starting workers would take most of a run's time
    sys.argv, sys.stdin = ["labctl", *arguments], Keyboard(campaign)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.stdout = sys.stderr = log.open("a", encoding="utf-8")  # closed as the process ends
    campaign.send("starts")  # a signal before this would test only the campaign's own code
    main()


class Lab:
    """One bench, one run's folder, and the person who looks after them."""

    def __init__(self, folder: Path, config: Config, bench: VirtualBench) -> None:
        self.folder, self.axes, self.bench = folder, config.axes.named(), bench
        self.seen, self.kept, self.series = Counter(), {}, config.series

    @property
    def log(self) -> str:
        return (self.folder / "log.txt").read_text(encoding="utf-8")

    def true_position(self, name: str) -> float:
        return self.axes[name].angle(self.bench.motors[name].position)

    def switch_on_at(self, controller: str, positions: dict[str, float]) -> None:
        """Switch a controller off, move its stages by hand, and switch it on again."""
        server = self.bench.servers[controller]
        server.outage_s = 0.0
        server.cut_power()
        for name, axis in self.axes.items():
            if axis.controller == controller:
                self.bench.motors[name].move_to(positions[name], speed=1, time_scale=0)

    def misread_controllers(self) -> set[str]:
        """Return those whose stages do not stand where the last question says."""
        question = self.log.splitlines()[-1].partition("Go on only if")[2]
        return {
            axis.controller
            for name, axis in self.axes.items()
            for said in re.findall(rf"the {axis_label(name)} at (-?[\d.]+)", question)
            if abs(float(said) - self.true_position(name)) > EYE
        }

    def start(self, resume: bool, kill: tuple[int, int, float] | None) -> int:
        """Run labctl once, and return its exit status.

        `kill` is a signal, and the number of sweeps and the seconds after which it is sent.
        """
        run, misread = self.folder / "run", set()
        arguments = ["run", str(self.folder / "bench.yaml"), "--out", str(run)]
        ours, theirs = PROCESSES.Pipe()
        if resume:
            arguments.append("--resume")
        process = PROCESSES.Process(
            target=command_line, args=(arguments, self.folder / "log.txt", theirs)
        )
        process.start()
        deadline = time.monotonic() + HANG_S
        with ours, theirs:
            if ours in wait([ours, process.sentinel], HANG_S):
                ours.recv()
            while process.is_alive() and time.monotonic() < deadline:
                if ours in wait([ours, process.sentinel], 0.01 if kill else 1):
                    ours.recv()
                    misread = self.misread_controllers()
                    ours.send("" if misread else "\n")
                if kill and run.exists() and len(list(run.glob("raw/*.s2p"))) >= kill[1]:
                    process.join(kill[2])
                    if process.is_alive():
                        os.kill(process.pid, kill[0])
                    kill = None
        if process.is_alive():
            process.kill()
            raise AssertionError("hang")
        if process.exitcode != -signal.SIGKILL:
            time.sleep(0.02)  # for the simulator to read the last stop
            assert not any(each.moving for each in self.bench.motors.values()), "axis left moving"
        elif any(x in RUNAWAYS for each in self.bench.servers.values() for x in each.faults.struck):
            for name, motor in self.bench.motors.items():  # nothing but the person can stop it now
                if motor.moving:
                    self.seen["switched off after a kill"] += 1
                    self.bench.servers[self.axes[name].controller].cut_power()
        for motor in self.bench.motors.values():  # the person frees what has jammed
            motor.stalled = False
        for controller in misread:
            self.seen["wrong reading refused"] += 1
            self.switch_on_at(controller, dict.fromkeys(self.axes, 0.0))
        assert process.exitcode != 2 or misread, "exit 2"
        return process.exitcode

    def require_within_limits(self) -> None:
        for name, axis in self.axes.items():
            for reached in map(axis.angle, self.bench.motors[name].extent):
                assert axis.limits[0] <= reached <= axis.limits[1], f"the {name} was at {reached}"

    def require_no_sweep_lost(self, points: int) -> None:
        now = {path: path.read_bytes() for path in self.folder.glob("run/raw/*.s[24]p")}
        assert self.kept.items() <= now.items(), "sweep lost"
        for path in now.keys() - self.kept.keys():
            assert len(read_data([path])[0].s) == points, "sweep cut"
        self.kept = now

    def require_right_result(self, points: int) -> None:
        assert "Traceback" not in self.log, self.log[self.log.find("Traceback") :][:2000]
        tables = sorted(self.folder.glob("run/**/parameters.csv"))
        assert len(tables) == (self.series.members if self.series else 1), "a result is missing"
        for member, table in enumerate(tables, start=1):
            place = self.series.place(member) if self.series else {}
            eps = EPS + sum(SLOPES[name] * x for name, x in place.items())
            with table.open(encoding="utf-8") as file:
                rows = [row for row in csv.DictReader(file) if row["valid"] == "1"]
            assert len(rows) > 0.8 * points, "too few valid points"
            for part, truth in (("eps_re", eps.real), ("eps_im", eps.imag)):
                errors = [(float(x[part]) - truth) / float(x[f"{part}_sd"]) for x in rows]
                assert max(map(abs, errors)) < 6, "wrong result marked valid"


def random_bench(random: np.random.Generator, seed: int) -> dict:
    """Return a config with any analyser and controller, and perhaps a line stage."""
    analyser, driver = (str(random.choice(list(each))) for each in (ANALYSERS, POSITIONERS))
    content = small_bench(analyser)
    content["simulation"] |= {"seed": seed, "time_scale": 0.003}
    content["analyser"]["timeout"] = "1 s"
    if random.random() < 0.3:
        content["axes"]["line"] = {"limits": ["-5 mm", "30 mm"], "speed": 5}
    make_series(np.random.default_rng([seed, 1]), content)
    home = driver not in WITHOUT_HOMING and (driver != "newport-esp301" or random.random() < 0.5)
    controller = {"driver": driver, "resource": "simulated", "timeout": "1 s"}
    content["controllers"] = {}
    for i, axis in enumerate(content["axes"].values()):
        box, place = divmod(i, len(AXIS_NAMES[driver]))
        axis |= {"controller": f"box{box}", "axis": AXIS_NAMES[driver][place], "home": bool(home)}
        content["controllers"][f"box{box}"] = controller | {"options": dict(DRIVER_OPTIONS[driver])}
    return content


def make_series(random: np.random.Generator, content: dict) -> None:
    """Turn some configs into a map, a timed series or a series of mountings."""
    if random.random() > SERIES_SHARE:
        return
    content["poses"] = [0]
    if (kind := random.choice(["map", "map", "time", "mountings"])) != "map":
        content["series"] = {"count": 4, "every": "20 s"} if kind == "time" else {"mountings": 3}
    else:
        content["series"] = dict.fromkeys(SLOPES, "0 to 20 mm by 20 mm")
        content["series"] |= {"empty_at": {"x": "80 mm"}} if random.random() < 0.7 else {}
        content["axes"] = {name: {"limits": ["-10 mm", "90 mm"], "speed": 20} for name in SLOPES}
        changes = [{"eps": x, "along": name, "per": "1 mm"} for name, x in SLOPES.items()]
        content["simulation"]["changes"] = changes
    content["series"]["reference_every"] = 2


def spoil_settings(random: np.random.Generator, content: dict, bench: VirtualBench) -> Counter:
    """Have some controllers home in place, or wake from a power cut before the first start.

    A Thorlabs controller wakes from each power cut with unusable settings by itself.
    """
    seen = Counter()
    for name, controller in content["controllers"].items():
        if controller["driver"] == "newport-smc100" and random.random() < 0.5:
            bench.servers[name].store_home_type(1)
            seen["homes in place"] += 1
        if controller["driver"] == "thorlabs-apt" and random.random() < 0.5:
            bench.servers[name].cut_power()
            seen["woke with bad settings"] += 1
    return seen


def plant_faults(random: np.random.Generator, bench: VirtualBench) -> None:
    servers = list(bench.servers.values())
    for motor in bench.motors.values():
        motor.runaway_speed = RUNAWAY_SPEED[motor.linear]
    planted = [
        (x, random.choice(sorted(x.supported_faults)))
        for x in random.choice(servers, random.integers(3))
    ]
    if random.random() < 0.5:
        planted.append((controller := random.choice(servers[1:]), SimulatedFault.POWER_CUT))
        controller.outage_s = random.choice([0.0, 0.0, 0.3])
    if random.random() < 0.3:
        planted.append((random.choice(servers[1:]), random.choice(RUNAWAYS)))
    for server, fault in planted:
        server.faults.add(SimulatedFault(fault), int(random.integers(CHANCES.get(fault, 5))))


def one_run(seed: int, folder: Path) -> Counter:
    """Count what happened. Raises `AssertionError` where a promise is broken."""
    random = np.random.default_rng(seed)
    content = random_bench(random, seed)
    config = Config.load(save_yaml(folder / "served.yaml", content))
    points = config.sweep.points
    with VirtualBench(config, True) as bench:
        for name, each in ({"analyser": content["analyser"]} | content["controllers"]).items():
            each["resource"] = bench.resources[name]
        save_yaml(folder / "bench.yaml", content)
        plant_faults(random, bench)
        signals = random.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT], random.integers(3))
        kills = [(int(x), int(random.integers(10)), random.uniform(0, 0.05)) for x in signals]
        cold_starts = random.choice(3, random.integers(2), replace=False)
        lab = Lab(folder, config, bench)
        lab.seen["series"] += bool(config.series)
        lab.seen += spoil_settings(random, content, bench)
        for start in range(MAX_STARTS):
            if start in cold_starts:
                lab.seen["cold start"] += 1
                anywhere = {name: random.uniform(*x.limits) for name, x in lab.axes.items()}
                lab.switch_on_at(random.choice(list(config.controllers)), anywhere)
            kill = kills.pop() if kills else None
            status = lab.start(start > 0, kill)
            lab.seen[f"exit {status}"] += 1
            assert status in (0, 2, 3, 130) or (kill and status == -kill[0]), f"exit {status}"
            lab.require_within_limits()
            lab.require_no_sweep_lost(points)
            if status == 0:
                break
        lab.seen.update(str(x) for server in bench.servers.values() for x in server.faults.struck)
    assert status == 0, "never finished"
    lab.require_right_result(points)
    return lab.seen


def campaign(seeds: range) -> tuple[Counter, list[str]]:
    """Count what happened in a run for each seed, and describe each run that broke a promise."""
    slow = ["labctl.cli.running", "labctl.report.result.page", "scipy.stats", "plotly.offline"]
    PROCESSES.set_forkserver_preload(["tests.benches", *slow])
    seen, broken = Counter(), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                seen += one_run(seed, Path(folder))
            except AssertionError as error:
                log = (Path(folder) / "log.txt").read_text(encoding="utf-8").splitlines()
                bench = yaml.safe_load((Path(folder) / "bench.yaml").read_text(encoding="utf-8"))
                names = [x["driver"] for x in (bench["analyser"], bench["controllers"]["box0"])]
                broken.append(f"seed {seed}, {names}: {error}; last said: {log[-1:]}")
                print(broken[-1], file=sys.stderr, flush=True)
    return seen, broken


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[500], help="as range() takes them")
    seen, broken = campaign(range(*parser.parse_args().seeds))
    print(dict(sorted(seen.items())), f"{len(broken)} broken", sep="\n")
    sys.exit(bool(broken))
