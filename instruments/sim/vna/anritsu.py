"""The Anritsu ShockLine and VectorStar."""

import re
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from instruments.sim.scpi import Fault, ScpiError
from instruments.sim.scpi_values import HERTZ, parse_choice, unsigned_real
from instruments.sim.vna import catalogue
from instruments.sim.vna.analyser import unknown_parameter
from instruments.sim.vna.arrays import Reals, block, columns, finite, touchstone_order
from instruments.sim.vna.numbered import TRACE, NumberedTraceAnalyser
from instruments.sim.vna.standard import switch
from instruments.sim.vna.sweep_commands import Commands
from instruments.sim.vna.sweeper import WAVE_RECEIVERS, Quantity

_USER_RATIO = re.compile(r"USR,([AB][1-4]),([AB][1-4]|1),PORT([1-4])")
_SELECTED = "CALCulate<1>[:SELected]"
_TRANSFORM = f"{_SELECTED}:TRANsform:TIMe"
_AVERAGE_TYPES = ("POINtbypoint", "POINt", "SWEepbysweep", "SWEep")
_SWEEP_COMPLETE = 2  # in the operation register
_SNP_UNIT, _SNP_FORM = "FORMat:SNP:FREQuency", "FORMat:SNP:PARameter"
_TOUCHSTONE_FORMS = {"REIM": "RI", "LINPH": "MA", "LOGPH": "DB"}


class _Anritsu(NumberedTraceAnalyser):
    trigger_sources = ("AUTO", "MANual", "EXTTogpib", "EXTernal", "REMote")
    default_byte_order = "SWAP"
    preset_parameters = ("S11", "S12", "S21", "S22")
    preset_trace_count = 4
    forms = (
        *("MLOGarithmic", "MLINear", "PHASe", "REAL", "IMAGinary"),
        *("LOGPHase", "LINPHase", "REIMaginary", "SMITh"),
    )
    processes_complex_data = True  # unconfirmed, and the worse case
    single_completes_average = False  # whether `:TRIG:SING` takes every sweep of it (unconfirmed)

    def _preset(self) -> None:
        super()._preset()
        self._hold_function = "CONT"
        self._header_digits: int | None = 9  # of a block's byte count; None for no header

    def _commands(self) -> Commands:
        channel, sweep, integer = self._channel, self._sweep, self._model.integer
        commands = {
            **super()._commands(),
            **self._form_commands(TRACE),
            **sweep.choice("SENSe<1>:SWEep:TYPe", "sweep_type", "LINear", "LOGarithmic"),
            **sweep.choice("SENSe<1>:AVERage:TYPe", "average_mode", *_AVERAGE_TYPES),
            **sweep.sweep_time("SENSe<1>:SWEep:TIMe"),
            **self._kept("DISPlay:COUNt", "1", lambda count: parse_choice(count, "1")),
            **self._fixture_commands("CALCulate<1>:FSIMulator:NETWork[:STATe]"),
            **self._processing_commands(
                f"{_TRANSFORM}:GATE[:STATe]", "gate", "OFF", _choice("OFF", "ON")
            ),
            **self._processing_commands(
                f"{_TRANSFORM}:TYPe", "transform", "FREQ", _choice("FREQuency", "BANDpass")
            ),
            **self._processing_commands(
                f"{_SELECTED}:MATH:DISPlay", "maths", "DATA", _choice("DATA", "DMM")
            ),
            **self._processing_commands(f"{_SELECTED}:SMOothing[:STATe]", "smoothing"),
            **self._processing_commands(f"{_SELECTED}:CONVersion[:STATe]", "conversion"),
            "RTL": lambda: None,
            "*TRG": lambda: self._set_hold_function("CONT"),
            "TRIGger[:SEQuence][:IMMediate][:REMote]": lambda: self._set_hold_function("CONT"),
            "TRIGger[:SEQuence][:REMote]:SINGle": self._trigger_single,
            "SENSe<1>:HOLD:FUNCtion": self._set_hold_function,
            "SENSe<1>:HOLD:FUNCtion?": lambda: self._hold_function,
            "SENSe<1>:AVERage:SWEep?": self._sweeps_averaged,
            "STATus:OPERation:CONDition?": lambda: integer(0 if channel.busy else _SWEEP_COMPLETE),
            "SYSTem:ERRor:CLEar": self._status.errors.clear,
            "SYSTem:PORT:COUNt?": lambda: integer(self._ports),
            "DISPlay:WINDow:ACTivate?": lambda: "1",
            "CALCulate<1>:PARameter:SELect?": lambda: integer(channel.selected.number),
        }
        return commands | self._port_power_commands("SOURce<1>:POWer:PORT{}")

    def _set_hold_function(self, text: str) -> None:
        self._hold_function = parse_choice(text, "CONTinuous", "HOLD", "SINGle")
        if self._hold_function == "SING":
            self._channel.arm(1)
        else:
            self._channel.set_continuous(self._hold_function == "CONT")

    def _trigger_single(self) -> None:
        if self._trigger_source not in ("AUTO", "REM"):
            raise ScpiError(Fault.TRIGGER_IGNORED)
        whole_average = self._channel.settings.averages("SWE")
        self._channel.trigger(whole_average if self.single_completes_average else 1)

    def _sweeps_averaged(self) -> str:
        settings = self._channel.settings
        if not settings.averaging or settings.average_mode != "SWE":
            return "0"
        self._channel.look()
        return str(self._channel.sweeps_averaged)

    def _parse_receivers(self, old: Quantity, *words: str) -> tuple[str, Quantity]:
        if (ratio := _USER_RATIO.fullmatch(",".join(words))) is None:
            raise unknown_parameter()
        numerator, denominator, port = map(str.lower, ratio.groups())
        quantity = Quantity(WAVE_RECEIVERS[numerator], WAVE_RECEIVERS.get(denominator), int(port))
        return ratio[0], self._measurable(quantity)

    def _error_text(self, error: ScpiError | None) -> str:
        return "No Error" if error is None else super()._error_text(error)

    def _array(self, values: Reals) -> bytes:
        """Text comes in a block too, with a line for each point."""
        return self._block(
            self._binary(values) if self._bits else _lines(values, ",", "\n").encode()
        )

    def _block(self, payload: bytes) -> bytes:
        return payload if self._header_digits is None else block(payload, self._header_digits)


