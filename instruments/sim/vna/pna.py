"""A Keysight PNA with one channel and one window."""

import re
from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np

from instruments.sim.behaviour import Execution
from instruments.sim.scpi import Fault, ScpiError, contains_query
from instruments.sim.scpi_values import (
    parse_choice,
    parse_number,
    parse_string,
    parse_switch,
    quoted,
)
from instruments.sim.vna import catalogue
from instruments.sim.vna.analyser import unknown_parameter
from instruments.sim.vna.arrays import columns, touchstone_order
from instruments.sim.vna.channel import Measurement
from instruments.sim.vna.model import whole
from instruments.sim.vna.named import PARAMETER, NamedTraceAnalyser, set_form
from instruments.sim.vna.standard import switch
from instruments.sim.vna.sweep_commands import Commands
from instruments.sim.vna.sweeper import LETTERED_RECEIVERS, WAVE_RECEIVERS, Quantity

_RECEIVERS = {**LETTERED_RECEIVERS, **WAVE_RECEIVERS}
_RATIO = re.compile(r"({0})(?:/({0}))?[,_]([1-4])".format("|".join(_RECEIVERS)))
_SNP_FORMS = {"RI": "REIM", "MA": "LINPH", "DB": "LOGPH", "AUTO": "LOGPH"}  # AUTO: as displayed
_COUPLING = "SOURce<1>:POWer:COUPle"
_FACTORY = "SYSTem:FCORrection:CHANnel<1>"
_SNP_FORMAT = "MMEMory:STORe:TRACe:FORMat:SNP"


