"""What all simulated analysers share: a channel, status, completion and the faults of a sweep."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from instruments.sim.behaviour import WIRE_FAULTS, Execution
from instruments.sim.faults import SimulatedFault
from instruments.sim.scene import Scene, Stimulus, Waves
from instruments.sim.scpi import Fault, Interpreter, ScpiError, Waiting
from instruments.sim.server import TcpInstrument, checked_time_scale
from instruments.sim.vna.arrays import PROCESSING, Complexes
from instruments.sim.vna.channel import Channel, Measurement
from instruments.sim.vna.model import Model
from instruments.sim.vna.status import Status
from instruments.sim.vna.sweep_commands import Commands, SweepCommands
from instruments.sim.vna.sweeper import Quantity, Sweeper

_FIXTURE_DELAY_S = 1e-9
_EXTENDED_HZ = 330e9


class SimulatedAnalyser(TcpInstrument):
    """A simulated analyser that measures `scene`, whose waves must have `ports` ports.

    A sweep lasts its sweep time for each port that some measurement drives, times `time_scale`.
    If the scene raises, the sweep is abandoned and the exception is reported as an error.

    With the user's correction on, S is what the scene gives as corrected. A factory correction, or
    a scene that gives none, only takes out the switch. With RF off the receivers see noise.

    With `extenders`, a model that takes frequency extenders sweeps up to 330 GHz.

    Under `STALE_COMPLETION` the sweeps start `stale_s` late, and the first wait for them ends at
    once; every other sign of progress stays true.
    """

    terminator = b"\n"
    port_counts: ClassVar[tuple[int, ...]] = (2, 4)
    models: ClassVar[Mapping[int, Model]]  # by port count
    interpreter: ClassVar[type[Interpreter]] = Interpreter
    supported_faults = WIRE_FAULTS | {
        SimulatedFault.STALE_COMPLETION,
        SimulatedFault.ERROR_ENTRY,
        SimulatedFault.CLAMPED_SETTING,
    }
    factory_corrected = False  # whether S is corrected even with the user's correction off
    takes_extenders: ClassVar[bool] = False
    stale_s = 0.5  # whatever the time scale

    def __init__(
        self,
        scene: Scene,
        *,
        ports: int | None = None,
        time_scale: float = 1.0,
        extenders: bool = False,
    ) -> None:
        super().__init__()
        self._ports = max(self.port_counts) if ports is None else ports
        if self._ports not in self.port_counts:
            counts = " or ".join(map(str, self.port_counts))
            raise ValueError(f"{type(self).__name__} has {counts} ports, got {ports}")
        self._model = self.models[self._ports]
        if extenders and self.takes_extenders:
            frequency = replace(self._model.frequency, highest=_EXTENDED_HZ)
            self._model = replace(self._model, frequency=frequency)
        self._status = Status()
        self._scene = scene
        self._noise = np.random.default_rng(0)
        sweeper = Sweeper(self._observe, self._ports, checked_time_scale(time_scale), self._fail)
        self._channel = Channel(sweeper, self._model, self._begin_acquisition)
        self._sweep = SweepCommands(self._channel, self._model, self.faults)
        self._stale = False
        self._preset()
        self._interpreter = self.interpreter(self._commands(), self._report, self.advance)

    def calibrate(self, start_hz: float, stop_hz: float, points: int) -> None:
        """Leave the analyser as a user does who has calibrated it, at 0 dBm and 1 kHz.

        No client may be talking.
        """
        self._channel.configure(start_hz=start_hz, stop_hz=stop_hz, points=points)
        self._channel.configure(if_bandwidth_hz=1e3, power_dbm=0.0, port_powers_dbm=())
        self._correction = True

    def execute(self, message: str, backlog: Sequence[str]) -> Execution:
        return self._interpreter.execute(message)

    def advance(self) -> float:
        remaining_s = self._channel.advance()
        if self._pending_s() is None:
            self._status.complete()
        return math.inf if remaining_s is None else remaining_s

    @abstractmethod
    def _commands(self) -> Commands:
        """The table of commands. A dialect adds its own to these."""
        return {
            **self._status.commands(self._model.integer),
            "*IDN?": lambda: self._model.identity,
            "*RST": self._preset,
            "*OPC": self._flag_completion,
            "*OPC?": lambda: self._wait(self._model.integer(1)),
            "*WAI": lambda: self._wait(None),
        }

    @abstractmethod
    def _preset(self) -> None:
        """Return to the vendor's defaults. A dialect adds its traces."""
        self._channel.preset()
        self._kept_values: dict[str, str] = {}
        self._correction, self._rf_on = False, True
        self._fixtures: set[str] = set()  # the port extensions and fixture networks that are on

    def _has_factory_correction(self) -> bool:
        return self.factory_corrected

    def _observe(self, stimulus: Stimulus) -> Waves:
        waves = self._scene(replace(stimulus, corrected=self._correction))
        a, b, s = waves.incident, waves.scattered, waves.corrected if self._correction else None
        if not self._rf_on:
            (a, b), s = self._noise.normal(size=(2, *a.shape, 2)) @ np.array([1e-5, 1e-5j]), None
        if s is None and (self._correction or self._has_factory_correction()):
            s = b @ np.linalg.pinv(a)
        if self._fixtures:
            s = b / np.diagonal(a, axis1=1, axis2=2)[:, None] if s is None else s
            s = s * np.exp(2j * np.pi * _FIXTURE_DELAY_S * stimulus.frequency_hz)[:, None, None]
        return Waves(a, b, s)

    def _processed(self, measurement: Measurement) -> Complexes:
        """Return a trace with its gate, maths and electrical delay."""
        (values,) = self._channel.read(measurement.trace)
        for step in measurement.processing:
            values = PROCESSING[step](values)
        if measurement.delay_s:
            turns = self._channel.settings.frequency_hz * measurement.delay_s
            values = values * np.exp(2j * np.pi * turns)
        return values

    def _pending_s(self) -> float | None:
        """How long completion is still expected to take, or None if nothing is pending."""
        return self._channel.advance()

    def _wait(self, reply: str | None) -> Waiting:
        if not self._take_stale_flag():
            while (wait_s := self._pending_s()) is not None:
                yield wait_s
        return reply

    def _flag_completion(self) -> None:
        self._status.completion_wanted = True
        if self._take_stale_flag():
            self._status.complete()

    def _take_stale_flag(self) -> bool:
        stale, self._stale = self._stale, False
        return stale

    def _begin_acquisition(self) -> float:
        if self.faults.strikes(SimulatedFault.ERROR_ENTRY):
            self._fail("source unlevelled")
        self._stale = self.faults.strikes(SimulatedFault.STALE_COMPLETION)
        return self.stale_s if self._stale else 0.0

    def _report(self, error: ScpiError) -> None:
        self._status.report(error)

    def _fail(self, reason: str) -> None:
        self._report(ScpiError(Fault.SYSTEM_ERROR, reason))

    def _kept(self, header: str, default: str, parse: Callable[[str], str]) -> Commands:
        """A setting that is remembered and has no bearing on the data."""
        return {
            header: lambda text: self._kept_values.update({header: parse(text)}),
            f"{header}?": lambda: self._kept_values.get(header, default),
        }

    def _s_parameter(self, text: str) -> Quantity | None:
        """The meaning of `S21`, if `text` is such a name and the ports exist."""
        ports = range(1, self._ports + 1)
        names = {f"S{row}{column}": (row, column) for row in ports for column in ports}
        pair = names.get(text.upper())
        return None if pair is None else Quantity.s_parameter(*pair)


def unknown_parameter() -> ScpiError:
    return ScpiError(Fault.ILLEGAL_PARAMETER_VALUE, "unknown measurement parameter")
