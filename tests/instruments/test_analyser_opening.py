"""Choosing an analyser's driver, by name or by `*IDN?`."""

from contextlib import closing

import pytest

from instruments import wire
from instruments.errors import InstrumentError
from instruments.vna import AUTO, DRIVERS, open_analyser
from tests.instruments.clock import connection_to
from tests.instruments.scripted import Scripted

IDENTITIES = {
    "Keysight Technologies,N5247A,US1,A.10.49.04": "keysight-pna",
    "Agilent Technologies,E8362B,MY1,A.07.50.67": "keysight-pna",
    "Keysight Technologies,P9375A,MY1,A.13.50": "keysight-pna",
    "Agilent Technologies,E5071C,MY1,B.13.01": "keysight-ena",
    "Keysight Technologies,E5071C,MY1,B.14.00": "keysight-ena",
    "Keysight Technologies,N9950B,MY1,A.12.22": "keysight-fieldfox",
    "Agilent Technologies,N9912A,MY1,A.05.33": "keysight-fieldfox",
    "HEWLETT PACKARD,8753E,0,7.74": "hp-8753",
    "HEWLETT PACKARD,8722ES,0,7.74": "hp-8720",
    "CMT, M5180, 23047001, 25.3.1/2": "copper-mountain",
    "Rohde-Schwarz,ZNA67-4Port,1332450064100001,2.73": "rohde-schwarz-znb",
    "Rohde-Schwarz,ZNB20-2Port,1311601062100001,3.12": "rohde-schwarz-znb",
    "Rohde&Schwarz,ZVA67-4Port,1305700204100001,3.80": "rohde-schwarz-zva",
    "ANRITSU,MS4647B,1,V2023.9.1": "anritsu-vectorstar",
    "ANRITSU,MS46522B,1,V2023.9.1,2023.9.1": "anritsu-shockline",
    "ANRITSU,MS46122B,1,V2023.9.1": "anritsu-shockline",
    "LibreVNA,LibreVNA-GUI,2061,1.6.4": "librevna",
    "LibreVNA,LibreVNA-GUI,2061,1.10.0-rc.1": "librevna",
}
STRANGERS = ["ACME,Scope,1,1", "Keysight Technologies,N9020B,1,1", "Rohde&Schwarz,FSW-26,1,1"]
PORT_COUNTS = ["SYST:CAP:HARD:PORT:COUN?", "SERV:PORT:COUN?", "INST:PORT:COUN?", ":SYST:PORT:COUN?"]


@pytest.fixture
def server():
    with Scripted() as server:
        server.script |= dict.fromkeys(PORT_COUNTS, b"+2\n") | {"DEV:CONN?": b"2061\n"}
        yield server


@pytest.mark.parametrize(("identity", "driver"), IDENTITIES.items())
def test_the_name_chooses_the_driver(server, identity, driver):
    server.script["*IDN?"] = server.script["OUTPIDEN"] = f"{identity}\n".encode()
    with closing(open_analyser(AUTO, connection_to(server))) as analyser:
        assert type(analyser) is DRIVERS[driver]
        assert (analyser.identity, analyser.port_count) == (identity, 2)


@pytest.mark.parametrize("driver", [AUTO, *dict.fromkeys(IDENTITIES.values())])
def test_another_instrument_is_only_asked_its_name(server, driver):
    others = [name for name, its in IDENTITIES.items() if driver not in (its, AUTO)]
    asking = "OUTPIDEN" if driver.startswith("hp") else "*IDN?"
    for count, identity in enumerate(STRANGERS + others, start=1):
        server.script[asking] = f"{identity}\n".encode()
        with pytest.raises(InstrumentError, match="check the address") as refusal:
            open_analyser(driver, connection_to(server))
        assert refusal.type is InstrumentError
        assert server.heard == [asking] * count


def test_an_unknown_driver_lists_the_known_ones(server):
    with pytest.raises(InstrumentError, match=r"auto, keysight-pna, .*librevna"):
        open_analyser("pna", connection_to(server))
    assert not server.heard


def test_an_option_that_the_driver_lacks_is_refused(server):
    with pytest.raises(InstrumentError, match="no option 'channel'; it takes none"):
        open_analyser("keysight-pna", connection_to(server, options={"channel": "2"}))
    assert not server.heard


@pytest.mark.parametrize("transport", ["hislip", "socket"])
def test_a_pyvisa_py_without_the_parts_that_bound_a_wait_is_named(benches, monkeypatch, transport):
    """Its session is shown as labctl would find it if those parts had other names."""
    wire_for = wire._wire_for

    def renamed(resource, framing):
        session = resource.visalib.sessions[resource.session]
        with monkeypatch.context() as patch:
            patch.setattr(session, "interface", object())
            return wire_for(resource, framing)

    monkeypatch.setattr(wire, "_wire_for", renamed)
    (warning,) = benches("keysight-pna", wired=False, transport=transport).configured().warnings
    assert "may hang the run" in warning
