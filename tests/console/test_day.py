"""A day's work, by the keys alone, at 80×24."""

import json
import re

import numpy as np

from labctl.bench.planning.steps import Arrangement, Setup
from labctl.bench.virtual import Hands
from labctl.data.stored_result import StoredResult
from tests.benches import EPS
from tests.console.driving import asynchronous, console, small_config

NAME = "<img src=x onerror=alert(1)> [bold]=1+1;*RST"


def assert_is_the_slab(folder, eps=EPS):
    stored = StoredResult.read(folder)
    assert stored.valid.mean() > 0.9
    assert abs(stored.values[stored.valid, 0] - eps).max() < 0.05


def manifest(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


@asynchronous
async def test_calibrate_run_stop_resume_extract_again_and_the_next_sample(tmp_path, monkeypatch):
    opened = []
    monkeypatch.setenv("DISPLAY", "")
    monkeypatch.setattr("webbrowser.open", lambda page: opened.append(page) or True)
    async with console(small_config(tmp_path), tmp_path / "runs") as hands:
        state = hands.state
        await hands.sees("SIMULATED BENCH")
        await hands.press("f3")
        await hands.type(NAME)
        await hands.press("down")
        await hands.type("9")
        await hands.press("enter")
        await hands.until(lambda: re.search("Thickness +9 +✗ '9' has no unit", hands.screen))
        await hands.press(*"mm", "enter")
        await hands.sees("Enter measure the standards")
        await hands.idle()

        await hands.press("enter")
        await hands.answer_all()
        tasks = ["Empty the holder", "back by 18 mm", "Return the port", "the metal plate"]
        assert all(task in text for task, text in zip(tasks, hands.asked, strict=True)), hands.asked
        assert state.quality
        assert all(line.startswith("ok: ") for line in state.quality)
        await hands.sees("✓")
        first = state.folder
        assert first.parent == tmp_path / "runs"
        assert re.fullmatch(r"[\w-]+", first.name, re.ASCII)

        await hands.press("down", "down", "r")
        await hands.answer_all()
        assert "plate (TE) will be measured again" in hands.asked[-1]
        assert len(list(first.glob("raw/plate*.old1"))) == len(list(first.glob("raw/plate*.s2p")))

        await hands.press("f5")
        await hands.sees("Enter start")
        hands.asked.clear()
        await hands.press("enter")
        await hands.answer_all(before="Put in the sample")
        assert not any("plate" in text for text in hands.asked)
        await hands.sees("Put in the sample <img src=x onerror=alert(1)>")
        await hands.press("escape")
        await hands.idle()
        await hands.sees("Enter resume")
        assert not list(first.glob("raw/sample*"))
        await hands.press("enter")
        await hands.answer_all()
        await hands.sees("points are valid")
        await hands.until(lambda: hands.screen.count(NAME) == 2)  # the title's, and the result's
        assert_is_the_slab(first)
        stored = (first / "parameters.csv").read_bytes()

        await hands.press("v")
        await hands.sees("Shielding, dB vs GHz")
        await hands.sees("vs θ°")
        await hands.press("v")
        await hands.sees("━measured ╌fitted")
        await hands.press("m")
        await hands.sees("Extract again")
        await hands.type("isotropik")
        await hands.sees("✗ there is no model")
        await hands.type("isotropic")
        await hands.press("tab", *"3ns", "tab", *"9.01mm", "enter")
        await hands.sees("unsaved trial")
        assert state.outcome.result.provenance["calibration"]["gate_s"] == 3e-9
        assert abs(np.median(state.outcome.result["mu"].real) - 1) < 0.02
        await hands.sees("9.01 mm")
        assert not list(first.glob("result*"))
        await hands.press("s")
        await hands.until(lambda: state.outcome.saved_in)
        assert StoredResult.read(first / "result_isotropic_3ns_9-01mm").model.name == "isotropic"
        assert (first / "parameters.csv").read_bytes() == stored

        await hands.press("n")
        await hands.sees("that of")
        await hands.press(*"two", "enter")
        await hands.sees("this is needed")  # the last sample's thickness is not carried over
        await hands.press(*"7mm", "down", "down", "down", "down")
        await hands.until(lambda: hands.app.focused.field.label == "Simulated ε")
        await hands.type("4-0.1j")
        await hands.press("enter")
        await hands.sees("Enter start")
        await hands.idle()
        hands.asked.clear()
        await hands.press("enter")
        await hands.answer_all()
        await hands.until(lambda: state.outcome.folder != first)
        assert not any("plate." in text or "back by" in text for text in hands.asked)
        assert any("copied_from" in each for each in manifest(state.folder)["sweeps"])
        assert_is_the_slab(state.folder, 4 - 0.1j)

        await hands.press("f7")
        await hands.sees("<img src=x")
        await hands.press("space", "down")
        await hands.sees("Re eps vs GHz ━1 ━2")
        await hands.press("o")
        await hands.until(lambda: opened)
        assert opened[0].endswith("_comparison/comparison.html")
        await hands.press("enter")
        await hands.sees("points are valid")
        assert state.outcome.folder == first
        await hands.press("o")
        await hands.until(lambda: opened[1:] == [(first / "report.html").as_uri()])


@asynchronous
async def test_a_run_is_paused_aborted_and_resumed_in_another_console(tmp_path):
    config, runs = small_config(tmp_path), tmp_path / "runs"
    async with console(config, runs) as hands:
        state = hands.state
        await hands.press("f5", "enter")
        await hands.answer_all(before="Put in the sample")
        # The simulated bench is too quick to be caught between two sweeps by a key.
        hands.app.lab.measuring.toggle_pause()
        await hands.answer()
        await hands.sees("PAUSED")
        taken = len(state.done)
        await hands.press("space")
        await hands.until(hands.is_asked)
        assert "the sample (TE) is in the holder" in state.question.instruction
        await hands.press("escape")
        await hands.idle()
        assert len(state.done) == taken < len(state.steps)
        folder = state.folder
        assert f'--out "{folder}" --resume' in hands.app.lab.farewell()
        await hands.press("x")
        await hands.sees("The run is aborted")
        assert state.folder is None
    before = {path: path.read_bytes() for path in folder.glob("raw/*")}

    async with console(config, runs, (160, 48)) as hands:
        await hands.press("f7")
        await hands.sees(f"{taken} of {len(state.steps)}")
        await hands.press("enter")
        await hands.answer_all()
        await hands.sees("points are valid")
        assert any("agrees with its earlier sweep" in each.text for each in hands.state.messages)
    assert list(runs.iterdir()) == [folder]
    assert all(path.read_bytes() == content for path, content in before.items())
    assert_is_the_slab(folder)


@asynchronous
async def test_a_doubtful_standard_is_taken_again_or_kept(tmp_path, monkeypatch):
    show = Hands.show

    def forget_the_plate(self, held, *rest):
        empty = Arrangement(Setup.EMPTY, held.horns)
        show(self, empty if held.setup == Setup.PLATE else held, *rest)

    async with console(small_config(tmp_path), tmp_path / "runs") as hands:
        state = hands.state
        with monkeypatch.context() as patch:
            patch.setattr(Hands, "show", forget_the_plate)
            await hands.press("f4", "enter")
            await hands.answer_all(before="again:")
            await hands.sees("k Enter keep the sweep")
            await hands.answer()
            await hands.answer_all(before="again:")
            assert len(list(state.folder.glob("raw/plate*.old1"))) == 1
            await hands.answer("k")
            await hands.idle()
        assert any(line.startswith("fault: ") for line in state.quality)
        await hands.sees("✗")
        await hands.press("down", "down", "r")
        await hands.answer_all()
        assert all(line.startswith("ok: ") for line in state.quality)

        # The horn moves for the line, so what came after it no longer holds.
        await hands.press("up", "up", "r")
        await hands.answer_all()
        assert {step.setup for step in state.done} == {Setup.LINE}


@asynchronous
async def test_turned_horns_get_their_standards_only_after_the_first_sample(tmp_path):
    changes = {"polarizations": ["TE", "TM"], "poses": [{"theta": 0}]}
    async with console(small_config(tmp_path, changes), tmp_path / "runs") as hands:
        await hands.press("f4", "enter")
        await hands.answer_all()
        assert {step.arrangement.horns for step in hands.state.done} == {"TE"}
        await hands.press("f5", "enter")
        await hands.answer_all(before="Return the port")
        await hands.press("escape")
        await hands.idle()
        taken = hands.state.done
        await hands.press("f4", "r")
        await hands.sees("the horns have been turned")
        assert hands.state.done == taken
