"""The Rohde & Schwarz ZNB, which speaks as the ZNA does, and the older ZVA."""

import math
import re
from dataclasses import replace
from typing import ClassVar

import numpy as np

from instruments.sim.scpi import Fault, Handler, Reply, ScpiError, Waiting
from instruments.sim.scpi_values import parse_choice, parse_string, parse_switch, quoted
from instruments.sim.vna import catalogue
from instruments.sim.vna.analyser import unknown_parameter
from instruments.sim.vna.arrays import rows
from instruments.sim.vna.channel import Measurement
from instruments.sim.vna.model import Model, whole
from instruments.sim.vna.named import PARAMETER, NamedTraceAnalyser
from instruments.sim.vna.sweep_commands import Commands
from instruments.sim.vna.sweeper import WAVE_RECEIVERS, Quantity

_SENSE = "[:SENSe<1>]"
# A wave or the ratio of two, each with its driving port, and then the detector.
_RATIO = re.compile(r"([AB][1-4])(?:D([1-4]))?(?:/([AB][1-4])(?:D([1-4]))?)?(SAM|AVG)?")
_AVERAGE_MODE = f"{_SENSE}:AVERage:MODE"
_GROUP_PREFIX = "Ch1_SG_"


def _by_ports(model: Model) -> dict[int, Model]:
    return {ports: replace(model, identity=model.identity.format(ports)) for ports in (2, 4)}


