"""Nothing moves unasked, everything stops at once, and a fault leaves a way on."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from instruments.errors import InstrumentError
from labctl.bench.driving import session
from labctl.bench.running.record import Record
from labctl.console import open_console
from labctl.console.pages.bench import BenchPage
from labctl.console.widgets import dialogs
from labctl.errors import InputError
from tests.console.driving import PATIENCE_S, asynchronous, console, small_config
from tests.support import COMMAND, ROOT

FAR = 135  # degrees, which takes the slow bench longer than any test waits


@pytest.fixture
def served(monkeypatch):
    """The virtual benches that are started, to ask where their motors truly are."""
    benches, start = [], session.VirtualBench
    monkeypatch.setattr(
        session, "VirtualBench", lambda config: benches.append(start(config)) or benches[-1]
    )
    return benches


def turntable(served):
    return served[-1]._angles()["turntable"]


def slow_config(folder):
    axes = {"turntable": {"controller": "one", "axis": 1, "limits": [-10, 140], "speed": 0.5}}
    return small_config(folder, {"axes": axes, "simulation.time_scale": 1})


async def start_a_long_move(hands, served):
    start = turntable(served)
    await hands.press("f1", "g")
    await hands.sees("Move the turntable")
    await hands.idle()  # leaving the sample's page plans its run
    await hands.type(str(FAR))
    await hands.press("enter")
    await hands.answer_all(before="will move to")  # the first move needs its reading confirmed
    await hands.answer()
    await hands.until(lambda: turntable(served) > start + 0.1)
    await hands.until(lambda: hands.state.angles["turntable"] > start + 0.05)  # shown as it moves


@asynchronous
async def test_the_stop_key_halts_a_move_from_a_field_and_from_a_dialog(tmp_path, served):
    async with console(slow_config(tmp_path), tmp_path) as hands:
        for keys, sign in ((["f3", "a"], "Thickness"), (["g"], "Move the turntable")):
            await start_a_long_move(hands, served)
            await hands.press(*keys)
            await hands.sees(sign)
            await hands.press("escape")
            await hands.idle()
            await hands.sees("STOPPED")
            await hands.until(
                lambda: abs(hands.state.angles["turntable"] - turntable(served)) < 0.1
            )
            assert 0 < turntable(served) < FAR - 1
        for page in range(1, 9):
            stops = hands.app.lab.station.worker.brake.stops
            await hands.press(f"f{page}", "escape")
            await hands.sees("Esc STOP")
            assert hands.app.lab.station.worker.brake.stops == stops + 1


@asynchronous
async def test_a_crash_stops_the_axes(tmp_path, served, monkeypatch):
    stops = []

    async def crash():
        async with console(slow_config(tmp_path), tmp_path) as hands:
            await start_a_long_move(hands, served)
            hands.app.lab.station.worker.brake.on_stop.append(
                lambda: stops.append(turntable(served))
            )
            monkeypatch.setattr(BenchPage, "show", lambda _: 1 / 0)
            hands.app.page.redraw()
            await hands.until(lambda: stops)
            stops.append("before the console is left")

    with pytest.raises(ZeroDivisionError):
        await crash()
    assert "before the console is left" in stops
    assert 0 < stops[0] < FAR - 1


@asynchronous
async def test_no_stray_key_starts_a_move(tmp_path, served, monkeypatch):
    async with console(small_config(tmp_path), tmp_path) as hands:
        state = hands.state
        with monkeypatch.context() as patch:
            patch.setattr(dialogs, "DEAF_S", 600.0)
            await hands.press("a", "y", "enter")
            await hands.sees("Homing may take the turntable and arm")
            await hands.press("y", "enter")  # typed ahead
            assert not state.question.answered.is_set()
            await hands.press("escape")
            await hands.idle()
        await hands.press("a")
        await hands.until(hands.is_asked)
        await hands.press("enter", "enter", "space", "y", "t", "enter", "f2")
        assert not state.question.answered.is_set()
        assert not state.referenced
        await hands.answer_all()
        assert state.referenced == {"turntable", "arm"}

        start = turntable(served)
        await hands.press("right")
        await hands.sees("The jog keys are locked")
        await hands.press("u")
        await hands.answer_all()
        await hands.press("s", "right")
        await hands.sees("turntable    5.00°")
        await hands.idle()
        await hands.press("f2", "right")  # leaving the page locks them
        await hands.idle()
        assert turntable(served) - start == pytest.approx(5, abs=0.1)

        await hands.press("down", "g")
        await hands.sees("Move the arm")
        await hands.type("160")
        await hands.press("enter")
        await hands.sees("✗ This takes the arm to 160°")
        assert not state.activity


@asynchronous
async def test_a_fault_is_a_message_with_a_way_on(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise InstrumentError("the analyser says [bold]overload[/]")

    async with console(small_config(tmp_path), tmp_path / "runs") as hands:
        with monkeypatch.context() as patch:
            patch.setattr(session.Bench, "switch_terms", fail)
            await hands.press("f5", "enter")
            await hands.answer_all()
            await hands.sees("r try again  c reconnect")
        assert "[bold]overload[/]" in hands.screen
        assert len(hands.state.done) == 1
        await hands.press("r")
        await hands.answer_all()
        await hands.sees("points are valid")


@asynchronous
async def test_a_sweep_that_is_saved_just_before_a_fault_is_counted(tmp_path, monkeypatch):
    def fail(*_):
        raise InputError("run.json: cannot be written")

    async with console(small_config(tmp_path), tmp_path / "runs") as hands:
        with monkeypatch.context() as patch:
            patch.setattr(Record, "note", fail)
            await hands.press("f5", "enter")
            await hands.answer_all()
            await hands.sees("r try again")
        await hands.press("r")
        await hands.answer_all()
        await hands.sees("points are valid")
        assert hands.state.is_finished


def test_a_bad_config_is_refused_before_anything_opens(tmp_path):
    with pytest.raises(InputError, match=r"sweep\.points"):
        open_console(small_config(tmp_path, {"sweep.points": 1}), tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("ending", ["sigterm", "lost terminal"])
def test_esc_with_a_neighbour_stops_and_so_does_an_ending(tmp_path, ending):
    import pty
    import select

    ours, theirs = pty.openpty()
    log, shown = tmp_path / "exchanges.log", b""
    arguments = ["console", small_config(tmp_path), "--runs", tmp_path, "--transcript", log]
    process = subprocess.Popen(
        [*COMMAND, *arguments], stdin=theirs, stdout=theirs, stderr=theirs, cwd=ROOT
    )

    def read_until(condition):
        nonlocal shown
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, shown[-2000:]
            if select.select([ours], [], [], 0.05)[0]:
                shown += os.read(ours, 2**16)

    try:
        read_until(lambda: b"Ready" in shown)
        os.write(ours, b"\x1b`")
        read_until(lambda: b"STOPPED" in shown)
        before = len(log.read_text(encoding="utf-8"))
        if ending == "sigterm":
            process.send_signal(signal.SIGTERM)
            read_until(lambda: process.poll() is not None)
        else:  # no signal comes, as this is not the process's controlling terminal
            with Path(os.devnull).open("rb") as nothing:
                os.dup2(nothing.fileno(), ours)
            process.wait(PATIENCE_S)
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
    assert process.returncode == 130
    assert "ST" in log.read_text(encoding="utf-8")[before:]
