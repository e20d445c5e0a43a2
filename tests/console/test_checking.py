"""The check of the bench, and a fault's transcript, in the console."""

from labctl.console.widgets.dialogs import FaultDialog
from tests.console.driving import asynchronous, console, small_config


@asynchronous
async def test_the_check_sweeps_asks_about_a_move_and_names_its_transcript(tmp_path):
    turntable = {"controller": "one", "limits": [-10, 60], "home": True}
    config = small_config(tmp_path, {"axes": {"turntable": turntable}})
    async with console(config, tmp_path / "runs") as hands:
        await hands.press("k")
        for key in "yyn":
            await hands.answer(key)
        assert "Did the turntable move by 5° clockwise" in hands.asked[-1]
        await hands.sees("The turntable did not move by 5°")
        assert "Its level (and noise) in dB" in hands.screen
        await hands.press("enter")
        await hands.until(lambda: isinstance(hands.app.screen, FaultDialog))
        (path,) = (tmp_path / "runs").glob("check-fault-*.log")
        assert hands.state.fault.text.endswith(f"The last exchanges are in {path}")


@asynchronous
async def test_a_fault_outside_a_run_leaves_its_exchanges_among_the_runs(tmp_path):
    faults = [{"instrument": "analyser", "fault": "clamped_setting"}]
    config = small_config(tmp_path, {"simulation.faults": faults})
    async with console(config, tmp_path / "runs") as hands:
        (path,) = (tmp_path / "runs").glob("console-fault-*.log")
        assert str(path) in hands.state.fault.text
        assert "SENS1:FREQ:STAR" in path.read_text(encoding="utf-8")