class _RohdeSchwarz(NamedTraceAnalyser):
    sense = _SENSE
    trigger_sources = ("IMMediate", "MANual", "EXTernal")
    default_byte_order = "SWAP"
    group_by_point = False  # whether an S-parameter group is sent point after point (unconfirmed)

    def _preset(self) -> None:
        super()._preset()
        self._add_first("Trc1", "S21")
        self._sweep_count = 1
        self._group: list[Measurement] = []
        self._group_ports = "NONE"

    def _commands(self) -> Commands:
        channel, integer = self._channel, self._model.integer
        commands = {
            **super()._commands(),
            **self._trigger_commands(),
            **self._trace_commands(),
            **self._sweep.choice(
                f"{_SENSE}:SWEep:TYPE", "sweep_type", "LINear", "LOGarithmic", "CW", "POINt"
            ),
            # Any port's suffix reaches the channel's one level.
            **self._sweep.power(
                f"SOURce<1>:POWer<1-{self._ports}>[:LEVel][:IMMediate][:AMPLitude]"
            ),
            **self._fixture_commands(
                *(
                    f"CALCulate<1>:TRANsform:VNETworks:SENDed:{form}{port}[:STATe]"
                    for form in ("DEEMbedding", "EMBedding")
                    for port in range(1, self._ports + 1)
                )
            ),
            **self._kept("SYSTem:DISPlay:UPDate", "0", _display_update),
            **self._kept("INSTrument:NSELect", "1", lambda text: parse_choice(text, "1")),
            "*OPT?": lambda: "0",
            "@LOC|&GTL|@REM|&GTR": lambda: None,
            "SYSTem:ERRor:ALL?": self._all_errors,
            "SYSTem:FREQuency?": lambda end: self._model.real(self._model.frequency.limit(end)),
            "INSTrument:PORT:COUNt?": lambda: integer(self._ports),
            "CONFigure:CHANnel<1>:CATalog?": lambda: _quoted("1,Ch1"),
            "FORMat[:DATA]?": lambda: f"{'REAL' if self._bits else 'ASC'},{self._bits}",
            "CALCulate<1>:DATA:NSWeep:COUNt?": lambda: integer(channel.sweeps_since_armed),
        }
        for edge in ("STARt", "STOP", "CENTer", "SPAN"):
            query = f"{_SENSE}:FREQuency:{edge}?"
            commands[query] = self._only_when_swept(commands[query])
        return commands

    def _only_when_swept(self, query: Handler) -> Handler:
        def guarded(limit: str | None = None) -> Reply | Waiting:
            if self._channel.settings.sweep_type not in ("LIN", "LOG"):
                raise ScpiError(Fault.SETTINGS_CONFLICT, "not a frequency sweep")
            return query(limit)

        return guarded

    def _all_errors(self) -> str:
        return ",".join(self._next_error() for _ in range(len(self._status.errors) or 1))

    def _trigger_commands(self) -> Commands:
        channel = self._channel

        def set_sweep_count(count: float) -> None:
            self._sweep_count = round(count)

        return {
            **self._sweep.numeric(
                f"{_SENSE}:SWEep:COUNt",
                whole(1, 100_000),
                lambda: self._sweep_count,
                set_sweep_count,
            ),
            **self._kept(
                "INITiate<1>[:IMMediate]:SCOPe",
                "ALL",
                lambda scope: parse_choice(scope, "ALL", "SINGle"),
            ),
            "INITiate<1>:CONTinuous": self._set_continuous,
            "INITiate<1>:CONTinuous?": lambda: f"{channel.continuous:d}",
            "INITiate<1>[:IMMediate][:DUMMy]": self._initiate,
            "*TRG": self._trigger_manually,
            "ABORt": channel.abort,
        }

    def _set_continuous(self, state: str) -> None:
        self._channel.set_continuous(parse_switch(state))

    def _initiate(self) -> None:
        if self._channel.continuous:
            raise ScpiError(Fault.INIT_IGNORED, "not in single sweep mode")
        self._channel.arm(self._sweep_count)
        self._channel.wipe()

    def _trigger_manually(self) -> None:
        if self._trigger_source != "MAN" or not self._channel.armed or self._channel.busy:
            raise ScpiError(Fault.TRIGGER_IGNORED)
        self._channel.trigger()

    def _pending_s(self) -> float | None:
        remaining_s = super()._pending_s()
        return math.inf if remaining_s is None and self._channel.triggers_left else remaining_s

    def _trace_commands(self) -> Commands:
        channel = self._channel
        return {
            f"{PARAMETER}:SDEFine": self._define,
            f"{PARAMETER}:MEASure": lambda name, text: self._redefine(
                self._named(name), parse_string(text)
            ),
            f"{PARAMETER}:MEASure?": lambda name: _quoted(self._named(name).parameter),
            f"{PARAMETER}:CATalog?": lambda: _quoted(self._catalogue()),
            f"{PARAMETER}:SELect": self._select,
            f"{PARAMETER}:SELect?": lambda: _quoted(self._selected_name()),
            f"{PARAMETER}:DEFine:SGRoup": self._define_group,
            f"{PARAMETER}:DEFine:SGRoup?": lambda: self._group_ports,
            f"{PARAMETER}:DELete:SGRoup": self._delete_group,
            "CONFigure[:CHANnel<1>]:TRACe:CATalog?": lambda: _numbered_names(
                {measurement.number: measurement for measurement in channel.measurements}
            ),
            "DISPlay[:WINDow<1>]:TRACe<1>:CATalog?": lambda: _numbered_names(self._shown()),
            "DISPlay[:WINDow<1>]:TRACe<1>:EFEed": lambda name: self._feed(
                max(self._shown(), default=0) + 1, name
            ),
            "CALCulate<1>:DATA:STIMulus?": self._frequencies,
            "CALCulate<1>:DATA?": lambda kind: self._data(channel.selected, kind),
            "CALCulate<1>:DATA:SGRoup?": self._group_data,
        }

    def _parse_parameter(self, text: str) -> tuple[str, Quantity]:
        text = text.upper()
        if quantity := self._s_parameter(label := re.sub(r"^S0(\d)0(\d)$", r"S\1\2", text)):
            return label, quantity
        if (ratio := _RATIO.fullmatch(text)) is None:
            raise unknown_parameter()
        numerator, port, denominator, other_port, detector = ratio.groups("")
        if port and other_port and port != other_port:
            raise unknown_parameter()
        quantity = Quantity(
            WAVE_RECEIVERS[numerator.lower()],
            WAVE_RECEIVERS.get(denominator.lower()),
            int(port or other_port or 1),
        )
        return text if detector else f"{text}SAM", self._measurable(quantity)

    def _find(self, name: str) -> Measurement | None:
        """Names are not case-sensitive."""
        return next((m for m in self._channel.measurements if m.name.upper() == name.upper()), None)

    def _define(self, quoted_name: str, quoted_parameter: str) -> None:
        """A trace of the same name is replaced without a word, and the new one is selected."""
        name, parameter = parse_string(quoted_name), parse_string(quoted_parameter)
        self._parse_parameter(parameter)
        if old := self._find(name):
            self._delete(old)
        self._channel.selection = self._add(name, parameter)

    def _select(self, name: str) -> None:
        self._channel.selection = self._named(name)

    def _data(self, measurement: Measurement, kind: str) -> bytes:
        formatted = parse_choice(kind, "SDATa", "FDATa") == "FDAT"
        return (self._formatted_data if formatted else self._complex_data)(measurement)

    def _define_group(self, first_port: str, *more_ports: str) -> None:
        ports = (first_port, *more_ports)
        parameters = [f"S{row}{column}" for row in ports for column in ports]
        if len(set(ports)) < len(ports) or not all(map(self._s_parameter, parameters)):
            raise ScpiError(Fault.ILLEGAL_PARAMETER_VALUE, "no such port")
        self._delete_group()
        self._group = [self._add(_GROUP_PREFIX + parameter, parameter) for parameter in parameters]
        self._group_ports = ",".join(ports)

    def _delete_group(self) -> None:
        self._delete(*(m for m in self._group if m in self._channel.measurements))
        self._group, self._group_ports = [], "NONE"

    def _group_data(self, kind: str) -> bytes:
        form = "REIM" if parse_choice(kind, "SDATa", "FDATa") == "SDAT" else "MLOG"
        if not self._group:
            raise ScpiError(Fault.SETTINGS_CONFLICT, "no S-parameter group")
        traces = self._channel.read(*(measurement.trace for measurement in self._group))
        tables = [rows(values, form) for values in traces]
        return self._array(np.stack(tables, axis=1 if self.group_by_point else 0))


