"""Analysers as a lab leaves them: gates on, RF off, calibrated, or of a neighbouring model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from instruments import vna
from instruments.sim.analysers import ANALYSERS
from instruments.sim.scene import Waves
from instruments.sim.vna.pna import SimulatedStreamline
from instruments.vna.switch_terms import is_raw
from labctl.bench.config.analyser import SweepSpec
from tests.instruments.analyser_bench import (
    CMT,
    ENA,
    FIELDFOX,
    HP,
    HP8720,
    HP8753,
    LIBRE,
    PNA,
    SETTINGS,
    SHOCKLINE,
    VECTORSTAR,
    ZNB,
    ZVA,
    NumberedScene,
    only,
)
from tests.instruments.scripted import SILENCE, once, plain_fault

UNCHANGED = replace(SETTINGS, power_dbm=None)
ON_AN_ENA_TRACE = {
    "CALC1:FILT:TIME:STAT": "ON",
    "CALC1:TRAN:TIME:STAT": "ON",
    "CALC1:CORR:EDEL:TIME": "15e-9",
    "CALC1:CORR:OFFS:PHAS": "90",
    "CALC1:MATH:FUNC": "DIV",
    "CALC1:CONV:STAT": "ON",
}
ON_AN_ANRITSU_TRACE = {
    "CALC1:TRAN:TIM:GATE": "ON",
    "CALC1:TRAN:TIM:TYP": "BAND",
    "CALC1:MATH:DISP": "DMM",
    "CALC1:SMO": "ON",
    "CALC1:CONV": "ON",
}
ON_A_TRACE = {
    ENA: ON_AN_ENA_TRACE,
    CMT: ON_AN_ENA_TRACE,
    SHOCKLINE: ON_AN_ANRITSU_TRACE,
    VECTORSTAR: ON_AN_ANRITSU_TRACE,
}


@pytest.fixture
def bench(benches, driver):
    return benches(driver, ports=2)


def lacks(bench, clock, *queries):
    """Have the firmware reject these queries, by silence and an entry in the error queue."""

    def reject():
        bench.wire.script["SYST:ERR?"] = once(b'-113,"Undefined header"\n')
        return clock.no_reply()

    bench.wire.script |= dict.fromkeys(queries, reject)


@only(*ON_A_TRACE)
def test_data_are_raw_whatever_is_on_the_screen(bench, driver, caplog):
    settings = ON_A_TRACE[driver]
    bench.panel("CALC1:PAR:COUN 6")
    for trace in 3, 6:  # the second is borrowed only for the switch terms
        bench.panel(f"CALC1:PAR{trace}:SEL", *(f"{x} {value}" for x, value in settings.items()))
    asking = [x for n in (1, 3, 6) for x in (f"CALC1:PAR{n}:SEL", *(f"{h}?" for h in settings))]
    found = bench.panel(*asking)
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    assert analyser.switch_terms((2, 1)) is not None
    analyser.close()
    assert bench.panel(*asking) == found
    assert not caplog.text


@only(ENA, SHOCKLINE)
def test_a_gate_switched_on_during_the_run_is_named(bench, driver):
    analyser = bench.configured()
    bench.panel("CALC1:PAR2:SEL", f"{next(iter(ON_A_TRACE[driver]))} ON")
    with plain_fault("trace 2 is not raw data.*gate"):
        analyser.sweep()


@pytest.mark.parametrize(
    ("driver", "switch"),
    [
        (PNA, "SENS1:CORR:EXT"),
        (PNA, "CALC1:FSIM:STAT"),
        (ENA, "SENS1:CORR:EXT"),
        (CMT, "CALC1:FSIM:STAT"),
        (ZVA, "CALC1:TRAN:VNET:SEND:DEEM2"),
        (VECTORSTAR, "CALC1:FSIM:NETW"),
    ],
)
def test_port_extensions_and_fixtures_are_bypassed(bench, switch):
    bench.panel(f"{switch} ON")
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    analyser.close()
    assert bench.panel(f"{switch}?") == ["1"]


def test_keysights_factory_correction_is_switched_off_and_on_again(benches, monkeypatch):
    monkeypatch.setitem(ANALYSERS, PNA, SimulatedStreamline)
    bench = benches(PNA, ports=2)
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    assert analyser.switch_terms((2, 1)) is not None
    analyser.close()
    assert bench.panel("SYST:FCOR:CHAN:COUP?", "SYST:FCOR:CHAN:RFR?") == ["AUTO", "1"]


@only(PNA, ENA, ZNB, ZVA, SHOCKLINE, VECTORSTAR)
def test_sweeps_that_are_corrected_for_the_switch_get_no_switch_terms(bench):
    bench.simulator.factory_corrected = True
    assert bench.configured().switch_terms((2, 1)) is None


@pytest.mark.parametrize("match", [0.0, 0.05, 0.3])
@pytest.mark.parametrize("loss", [1.0, 0.1])
def test_the_test_of_raw_data_sees_the_switch_even_on_a_well_matched_thru(match, loss):
    random = np.random.default_rng(3)
    s11, s22, s21, term = np.exp(2j * np.pi * random.random((4, 201))) * [
        [match + 1e-3],
        [match],
        [loss],
        [0.05],
    ]
    b2 = s21 / (1 - s22 * term)
    ratios = np.column_stack([b2, s11 + s21 * term * b2])
    noisy = ratios + 2e-5 * (random.normal(size=(201, 2, 2)) @ [1, 1j])
    assert is_raw(np.column_stack([ratios, s21]), noisy, term)
    assert not is_raw(np.column_stack([s21, s11, s21]), noisy, term)
    assert not is_raw(1.1 * np.column_stack([ratios, s21]), noisy, term)


@only(ZNB)
def test_averaging_is_complex_whatever_the_user_chose(bench):
    bench.panel("SENS1:AVER:MODE FLAT")
    bench.scene.growth = 1j
    analyser = bench.configured(settings=replace(SETTINGS, averages=2))
    values = analyser.sweep().values
    np.testing.assert_allclose(
        values, np.mean([bench.scene.ratios((1, 2), k) for k in (-1, -2)], 0)
    )
    analyser.close()
    assert bench.panel("SENS1:AVER:MODE?") == ["FLAT"]


@only(PNA, ENA, CMT, ZNB, ZVA, HP8753)
def test_rf_that_is_off_is_named_and_left_off(bench):
    analyser = bench.configured()
    output = "SOUP" if bench.driver == HP8753 else "OUTP"
    bench.panel(f"{output} OFF")
    with plain_fault("RF output is off"):
        analyser.sweep()
    with plain_fault("RF output is off"):
        analyser.configure(SETTINGS, (1, 2))
    analyser.close()
    assert bench.panel(f"{output}?") == ["0"]


@only(PNA, ENA, CMT, ZNB, ZVA, SHOCKLINE, VECTORSTAR)
def test_a_slow_sweep_is_given_the_time_that_the_analyser_states(bench):
    bench.panel("SENS1:SWE:TIME 1200" if "anritsu" not in bench.driver else "SENS1:SWE:TIM 1200")
    analyser = bench.configured()
    assert 1200 < analyser._setup.sweep_limit_s < 10 * 1200


@only(ZNB)
def test_a_senseless_sweep_time_does_not_make_the_wait_endless(bench):
    bench.wire.script["SENS1:SWE:TIME?"] = b"9.91E37\n"
    assert bench.configured()._setup.sweep_limit_s < 1


@only(*ANALYSERS)
def test_the_power_can_be_left_alone(bench):
    analyser = bench.open()
    level = vna.configure(analyser, UNCHANGED, (1, 2)).power_dbm
    analyser.sweep()
    assert level == bench.simulator._model.preset.power_dbm == bench.scene.stimulus.power_dbm
    assert not [x for x in bench.wire.heard if ("POW" in x or "LVL" in x) and "?" not in x]


@only(PNA)
def test_uncoupled_ports_each_get_the_power_and_then_their_own(bench):
    bench.panel("SOUR1:POW:COUP OFF", "SOUR1:POW1 12", "SOUR1:POW2 10")
    analyser = bench.configured()
    assert [float(x) for x in bench.panel("SOUR1:POW1?", "SOUR1:POW2?")] == [-5, -5]
    analyser.close()
    assert [float(x) for x in bench.panel("SOUR1:POW1?", "SOUR1:POW2?")] == [12, 10]


@only(SHOCKLINE)
def test_a_power_that_is_a_word_can_only_be_left_alone(bench, caplog):
    for port in 1, 2:
        bench.wire.script[f":SOUR1:POW:PORT{port}?"] = b"HIGH\n"
        bench.wire.script[f":SOUR1:POW:PORT{port} HIGH"] = SILENCE
    analyser = bench.open()
    with plain_fault("HIGH and not in dBm.*power: unchanged"):
        analyser.configure(SETTINGS, (1, 2))
    assert analyser.configure(UNCHANGED, (1, 2)) == UNCHANGED
    bench.assert_fresh(analyser.sweep())
    analyser.close()
    assert not caplog.text


@pytest.mark.parametrize(("given", "level"), [("Unchanged", None), ("-3 dBm", -3), (..., 0)])
def test_a_config_can_leave_the_power_unchanged(given, level):
    content = {"start": "8 GHz", "stop": "12 GHz", "points": 11}
    content |= {} if given is ... else {"power": given}
    assert SweepSpec.model_validate(content).settings().power_dbm == level


class CalibratedScene(NumberedScene):
    """Its corrected S is twice the raw ratios."""

    def __call__(self, stimulus):
        waves = super().__call__(stimulus)
        corrected = 2 * self.ratios(range(1, self.ports + 1)) if stimulus.corrected else None
        return Waves(waves.incident, waves.scattered, corrected)


@only(*ANALYSERS)
def test_the_analysers_own_calibration_can_be_kept(benches, driver, caplog):
    bench = benches(driver, ports=2, scene=CalibratedScene)
    raw = partial(bench.scene.ratios, (1, 2)) if driver == FIELDFOX else bench.expected
    analyser = bench.open()
    with plain_fault("its correction is off"):
        vna.configure(analyser, SETTINGS, (1, 2), keep_correction=True)
    analyser.close()

    bench.simulator.calibrate(SETTINGS.start_hz, SETTINGS.stop_hz, SETTINGS.points)
    analyser = bench.open()
    with plain_fault("goes outside that band"):
        vna.configure(analyser, replace(SETTINGS, stop_hz=5.5e9), (1, 2), keep_correction=True)
    vna.configure(analyser, replace(SETTINGS, points=21), (1, 2), keep_correction=True)
    assert "interpolate" in "".join(analyser.warnings)
    analyser.configure(SETTINGS, (1, 2))
    bench.assert_fresh(analyser.sweep())
    vna.configure(analyser, SETTINGS, (1, 2), keep_correction=True, as_found=["power_dbm"])
    np.testing.assert_allclose(analyser.sweep().values, 2 * raw(), rtol=1e-5)
    assert analyser.switch_terms((2, 1)) is None
    assert bench.scene.stimulus.power_dbm == 0
    assert [each for each in analyser.warnings if "ramp" not in each] == []
    analyser.close()
    assert not caplog.text


@pytest.mark.parametrize(
    ("driver", "meddling"),
    [(PNA, "SENS1:CORR OFF"), (CMT, "SENS1:CORR:STAT OFF"), (LIBRE, "VNA:CAL:RESET")],
)
def test_a_kept_calibration_that_goes_off_is_noticed(bench, meddling):
    bench.simulator.single_client = False
    bench.simulator.calibrate(SETTINGS.start_hz, SETTINGS.stop_hz, SETTINGS.points)
    analyser = bench.open()
    vna.configure(analyser, SETTINGS, (1, 2), keep_correction=True)
    bench.panel(meddling)
    with plain_fault("nobody else"):
        analyser.sweep()


def test_an_older_plug_in_is_not_asked_for_what_it_cannot_do():
    class PlugIn:
        identity = "HP8510C"

        def configure(self, settings, ports):
            return settings

    assert vna.configure(PlugIn(), SETTINGS, (1, 2)) == SETTINGS
    with plain_fault("give a power"):
        vna.configure(PlugIn(), UNCHANGED, (1, 2))
    with plain_fault("own calibration"):
        vna.configure(PlugIn(), SETTINGS, (1, 2), keep_correction=True)


@pytest.mark.parametrize(
    ("driver", "identity"),
    [
        *((ZNB, f"Rohde-Schwarz,{x}-2Port,1,1.3") for x in ("ZNL6", "ZNLE6", "ZNC3", "ZND")),
        *((ZVA, f"Rohde&Schwarz,{x}-2Port,1,3.6") for x in ("ZVB20", "ZVT8")),
        *(
            (ENA, f"Agilent Technologies,{x},1,A.1")
            for x in ("E5071B", "E5072A", "E5063A", "E5061B")
        ),
        (PNA, "Agilent Technologies,E8358A,1,A.03.53"),
        (VECTORSTAR, "ANRITSU,ME7838A,1,V2"),
    ],
)
def test_a_related_model_works_by_name_with_a_warning(bench, driver, identity):
    bench.wire.script["*IDN?"] = f"{identity}\n".encode()
    with plain_fault(f"write driver: {driver} "):
        bench.open(vna.AUTO)
    analyser = bench.configured()
    (warning,) = analyser.warnings
    assert identity in warning
    bench.assert_fresh(analyser.sweep())


@only(ZVA)
def test_a_zvl_is_put_into_its_network_mode_and_back(bench):
    mode = [b"SAN\n"]
    bench.wire.script |= {
        "*IDN?": b"Rohde&Schwarz,ZVL-6,1,3.3\n",
        "INST?": lambda: mode[-1],
        "*OPC?": once(b"1\n"),
        "INST NWA": lambda: mode.append(b"NWA\n") or SILENCE,
        "INST SAN": lambda: mode.append(b"SAN\n") or SILENCE,
    }
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    analyser.close()
    assert bench.wire.heard.index("INST NWA") < bench.wire.heard.index("INIT1:CONT?")
    assert mode[-1] == b"SAN\n"


@pytest.mark.parametrize(
    ("driver", "identity", "queries"),
    [
        (ZNB, "Rohde-Schwarz,ZNLE6-2Port,1,1.3", ["FORM:BORD?", "SENS1:AVER:MODE?"]),
        (
            PNA,
            "Agilent Technologies,E8362C,1,A.09.42",
            ["SYST:CAP:HARD:PORT:COUN?", "SENS1:AVER:MODE?", "CALC1:X?", "CALC1:PAR:CAT:EXT? DEF"],
        ),
        (
            PNA,
            "Agilent Technologies,N5230A,1,A.07",
            ["SYST:CAP:HARD:PORT:COUN?", "SOUR1:POW3?", "SOUR1:POW4?"],
        ),
        (
            SHOCKLINE,
            "ANRITSU,MS46322A,1,V1",
            [":CALC1:TRANSFORM:TIME:GATE:STATE?", ":SENS1:SWE:TIME?"],
        ),
    ],
)
def test_older_firmware_is_not_blamed_on_the_cable(bench, clock, caplog, identity, queries):
    bench.wire.script["*IDN?"] = f"{identity}\n".encode()
    lacks(bench, clock, *queries)
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    analyser.close()
    assert all(bench.wire.heard.count(query) <= 1 for query in queries)
    assert not caplog.text


@pytest.mark.parametrize(
    ("driver", "header"),
    [(ENA, ":CALC1:FILT:TIME:STAT"), (PNA, "CALC1:FSIM:STAT"), (FIELDFOX, "CORR:EXT")],
)
def test_a_gate_or_fixture_that_cannot_be_switched_off_is_named(bench, clock, header):
    lacks(bench, clock, f"{header}?")
    (warning,) = bench.configured().warnings
    assert f"control: {header}. Check on its screen" in warning


@only(*ANALYSERS)
def test_firmware_that_knows_every_command_brings_no_warning(bench):
    assert not bench.configured(settings=replace(SETTINGS, if_bandwidth_hz=30)).warnings


@only(*ANALYSERS)
def test_a_kept_calibration_keeps_its_power_and_bandwidth_or_names_both(bench):
    bench.simulator.calibrate(SETTINGS.start_hz, SETTINGS.stop_hz, SETTINGS.points)
    bench.simulator._channel.configure(if_bandwidth_hz=10, power_dbm=-15)
    analyser, both = bench.open(), ["power_dbm", "if_bandwidth_hz"]
    kept = vna.configure(analyser, SETTINGS, (1, 2), keep_correction=True, as_found=both)
    assert (kept.power_dbm, kept.if_bandwidth_hz, analyser.warnings) == (-15, 10, [])
    vna.configure(analyser, SETTINGS, (1, 2), keep_correction=True)
    bandwidth, power = analyser.warnings[:2]
    assert "is 1000 Hz, but the analyser was set to 10 Hz" in bandwidth
    assert "is -5 dBm, but the analyser was set to -15 dBm" in power


@only(*HP)
def test_an_hp_that_sweeps_in_a_ramp_says_how_to_step(bench):
    (warning,) = bench.configured().warnings
    assert "if_bandwidth: 30 Hz" in warning
    assert "more than 0.165 s" in warning
    bench.panel("SWET 0.17")
    assert not bench.configured().warnings


@only(HP8720)
def test_an_8720b_gives_its_maker_and_model_as_one_word(bench):
    bench.wire.script["OUTPIDEN"] = b"HP8720B,0,1.01\n"
    bench.assert_fresh(bench.configured().sweep())
    with plain_fault("is not an HP 8753"):
        bench.open(HP8753)


@only(FIELDFOX)
@pytest.mark.parametrize("order", ["NORM", "SWAP"])
def test_a_fieldfox_is_read_in_any_mode_byte_order_or_gate_and_left_so(bench, caplog, order):
    bench.panel(f"FORM:BORD {order}", "CALC:FILT:TIME:STAT 1", 'INST "SA"')
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    analyser.close()
    assert bench.panel("INST?", 'INST "NA"', "CALC:FILT:TIME:STAT?") == ['"SA"', "1"]
    assert not caplog.text


@only(HP8753)
def test_an_hp_lists_the_points_that_it_can_sweep(bench):
    with plain_fault("cannot sweep 81 points; choose from 3, 11, .* 1601"):
        bench.configured(settings=replace(SETTINGS, points=81))


@only(PNA)
def test_a_traces_title_is_not_taken_for_its_name(bench, caplog):
    bench.panel("DISP:WIND1:TRAC1:TITL:DATA 'Horn, left'")
    analyser = bench.configured()
    bench.assert_fresh(analyser.sweep())
    analyser.close()
    assert bench.panel("CALC1:PAR:SEL?") == ['"CH1_S11_1"']
    assert not caplog.text
