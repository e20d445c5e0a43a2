import logging
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from pyvisa.constants import StatusCode

from instruments import wire
from instruments.errors import InstrumentError, PassingFault
from instruments.link import Connection, Framing, Link, finite_number
from tests.instruments.clock import PATIENCE_S, connection_to
from tests.instruments.scripted import SILENCE, Scripted, block, interrupt_next_read, plain_fault


@pytest.fixture
def server():
    with Scripted() as server:
        server.script |= {"A?": b"a\n", "B?": b"b\n"}
        yield server


@pytest.fixture
def link(server):
    with closing(Link(connection_to(server), Framing())) as link:
        yield link


def test_commands_go_ahead_of_their_query_and_are_logged(server, link, caplog):
    with caplog.at_level(logging.DEBUG, "instruments.link"):
        assert link.query("SET 1", "A?") == "a"
    assert server.heard == ["SET 1", "A?"]
    sent, asked, received = (record.getMessage() for record in caplog.records)
    assert "SET 1" in sent
    assert "A?" in asked
    assert "b'a" in received


def test_a_block_may_contain_line_feeds(server, link):
    payload = bytes(range(256)) * 200
    server.script["DATA?"] = block(payload)
    assert link.query_block(len(payload), "DATA?") == payload
    assert link.query("A?") == "a"


@pytest.mark.parametrize(
    "reply", [b"1.0,2.0\n", b"#0abcd\n", b"#1xabcd\n", b"#13abc\n", b"#14abcde\n"]
)
def test_a_malformed_block_is_refused(server, link, reply):
    server.script["DATA?"] = reply
    with pytest.raises(PassingFault, match="DATA"):
        link.query_block(4, "DATA?")
    assert not link.trusted


def test_a_block_that_stops_short_times_out(server, link, clock):
    server.script["DATA?"] = lambda: server.say(b"#14ab") or clock.no_reply()
    with pytest.raises(PassingFault, match="no complete reply to DATA"):
        link.query_block(4, "DATA?")
    assert not link.trusted


@pytest.mark.parametrize(
    "reply",
    [b"what\n", b"nan\n", b"\n", b"\xff\xfe\n", b"0" * 70000],
    ids=["word", "nan", "blank", "binary", "endless"],
)
def test_an_unparsable_reply_is_one_line_naming_the_resource(server, link, reply):
    server.script["N?"] = reply
    with pytest.raises(PassingFault, match="was answered with") as caught:
        link.query_as(finite_number, "N?")
    assert str(caught.value).startswith(server.resource)
    assert "\n" not in str(caught.value)


def test_a_late_reply_never_answers_the_next_query(server):
    with closing(Link(connection_to(server, timeout_s=0.1), Framing())) as link:
        with pytest.raises(PassingFault, match=r"no complete reply to SLOW\?"):
            link.query("SLOW?")
        with pytest.raises(InstrumentError, match="earlier exchange"):
            link.query("A?")
    assert "A?" not in server.heard


def test_an_interrupted_link_refuses_queries_but_sends_a_stop(server, link, monkeypatch):
    interrupt_next_read(monkeypatch, lambda: True)
    with pytest.raises(KeyboardInterrupt):
        link.query("A?")
    with pytest.raises(InstrumentError, match="earlier exchange"):
        link.query("B?")
    link.send_stop("STOP")
    link.close()
    assert server.hears("STOP")


def test_a_stop_gets_through_after_the_peer_hangs_up(server, link):
    link.query("A?")
    server.hang_up()
    with pytest.raises(InstrumentError):
        link.query("A?")
    link.send_stop("STOP")
    assert server.hears("STOP")
    assert not link.trusted


def test_reconnecting_needs_the_known_answer(link):
    with pytest.raises(InstrumentError):
        link.reconnect("A?", "another instrument")
    assert not link.trusted
    link.reconnect("A?", "a")
    assert link.query("B?") == "b"


def test_threads_get_their_own_replies(link):
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(link.query, ["A?", "B?"] * 50)) == ["a", "b"] * 50


def test_closing_one_link_leaves_another_open(server, link):
    other = Link(connection_to(server), Framing())
    other.close()
    other.close()
    assert link.query("A?") == "a"
    with pytest.raises(InstrumentError, match="closed"):
        other.query("A?")


def test_a_refusing_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        resource = f"TCPIP0::127.0.0.1::{unheard.getsockname()[1]}::SOCKET"
        with (
            pytest.raises(InstrumentError, match="check the address"),
            closing(Link(Connection(resource, timeout_s=0.5), Framing())) as link,
        ):
            link.query("A?")


@pytest.mark.parametrize("resource", ["", "analyser", "TCPIP0::::5025::SOCKET"])
def test_a_malformed_resource(resource):
    with plain_fault("not a VISA resource"):
        Link(Connection(resource), Framing())


def test_a_socket_that_is_not_accepted_in_time_is_explained_in_words(monkeypatch):
    """On Windows, PyVISA-py takes a refused connection for one that is not answered."""
    monkeypatch.setattr("pyvisa_py.tcpip.TCPIPSocketSession._connect", never_accepted)
    with pytest.raises(PassingFault, match=r"cannot connect \(nothing accepted the connection"):
        Link(Connection("TCPIP0::127.0.0.1::1::SOCKET"), Framing())


def never_accepted(session):
    session.interface = socket.socket()
    return StatusCode.error_timeout