class SimulatedZnb(_RohdeSchwarz):
    models: ClassVar = _by_ports(catalogue.ZNB)

    def _commands(self) -> Commands:
        modes = ("AUTO", "FLATten", "REDuce", "MOVing")
        return {
            **super()._commands(),
            **self._kept(_AVERAGE_MODE, "AUTO", lambda mode: parse_choice(mode, *modes)),
            "INITiate:CONTinuous:ALL": self._set_continuous,
            "INITiate[:IMMediate]:ALL": self._initiate,
            "CALCulate<1>:DATA:TRACe?": lambda name, kind: self._data(self._named(name), kind),
        }

    def _begin_acquisition(self) -> float:
        """Average as the mode says. The automatic one follows each trace's format."""
        mode = self._kept_values.get(_AVERAGE_MODE, "AUTO")
        for each in self._channel.measurements:
            each.trace.polar = mode == "FLAT" or (mode == "AUTO" and each.form in ("MLOG", "PHAS"))
        return super()._begin_acquisition()


class SimulatedZva(_RohdeSchwarz):
    models: ClassVar = _by_ports(catalogue.ZVA)
    takes_extenders = True

    def _add(self, name: str, parameter: str) -> Measurement:
        return super()._add(name.upper(), parameter)


def _quoted(text: str) -> str:
    return quoted(text, "'")


def _numbered_names(measurements: dict[int, Measurement]) -> str:
    return _quoted(",".join(f"{number},{m.name}" for number, m in measurements.items()))


def _display_update(text: str) -> str:
    return f"{text.upper() != 'ONCE' and parse_switch(text):d}"
