"""`labctl check` finds in one go what does not suit a lab's instruments."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field

import pytest

import labctl
from instruments import link
from instruments.errors import InstrumentError
from instruments.sim.analysers import ANALYSERS
from instruments.sim.scpi import Fault, ScpiError
from labctl.bench.checking.check import Check
from labctl.bench.config import ConfigFile
from labctl.bench.control import Control
from labctl.bench.driving import reconnect
from labctl.bench.events import Finding, Notice, Question
from labctl.bench.running.runner import acquire
from tests.benches import Watcher, example, served, small_bench
from tests.cli.invoking import invoked
from tests.support import COMMAND, ROOT, errors_in_sd


@pytest.fixture(autouse=True)
def no_lingering(monkeypatch):
    monkeypatch.setattr(link, "_LINGER_S", 0.01)
    monkeypatch.setattr(reconnect, "_ATTEMPTS", 2)


def quick_bench(driver="keysight-pna"):
    content = small_bench(driver)
    content["sweep"]["points"] = 21
    content["analyser"]["timeout"] = "0.4 s"
    return content


def overrule(server, replies):
    """Have a simulator answer these messages itself, or with None reject them as unknown."""
    execute, heard = server.execute, []

    def overruled(message, backlog):
        heard.append(message)
        if message not in replies:
            return (yield from execute(message, backlog))
        if replies[message] is None:
            server._report(ScpiError(Fault.UNDEFINED_HEADER))
        return replies[message] or b""

    server.execute = overruled
    return heard


def panel_of(analyser):
    channel = analyser._channel
    traces = [x.parameter for x in channel.measurements if x.active]
    return channel.settings.frequency_hz.tolist(), channel.settings.if_bandwidth_hz, traces


@pytest.mark.parametrize("driver", ANALYSERS)
def test_it_sweeps_and_leaves_the_analyser_as_it_was(tmp_path, driver):
    content = quick_bench(driver) | {"axes": {}, "poses": [0]}
    del content["analyser"]["timeout"]
    with served(tmp_path, content) as (bench, config):
        found = panel_of(bench.servers["analyser"])
        done = invoked("check", config, "--json")
        assert panel_of(bench.servers["analyser"]) == found
    sweep = json.loads(done.stdout)["sweep"]
    assert sweep["seconds"] > 0
    assert -12 < sweep["level_db"]["S21"] < -2
    assert sweep["noise_db"]["S11"] == pytest.approx(-70, abs=4)  # that of the virtual bench
    assert "above the noise" not in done.stderr
    assert "lacks" not in done.stderr


def test_it_can_leave_the_sweeps_out_and_asks_nothing_without_a_terminal(tmp_path):
    with served(tmp_path, quick_bench()) as (bench, config):
        bench.motors["turntable"].move_to(7, speed=1, time_scale=0)
        done = invoked("check", config, "--no-sweep")
        assert (bench.scene.swept_s, bench.motors["turntable"].position) == (0, 7)
    assert done.exit_code == 0
    assert "Shall" not in done.output


def test_a_signal_in_the_noise_is_named(tmp_path):
    with served(tmp_path, quick_bench()) as (bench, config):
        bench.motors["arm"].move_to(90, speed=1, time_scale=0)
        assert "dB above the noise. If the holder is empty" in invoked("check", config).stdout


def test_broken_traces_fail_it(tmp_path):
    with served(tmp_path, quick_bench()) as (bench, config):
        overrule(bench.servers["analyser"], {"CALC1:DATA? SDATA": b"#3168" + bytes(168) + b"\n"})
        done = invoked("check", config)
    assert done.exit_code == 3
    assert "a block of 168 bytes, not 336" in done.stderr


@pytest.mark.parametrize(
    ("driver", "unknown"),
    [
        ("keysight-fieldfox", ["AVER:MODE?", "SOUR:POW 0", "AVER:CLE", "FREQ:DATA?"]),
        ("keysight-pna", ["SENS1:BWID?", "*OPC?", "CALC1:DATA? SDATA"]),
        ("keysight-ena", ["CALC1:PAR:COUN?", "TRIG:AVER?"]),
        ("hp-8720", ["AVERFACT?", "CORR0"]),
        ("librevna", ["VNA:STIM:LVL?", "DEV:STA:UNLO?"]),
    ],
)
def test_every_unknown_command_is_listed(tmp_path, caplog, driver, unknown):
    with served(tmp_path, quick_bench(driver)) as (bench, config):
        found = panel_of(analyser := bench.servers["analyser"])
        overrule(analyser, dict.fromkeys(unknown))
        done = invoked("check", config)
        assert panel_of(analyser) == found
    assert done.exit_code == 3
    assert f"refuses {', '.join(unknown)};" in done.stderr
    assert all(f"refuses {command}, with error" in done.stdout for command in unknown)
    assert "cable" not in done.output
    assert str(next(tmp_path.glob("bench.yaml-fault-*.log"))) in done.stderr
    assert not caplog.text


@pytest.mark.parametrize(
    ("driver", "command"),
    [
        ("anritsu-shockline", "CALC1:PAR1:SEL"),  # which goes ahead of a query that is answered
        ("rohde-schwarz-znb", "*OPC"),  # without which no sweep seems to end
        ("keysight-pna", "CALC1:PAR:DEL 'labctl_s11'"),  # which only restores the analyser
    ],
)
def test_a_command_that_has_no_reply_is_among_those_named(tmp_path, driver, command):
    with served(tmp_path, quick_bench(driver)) as (bench, config):
        overrule(bench.servers["analyser"], {command: None})
        done = invoked("check", config)
    assert done.exit_code == 3
    assert command in done.stderr


def test_a_run_names_an_unknown_query_at_its_first_try(tmp_path):
    with served(tmp_path, quick_bench("keysight-fieldfox")) as (bench, config):
        heard = overrule(bench.servers["analyser"], {"AVER:MODE?": None})
        done = invoked("run", config, "--out", tmp_path / "run")
    assert done.exit_code == 3
    assert "does not know AVER:MODE?, and reported error -113" in done.stderr
    assert heard.count("AVER:MODE?") == 1
    assert not (tmp_path / "run").exists()


@dataclass
class Person(Watcher):
    """Gives the `answers` in turn, and notes where the motors truly are at each question."""

    answers: str = ""
    motors: dict = field(default_factory=dict)
    seen: list = field(default_factory=list)

    def ask(self, request):
        self.tell(request)
        if isinstance(request, Question):
            self.seen.append([round(each.position, 2) for each in self.motors.values()])
            if self.answers[len(self.seen) - 1] == "y":
                request.affirm()


def checked_by(person, config):
    Check(ConfigFile.load(config), sweeps=False, offers_moves=True).carry_out(person, Control())


def test_each_motor_goes_there_and_back_within_its_limits(tmp_path):
    content = quick_bench() | {"poses": [0]}
    content["axes"]["arm"]["limits"] = [-10, 3]
    with served(tmp_path, content) as (bench, config):
        checked_by(person := Person(answers="yyyyy", motors=bench.motors), config)
        assert [round(each.position, 2) for each in bench.motors.values()] == [0, 0]
    assert person.seen == [[0, 0], [0, 0], [5, 0], [0, 0], [0, -5]]
    assert [each.text for each in person.of(Finding)] == [
        "The turntable moved by 5° clockwise, seen from above, as it should.",
        "The arm moved by 5° clockwise, seen from above, as it should.",
    ]


def test_a_wrong_move_fails_it_and_a_declined_one_is_not_made(tmp_path):
    with served(tmp_path, quick_bench()) as (bench, config):
        person = Person(answers="yynn", motors=bench.motors)
        with pytest.raises(InstrumentError, match=r"write sense: -1 under axes\.turntable"):
            checked_by(person, config)
    assert person.of(Finding)[-1].text == "The arm is not tried."


def test_a_real_motor_is_not_homed_after_a_no(tmp_path):
    with served(tmp_path, quick_bench()) as (bench, config):
        stage = b"URS100BCC, SN1\r\n"
        overrule(bench.servers["one"], {"1ID?": stage, "2ID?": stage})
        bench.motors["arm"].move_to(7, speed=1, time_scale=0)
        checked_by(person := Person(answers="ynn"), config)
        assert bench.motors["arm"].position == 7
    assert "Homing may take the arm" in person.of(Question)[-1].instruction


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_is_asked_and_nothing_moves_after_its_no(tmp_path):
    ours, theirs = os.openpty()
    with served(tmp_path, quick_bench()) as (bench, config), os.fdopen(ours, "r+b", 0) as terminal:
        bench.motors["turntable"].move_to(7, speed=1, time_scale=0)
        given = {"stdin": theirs, "stdout": theirs}
        with subprocess.Popen([*COMMAND, "check", config], cwd=ROOT, **given) as process:
            shown = b""
            while b"Expected time" not in shown and b"y or n" not in shown:
                shown += terminal.read(4096)
            assert b"Shall each motor" in shown
            while process.poll() is None:
                terminal.write(b"n\n")  # again and again, as what is typed too soon is dropped
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.3)
        os.close(theirs)
        assert process.returncode == 0
        assert bench.motors["turntable"].position == 7


def test_the_analysers_own_calibration_serves_four_ports(tmp_path):
    content = example("own-calibration")
    del content["analyser"]["fixed_horn"], content["analyser"]["arm_horn"]
    result = labctl.run(content, out=tmp_path / "run")
    assert result.valid.all()
    assert errors_in_sd(result, {"eps": 2.6 - 0.02j}).max() < 6


def calibrated_at(bench, **settings):
    bench.servers["analyser"]._channel.configure(port_powers_dbm=(), **settings)


def own_calibration():
    content = quick_bench("keysight-fieldfox") | {"poses": [0]}
    return content | {"calibration": {"method": "analyser"}}


def test_a_run_keeps_the_power_and_bandwidth_of_that_calibration(tmp_path):
    with served(tmp_path, own_calibration()) as (bench, config):
        calibrated_at(bench, power_dbm=-15, if_bandwidth_hz=1e4)
        acquire(config, tmp_path / "run", watcher := Watcher())
    record = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))
    settings = record["analyser"]["settings"]
    assert (settings["power_dbm"], settings["if_bandwidth_hz"]) == (-15, 1e4)
    assert not [each for each in watcher.of(Notice) if "set to" in each.text]


def test_a_run_that_was_begun_at_the_default_power_goes_on_with_it(tmp_path):
    with served(tmp_path, own_calibration()) as (bench, config):
        acquire(config, tmp_path / "run", Watcher())
        next((tmp_path / "run").glob("raw/sample*")).unlink()
        calibrated_at(bench, power_dbm=-15, if_bandwidth_hz=1e4)
        acquire(config, tmp_path / "run", watcher := Watcher(), resume=True)
    assert "is 0 dBm, but the analyser was set to -15 dBm" in str(watcher.of(Notice))
    assert any((tmp_path / "run").glob("raw/sample*"))