class SimulatedPna(NamedTraceAnalyser):
    """A simulated PNA.

    The sweep mode says how many triggers the channel accepts; the source says who sends them.
    """

    models: ClassVar = {2: catalogue.N5247A, 4: catalogue.N5247A}
    takes_extenders = True
    trigger_sources = ("IMMediate", "MANual", "EXTernal")
    signs_real_width = False  # whether `FORM?` answers `REAL,+64`; both spellings are met

    def execute(self, message: str, backlog: Sequence[str]) -> Execution:
        reply = yield from super().execute(message, backlog)
        if reply and any(map(contains_query, backlog)):
            self._report(ScpiError(Fault.QUERY_INTERRUPTED))
            return b""
        return reply

    def _preset(self) -> None:
        super()._preset()
        self._add_first("CH1_S11_1", "S11")
        self._counted_mode = "SING"
        self._group_count = 1

    def _commands(self) -> Commands:
        model, sweep = self._model, self._sweep
        commands = {
            **super()._commands(),
            **self._trigger_commands(),
            **self._measurement_commands(),
            **sweep.choice("SENSe<1>:SWEep:TYPE", "sweep_type", "LINear", "LOGarithmic", "CW"),
            **sweep.choice("SENSe<1>:AVERage:MODE", "average_mode", "POINt", "SWEep"),
            **self._kept(_SNP_FORMAT, "AUTO", lambda form: parse_choice(form, *_SNP_FORMS)),
            **self._kept("DISPlay:ENABle", "1", switch),
            **self._kept(_COUPLING, "1", switch),
            **self._port_power_commands("SOURce<1>:POWer{}[:LEVel][:IMMediate][:AMPLitude]"),
            **self._fixture_commands(
                "SENSe<1>:CORRection:EXTension[:STATe]", "CALCulate<1>:FSIMulator:STATe"
            ),
            **self._delay_commands("CALCulate<1>:CORRection:EDELay[:TIME]"),
            "*OPT?": lambda: quoted(f"{self._ports}00"),
            "FORMat[:DATA]?": self._format,
            "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda: model.integer(self._ports),
            "SYSTem:CAPability:FREQuency:MINimum?": lambda: model.real(model.frequency.lowest),
            "SYSTem:CAPability:FREQuency:MAXimum?": lambda: model.real(model.frequency.highest),
            "SYSTem:CHANnels:CATalog?": lambda: quoted("1"),
            "SYSTem:ACTive:CHANnel?": lambda: "+1",
            "SYSTem:ACTive:MEASurement?": lambda: quoted(self._selected_name()),
            "SYSTem:MEASurement:CATalog?": lambda channel="1": _listing(
                measurement.number for measurement in self._channel.measurements
            ),
            "DISPlay:WINDow<1>:CATalog?": lambda: _listing(self._shown()),
            "DISPlay:WINDow<1>:TRACe#:TITLe:DATA": self._set_title,
        }
        # A header with no port's number means port 1.
        return commands | {x.replace(":POWer1", ":POWer"): h for x, h in commands.items()}

    def _couples_ports(self) -> bool:
        return self._kept_values.get(_COUPLING, "1") == "1"

    def _set_title(self, window_trace: int, title: str) -> None:
        if window_trace not in self._shown():
            raise ScpiError(Fault.HEADER_SUFFIX_OUT_OF_RANGE)
        self._shown()[window_trace].title = parse_string(title)

    def _list_measurements(self, kind: str = "NORM") -> str:
        titles = parse_choice(kind, "NORMal", "DISPlay", "DEFine") != "DEF"
        return quoted(self._catalogue(titles=titles) or "NO CATALOG")

    def _format(self) -> str:
        sign = "+" if self.signs_real_width else ""
        return f"REAL,{sign}{self._bits}" if self._bits else "ASC,+0"

    def _trigger_commands(self) -> Commands:
        def set_group_count(count: float) -> None:
            self._group_count = round(count)

        return {
            **self._sweep.numeric(
                "SENSe<1>:SWEep:GROups:COUNt",
                whole(1, 2_000_000),
                lambda: self._group_count,
                set_group_count,
            ),
            **self._kept(
                "TRIGger[:SEQuence]:SCOPe", "ALL", lambda text: parse_choice(text, "ALL", "CURRent")
            ),
            "INITiate:CONTinuous": lambda on: self._set_trigger_source(
                "IMM" if parse_switch(on) else "MAN"
            ),
            "INITiate:CONTinuous?": lambda: f"{self._channel.internal:d}",
            "INITiate<1>[:IMMediate]": self._trigger_manually,
            "ABORt": self._channel.abort,
            "SENSe<1>:SWEep:MODE": self._set_sweep_mode,
            "SENSe<1>:SWEep:MODE?": self._sweep_mode,
        }

    def _set_sweep_mode(self, text: str) -> None:
        mode = parse_choice(text, "HOLD", "CONTinuous", "GROups", "SINGle")
        if mode in ("HOLD", "CONT"):
            self._channel.set_continuous(mode == "CONT")
        else:
            self._counted_mode = mode
            self._channel.arm(self._group_count if mode == "GRO" else 1)

    def _sweep_mode(self) -> str:
        if self._channel.continuous:
            return "CONT"
        return self._counted_mode if self._channel.armed else "HOLD"

    def _trigger_manually(self) -> None:
        if self._trigger_source != "MAN" or self._channel.busy:
            raise ScpiError(Fault.INIT_IGNORED)
        self._channel.trigger()

    def _measurement_commands(self) -> Commands:
        channel, numbered = self._channel, self._numbered
        measure = "CALCulate<1>:MEASure#"
        return {
            f"{PARAMETER}[:DEFine]:EXTended": self._define,
            f"{PARAMETER}:DEFine": self._define,
            f"{PARAMETER}:MODify[:EXTended]": lambda text: self._redefine(channel.selected, text),
            f"{PARAMETER}:CATalog[:EXTended]?": self._list_measurements,
            f"{PARAMETER}:SELect": lambda name, speed="FAST": self._select(
                self._named(name), speed
            ),
            f"{PARAMETER}:SELect?": lambda: quoted(self._selected_name()),
            f"{PARAMETER}:MNUMber[:SELect]": lambda number, speed="FAST": self._select(
                numbered(parse_number(number)), speed
            ),
            f"{PARAMETER}:MNUMber[:SELect]?": lambda: f"{channel.selected.number:+d}",
            "SENSe<1>:X[:VALues]?": self._frequencies,
            "CALCulate<1>:X[:VALues]?": lambda: self._axis(channel.selected),
            "CALCulate<1>:DATA?": self._data,
            "CALCulate<1>:DATA:SNP:PORTs?": lambda ports: self._snp(channel.selected, ports),
            f"{measure}:PARameter": lambda number, text: self._redefine(numbered(number), text),
            f"{measure}:PARameter?": lambda number: quoted(numbered(number).parameter),
            f"{measure}:FORMat": lambda number, form: set_form(numbered(number), form),
            f"{measure}:FORMat?": lambda number: numbered(number).form,
            f"{measure}:DELete": lambda number: self._delete(numbered(number)),
            f"{measure}:X[:VALues]?": lambda number: self._axis(numbered(number)),
            f"{measure}:DATA:SDATA?": lambda number: self._complex_data(numbered(number)),
            f"{measure}:DATA:FDATA?": lambda number: self._formatted_data(numbered(number)),
            f"{measure}:DATA:SNP:PORTs?": lambda number, ports: self._snp(numbered(number), ports),
        }

    def _parse_parameter(self, text: str) -> tuple[str, Quantity]:
        """Takes `S21`, which may come without quotes, `b2,1`, `a2/b2,1` and `R2/B,1`."""
        text = text if text.isalnum() else parse_string(text).replace(" ", "")
        if quantity := self._s_parameter(label := text.replace("_", "")):
            return label.upper(), quantity
        if (ratio := _RATIO.fullmatch(text)) is None:
            raise unknown_parameter()
        quantity = Quantity(_RECEIVERS[ratio[1]], _RECEIVERS.get(ratio[2]), int(ratio[3]))
        return text.replace(",", "_"), self._measurable(quantity)

    def _define(self, name: str, parameter: str) -> None:
        self._add(parse_string(name), parameter)

    def _numbered(self, number: float) -> Measurement:
        for measurement in self._channel.measurements:
            if measurement.number == number:
                return measurement
        raise ScpiError(Fault.ILLEGAL_PARAMETER_VALUE, "measurement not found")

    def _select(self, measurement: Measurement, speed: str) -> None:
        parse_choice(speed, "FAST")  # it only skips redrawing the screen
        self._channel.selection = measurement

    def _set_correction(self, state: str) -> None:
        _ = self._channel.selected
        super()._set_correction(state)

    def _correction_state(self) -> str:
        _ = self._channel.selected
        return super()._correction_state()

    def _axis(self, _: Measurement) -> bytes:
        return self._frequencies()

    def _data(self, kind: str) -> bytes:
        formatted = parse_choice(kind, "SDATA", "FDATA") == "FDATA"
        return (self._formatted_data if formatted else self._complex_data)(self._channel.selected)

    def _snp(self, _: Measurement, port_list: str) -> bytes:
        channel = self._channel
        listed = parse_string(port_list).replace(",", " ").split()
        if not listed or not set(listed) <= {str(port + 1) for port in range(self._ports)}:
            raise ScpiError(Fault.ILLEGAL_PARAMETER_VALUE, "no such port")
        traces = {m.trace.quantity: m.trace for m in channel.measurements}
        quantities = [Quantity.s_parameter(*pair) for pair in touchstone_order([*map(int, listed)])]
        form = _SNP_FORMS[self._kept_values.get(_SNP_FORMAT, "AUTO")]
        table = [channel.settings.frequency_hz]
        for values in channel.read(*(traces.get(q) or channel.new_trace(q) for q in quantities)):
            table += columns(values, form)
        return self._array(np.concatenate(table))


class SimulatedStreamline(SimulatedPna):
    """A simulated P5024A, whose factory correction is on until both of its switches are off."""

    models: ClassVar = {2: catalogue.P5024A, 4: catalogue.P5024A}

    def _commands(self) -> Commands:
        return {
            **super()._commands(),
            **self._kept(
                f"{_FACTORY}:COUPler[:STATe]", "AUTO", lambda x: parse_choice(x, "AUTO", "OFF")
            ),
            **self._kept(f"{_FACTORY}:RFRange[:STATe]", "1", switch),
        }

    def _has_factory_correction(self) -> bool:
        switches = {x for header, x in self._kept_values.items() if header.startswith(_FACTORY)}
        return switches != {"OFF", "0"}


def _listing(numbers: Iterable[int]) -> str:
    return quoted(",".join(map(str, numbers)) or "EMPTY")
