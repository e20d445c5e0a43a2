"""GPIB instruments behind a Prologix adapter."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
import pyvisa

import labctl
from instruments import prologix
from instruments.errors import PassingFault
from instruments.link import Connection, Framing, Link
from instruments.positioner import open_positioner
from instruments.sim import SimulatedAxis
from instruments.sim.analysers import ANALYSERS
from instruments.sim.positioners import POSITIONERS
from instruments.sim.prologix import SimulatedPrologix
from instruments.vna import open_analyser
from labctl.bench.config import ConfigFile
from labctl.bench.virtual import VirtualBench
from labctl.errors import InputError
from tests.benches import EPS, small_bench
from tests.instruments.analyser_bench import HP8720, HP8753, PNA, SETTINGS, NumberedScene
from tests.instruments.clock import PATIENCE_S, wait_until
from tests.instruments.other_clients import client
from tests.instruments.scripted import Scripted
from tests.support import errors_in_sd


def through(adapter, timeout_s=PATIENCE_S):
    return Connection("GPIB0::16::INSTR", adapter=adapter.resource, timeout_s=timeout_s)


@pytest.mark.parametrize("transport", ["socket", "serial"])
def test_a_sweep_that_outlasts_the_adapters_patience_is_waited_for(monkeypatch, transport):
    if transport == "serial" and os.name == "nt":
        pytest.skip("no pseudo-terminals")
    monkeypatch.setattr(prologix, "_LONGEST_LISTEN_S", 0.05)
    scene = NumberedScene(2)
    adapter = SimulatedPrologix({"16": ANALYSERS[HP8720](scene, time_scale=10)})
    adapter.transport = transport
    with adapter, closing(open_analyser(HP8720, through(adapter))) as analyser:
        analyser.configure(SETTINGS, (2,))
        began, sweep = time.monotonic(), analyser.sweep()
        assert time.monotonic() - began > 0.1
    np.testing.assert_allclose(sweep.values, scene.ratios((2,)), rtol=1e-6)
    assert adapter.saves == 0
    assert not adapter.devices["16"].is_remote


def test_a_whole_run(tmp_path):
    content = small_bench(HP8753) | {"axes": {}, "controllers": {}, "poses": [0]}
    analyser = VirtualBench(ConfigFile.of(content).config).servers["analyser"]
    adapter = SimulatedPrologix({"16": analyser})
    adapter.single_client = False  # for the simulated operator's hands
    with adapter:
        _, host, port, _ = adapter.resource.split("::")
        content["analyser"]["resource"] = "GPIB0::16::INSTR"
        content["analyser"]["adapter"] = f"PRLGX-TCPIP0::{host}::{port}::INTFC"
        result = labctl.run(content, out=tmp_path / "run")
    assert errors_in_sd(result, {"eps": EPS}).max() < 6
    assert adapter.needless_reads == 0


def test_special_characters_reach_the_instrument_and_a_reconnection_clears_it():
    with (
        SimulatedPrologix({"16": ANALYSERS[PNA](NumberedScene(4))}) as adapter,
        closing(Link(through(adapter), Framing())) as link,
    ):
        name = link.query("*IDN?")
        link.send("DISP:WIND1:TRAC1:TITL:DATA 'a++b'", "*OPC?")
        link.reconnect("*IDN?", name)
        assert "a++b" in link.query("CALC1:PAR:CAT:EXT?")


@pytest.mark.parametrize("driver", ["ets-2090", "innco"])
def test_a_stop_reaches_a_turntable_in_mid_move(driver):
    table = SimulatedAxis(speed=1)
    with ExitStack() as stack:
        adapter = stack.enter_context(SimulatedPrologix({"16": POSITIONERS[driver]({1: table})}))
        positioner = stack.enter_context(closing(open_positioner(driver, through(adapter))))
        positioner.prepare(1)
        moving = stack.enter_context(ThreadPoolExecutor()).submit(positioner.move, 1, 90, 0.1)
        wait_until(lambda: table.moving or moving.done())
        positioner.stop()
        assert moving.exception(PATIENCE_S)
        wait_until(lambda: not table.moving)
    assert table.position < 45


def test_something_else_at_the_adapters_address_is_named():
    with Scripted() as other, pytest.raises(PassingFault, match="no Prologix adapter answers"):
        Link(through(other, timeout_s=0.1), Framing())


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"analyser.adapter": "{}"}, "adapter: an adapter leads only to GPIB"),
        ({"analyser.adapter": "COM3"}, "write it like ASRL3::INSTR"),
        (
            {
                **{"analyser.adapter": "{}", "analyser.resource": "GPIB0::16::INSTR"},
                **{"controllers.one.adapter": "{}", "controllers.one.resource": "GPIB0::8::INSTR"},
            },
            "give each instrument an adapter of its own",
        ),
    ],
)
def test_an_adapter_that_cannot_serve_is_refused(tmp_path, keys, complaint):
    with SimulatedPrologix({}) as adapter, pytest.raises(InputError, match=complaint):
        labctl.run(
            small_bench(),
            out=tmp_path / "run",
            keys={key: value.format(adapter.resource) for key, value in keys.items()},
        )


def test_pyvisa_pys_own_client_gets_through_the_simulator():
    client("pyvisa_py.prologix")
    with SimulatedPrologix({"16": ANALYSERS[HP8753](NumberedScene(2))}) as adapter:
        _, host, port, _ = adapter.resource.split("::")
        manager = pyvisa.ResourceManager("@py")
        with (
            manager.open_resource(f"PRLGX-TCPIP7::{host}::{port}::INTFC"),
            manager.open_resource("GPIB7::16::INSTR") as analyser,
        ):
            analyser.write("STAR +2.5E+9")
            assert float(analyser.query("STAR?")) == 2.5e9