class SimulatedShockLine(_Anritsu):
    models: ClassVar = {2: catalogue.MS46522B, 4: catalogue.MS46524B}

    def _commands(self) -> Commands:
        return {**super()._commands(), **self._trace_commands(TRACE)}


class SimulatedVectorStar(_Anritsu):
    models: ClassVar = {2: catalogue.MS4647B, 4: catalogue.MS4647B}
    takes_extenders = True
    greets = False  # whether a new client is sent a line unasked (unconfirmed)

    def greeting(self) -> bytes:
        return b"100 Connection accepted\n" if self.greets else b""

    def _preset(self) -> None:
        super()._preset()
        self._keep_whole_matrix()

    def _commands(self) -> Commands:
        header_digits = (1, 9, None)
        return {
            **super()._commands(),
            **self._kept(_SNP_UNIT, "GHZ", lambda unit: parse_choice(unit, *HERTZ)),
            **self._kept(_SNP_FORM, "REIM", lambda form: parse_choice(form, *_TOUCHSTONE_FORMS)),
            **self._kept("FORMat:DATA:HEADing[:STATe]", "1", switch),
            **{
                f"FDH{style}": partial(self._set_header_digits, digits)
                for style, digits in enumerate(header_digits)
            },
            "FDHX?": lambda: str(header_digits.index(self._header_digits)),
            "SYSTem:POINt:MAXimum?": lambda: self._model.integer(self._model.points.highest),
            "TRS": self._trigger_single,
            "WFS": lambda: self._wait(None),
            "OS2P": self._touchstone,
        }

    def _set_header_digits(self, digits: int | None) -> None:
        self._header_digits = digits

    def _touchstone(self) -> bytes:
        unit = self._kept_values.get(_SNP_UNIT, "GHZ")
        form = self._kept_values.get(_SNP_FORM, "REIM")
        table = [self._channel.settings.frequency_hz / HERTZ[unit]]
        traces = (self._matrix_element(*pair) for pair in touchstone_order([1, 2]))
        for values in self._channel.read(*traces):
            table += columns(values, form)
        heading = f"! {self._model.identity}\r\n# {unit} S {_TOUCHSTONE_FORMS[form]} R 50.0  \r\n"
        # PyMeasure cuts two characters off each line, which blanks there make harmless.
        line_end = "  \r\n"
        return self._block(
            (heading + _lines(np.column_stack(table), " ", line_end) + line_end).encode()
        )


def _choice(*mnemonics: str) -> Callable[[str], str]:
    return lambda text: parse_choice(text, *mnemonics)


def _lines(values: Reals, separator: str, line_end: str) -> str:
    table = finite(values).reshape(len(values), -1).tolist()
    return line_end.join(separator.join(map(unsigned_real, row)) for row in table)
