"""Transcripts hold every byte, are left beside a fault, and can be replayed."""

import json
import re
from contextlib import closing
from itertools import zip_longest

import pytest

from instruments import positioner, vna
from instruments.errors import InstrumentError, PassingFault
from instruments.link import Connection, Framing, Link
from instruments.sim.replay import SimulatedReplay
from labctl.bench.driving import transcript as transcripts
from labctl.bench.driving.transcript import Transcript, transcript
from labctl.bench.running.runner import acquire
from labctl.errors import InputError
from labctl.version import __version__
from tests.benches import Watcher, small_bench
from tests.cli.invoking import invoked
from tests.instruments.scripted import SILENCE, Scripted, block
from tests.replaying import read_transcript, replay
from tests.support import ROOT, save_yaml

KEPT = sorted(path for path in (ROOT / "tests" / "transcripts").iterdir() if path.suffix != ".md")
PAIRS = [
    (analyser or "keysight-pna", controller or "newport-esp301")
    for analyser, controller in zip_longest(vna.DRIVERS, positioner.DRIVERS)
]


def quick_bench(*drivers):
    content = small_bench(*drivers)
    content["sweep"]["points"] = 21
    del content["axes"]["arm"]
    content["controllers"].pop("two", None)
    return content


def recorded_run(folder, content):
    with transcript(log := folder / "wire.log"):
        acquire(save_yaml(folder / "bench.yaml", content), folder / "run", Watcher())
    (recording,) = read_transcript(log)
    return recording


def sweeps_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("raw/*")}


@pytest.mark.parametrize(("analyser", "controller"), PAIRS)
def test_a_whole_run_is_replayed_to_the_last_digit(tmp_path, analyser, controller):
    replay(recorded_run(tmp_path, quick_bench(analyser, controller)), tmp_path / "again")
    assert len(sweeps_in(tmp_path / "run")) > 5
    assert sweeps_in(tmp_path / "again") == sweeps_in(tmp_path / "run")


def test_moves_that_take_time_and_a_lost_connection_are_replayed(tmp_path):
    content = quick_bench("keysight-ena", "zaber")
    content["poses"][1]["theta"] = 12
    content["simulation"]["time_scale"] = 0.1
    content["simulation"]["faults"] = [
        {"instrument": "analyser", "fault": "dropped_connection", "after": 200}
    ]
    recording = recorded_run(tmp_path, content)
    assert recording.said("analyser", "failed")
    replay(recording, tmp_path / "again")
    assert sweeps_in(tmp_path / "again") == sweeps_in(tmp_path / "run")


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.name)
def test_a_kept_transcript_ends_as_it_did(tmp_path, path):
    for number, recording in enumerate(read_transcript(path)):
        replay(recording, tmp_path / str(number))


def test_a_replay_takes_more_or_fewer_polls_but_no_other_command():
    said = ["GO", "P?", "1", "P?", "1", "P?", "1", "N?", "x", "P?", "2", "P?", "2.1", "ON", "STOP"]
    events = [("sent" if x[0].isupper() else "read", f"{x}\n".encode()) for x in said]
    with (
        SimulatedReplay(events) as server,
        closing(Link(Connection(server.resource), Framing())) as link,
    ):
        replies = [link.query("GO", "P?"), *map(link.query, ["N?", "P?", "N?"])]
        assert (replies, server.unexpected) == (["1", "x", "2", "x"], [])
        assert link.query("ON", "GO", "P?") == "2.1"
    assert server.unexpected == [r"b'GO\n' came where the transcript has b'STOP\n'"]
    assert server.unasked == [b"STOP\n"]


def test_every_byte_and_time_out_is_recorded_under_the_versions(tmp_path):
    payload = bytes(range(256))
    with transcript(log := tmp_path / "wire.log"), Scripted() as server:
        server.script |= {
            "DATA?": block(payload),
            "TEXT?": b"1.0,2.0\n",
            "HALF?": b"12.",
            "X": SILENCE,
        }
        connection = Connection(server.resource, timeout_s=0.3, baud_rate=4800)
        connection = Transcript("check").listening_to("analyser", connection)
        with closing(Link(connection, Framing())) as link:
            link.send("X")
            link.query_block(256, "DATA?")
            with pytest.raises(PassingFault):
                link.query_block(4, "TEXT?")
        with closing(Link(connection, Framing())) as link, pytest.raises(PassingFault):
            link.query("HALF?")
    (recording,) = read_transcript(log)
    assert b"".join(recording.said("analyser", "sent")) == b"X\nDATA?\nTEXT?\nHALF?\n"
    assert b"".join(recording.said("analyser", "read")) == block(payload) + b"1.0,2.0\n12."
    assert recording.events[-2][1:] == ("timeout", "0.3 s")
    assert re.search("PyVISA-py.*baud_rate=4800", recording.said("analyser", "opened")[0])
    heading = json.loads(log.read_text(encoding="utf-8").splitlines()[0])
    assert (heading["format"], heading["versions"]["labctl"]) == (1, __version__)
    assert heading["system"]
    assert {"python", "pyvisa", "pyvisa-py"} < heading["versions"].keys()


def stalling_bench(folder):
    content = quick_bench()
    content["simulation"]["faults"] = [{"instrument": "one", "fault": "limit_switch", "after": 3}]
    return save_yaml(folder / "bench.yaml", content)


def test_a_fault_leaves_its_exchanges_beside_the_run_and_they_repeat_it(tmp_path):
    done = invoked("run", stalling_bench(tmp_path), "--out", tmp_path / "run")
    (path,) = tmp_path.glob("run-fault-*.log")
    assert done.exit_code == 3
    assert done.stderr.endswith(f". The last exchanges are in {path}\n")
    (recording,) = read_transcript(path)
    assert recording.ending in done.stderr
    replay(recording, tmp_path / "again")


def test_only_the_last_exchanges_are_kept_and_no_file_is_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(transcripts, "_KEPT_EVENTS", 3)
    record = Transcript("run")
    record.add("analyser", "sent", b"*IDN?\n")
    for number in range(10):
        record.add("table", "sent", b"%d" % number)
    for _ in range(2):
        record.saved(InstrumentError("stalled"), tmp_path / "run")
    first, _ = (read_transcript(path)[0] for path in tmp_path.iterdir())
    assert first.said("table", "sent") == [b"7", b"8", b"9"]
    assert (first.said("table", "dropped"), first.said("analyser", "sent")) == ([7], [b"*IDN?\n"])
    with pytest.raises(InputError, match="only the whole"):
        replay(first, tmp_path / "again")


def test_a_fault_is_still_told_if_its_exchanges_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    told = Transcript().saved(InstrumentError("stalled"), tmp_path / "file" / "run")
    assert str(told).startswith("stalled. The last exchanges cannot be written")