def test_a_missing_serial_port(tmp_path):
    with pytest.raises(InstrumentError, match="cannot connect"):
        Link(Connection(f"ASRL{tmp_path / 'absent'}::INSTR"), Framing())


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"visa_library": "@absent"}, "VISA library"),
        ({"timeout_s": 0.0}, "time-out"),
        ({"timeout_s": float("inf")}, "time-out"),
        ({"baud_rate": 0}, "baud rate"),
        ({"parity": "mark"}, "parity; choose from none, even, odd"),
        ({"data_bits": 9}, "data_bits"),
        ({"stop_bits": 3}, "stop_bits"),
        ({"flow_control": "dtr"}, "flow_control"),
        ({"write_termination": "\\n"}, "write_termination"),
        ({"read_termination": ""}, "read_termination"),
        ({"read_termination": "\n\n"}, "read_termination"),
    ],
)
def test_unusable_options(server, options, complaint):
    with plain_fault(complaint):
        Link(connection_to(server, **options), Framing())


@pytest.fixture(params=["socket", "serial", "vendor's socket"])
def patient(request, server, monkeypatch):
    """A link over each kind of byte stream, whose time-out no test would wait for."""
    resource = server.resource
    if request.param == "serial":
        if os.name == "nt":
            pytest.skip("Windows takes no URL for a serial port")
        resource = f"ASRLsocket://127.0.0.1:{server.port}::INSTR"
    elif request.param == "vendor's socket":
        monkeypatch.setattr(wire, "_wire_for", lambda opened, _: wire._VendorSocketWire(opened))
    with (
        closing(Link(Connection(resource, timeout_s=60), Framing())) as link,
        ThreadPoolExecutor() as pool,
    ):
        link.pool = pool
        yield link
        link.interrupt()


def test_a_blocked_query_lets_a_stop_pass_and_can_be_interrupted(server, patient):
    blocked = patient.pool.submit(patient.query, "SLOW?")
    assert server.hears("SLOW?")
    patient.send_stop("STOP")
    assert server.hears("STOP")
    assert not blocked.done()
    patient.interrupt()
    with plain_fault("interrupted"):
        blocked.result(timeout=PATIENCE_S)
    patient.send_stop("AGAIN")
    assert server.hears("AGAIN")
    patient.reconnect("A?", "a")
    assert patient.query("B?") == "b"


def test_a_reply_in_slow_pieces_loses_nothing(server, patient):
    def dribble(data):
        for start in range(0, len(data), 4):
            server.say(data[start : start + 4])
            time.sleep(0.06)
        return SILENCE

    server.script["LINE?"] = lambda: dribble(b"12.345\n")
    server.script["DATA?"] = lambda: dribble(block(b"ab\ncd\n"))
    assert patient.query("LINE?") == "12.345"
    assert patient.query_block(6, "DATA?") == b"ab\ncd\n"


def test_an_interruption_between_queries_is_not_lost(server, link):
    link.interrupt()
    assert not link.trusted
    with plain_fault("interrupted"):
        link.query("A?")
    assert server.heard == []


def test_a_peer_that_hangs_up_is_noticed_before_the_time_out(server):
    server.script["BYE?"] = lambda: server.hang_up() or SILENCE
    with (
        closing(Link(Connection(server.resource, timeout_s=60), Framing())) as link,
        pytest.raises(PassingFault, match="connection failed"),
    ):
        link.query("BYE?")


def test_the_reply_to_a_stop_never_answers_a_query(server, link):
    server.script["STOP"] = b"OK\n"
    with link.exchange("A?") as lines:
        link.send_stop("STOP", "STOP", replies=2)
        assert next(lines) == "a"
    assert [link.query("B?"), link.query("A?")] == ["b", "a"]


def test_a_stop_takes_a_second_session_where_one_cannot_be_shared(server, monkeypatch):
    monkeypatch.setattr(wire, "_wire_for", lambda opened, _: wire.Wire(opened))
    server.script["SLOW?"] = lambda: server.hears("STOP") and b"late\n"
    with (
        closing(Link(connection_to(server), Framing())) as link,
        ThreadPoolExecutor() as pool,
    ):
        blocked = pool.submit(link.query, "SLOW?")
        assert server.hears("SLOW?")
        link.send_stop("STOP")
        assert blocked.result() == "late"
        assert not link.trusted


def test_a_guard_withholds_its_message_and_spoils_nothing(server, link):
    def refuse():
        raise InstrumentError("no")

    with plain_fault("no"):
        link.send("GO", guard=refuse)
    assert link.query("A?") == "a"
    assert server.heard == ["A?"]


def test_listening_takes_silence_calmly(server, link):
    assert not link.listen(0.05, bool)
    link.send("A?", "B?")
    assert link.listen(PATIENCE_S, "b".__eq__)
    assert link.query("A?") == "a"


def test_terminators_can_be_overridden():
    with Scripted(terminator=b"\r") as server:
        server.script["A?"] = b"a\0"
        connection = connection_to(server, write_termination="\r", read_termination="\0")
        with closing(Link(connection, Framing())) as link:
            assert link.query("A?") == "a"


def test_serial_settings_can_be_overridden(server):
    if os.name == "nt":
        pytest.skip("Windows takes no URL for a serial port")
    connection = Connection(
        f"ASRLsocket://127.0.0.1:{server.port}::INSTR",
        baud_rate=4800,
        data_bits=7,
        parity="even",
        stop_bits=2,
        flow_control="xon-xoff",
    )
    with closing(Link(connection, Framing(flow_control="rts-cts"))) as link:
        opened = link._wire._resource
        port = opened.visalib.sessions[opened.session].interface
        assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == (4800, 7, "E", 2)
        assert (port.xonxoff, port.rtscts) == (True, False)
