"""What the simulated analyser's receivers see of the bench as it stands."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from instruments.sim import Stimulus, Waves
from labctl.arrays import Complex, Real
from labctl.bench.config import Config
from labctl.bench.simulation import Simulation
from labctl.bench.steps import Arrangement as Wanted
from labctl.bench.steps import Setup
from labctl.bench.virtual.gaussian_beam import beam_s, spilled_power
from labctl.bench.virtual.holder import ABSORBER, WIRE_GRID, Contents
from labctl.bench.virtual.horns import Horn, reciprocal
from labctl.bench.virtual.plane_wave import plane_wave_s
from labctl.bench.virtual.simulated_operator import with_slip
from labctl.physics.incidence import FRONT, cos_sin, wavenumber
from labctl.physics.network import cascade, move_planes
from labctl.physics.stack import METAL

_HORN_DISTANCE = 0.6  # m, from each aperture to the reference plane
_BEAM_EFFICIENCY = 0.93  # in amplitude, over each of those paths
_STRAY_COUPLING = 2e-3  # −54 dB, from horn to horn past the holder
_SWITCH_MISMATCH = 0.08
_NOISE = 10 ** (-70 / 20)  # rms, at 0 dBm and an IF bandwidth of 1 kHz
_CORRECTED_NOISE = 2  # times that, as a correction undoes the loss of the cables and the horns
_DRIFT = 0.5 + 1j  # the relative change of a channel, for each radian that its phase drifts
_FLEX = 0.1 + 1j  # likewise, for each radian of delay that a bent cable gains
_ARM_MOVED = 0.2  # degrees; more than the backlash
_RESEATING = 2e-6  # m, rms, of anything put in place by hand
_HORN_RESEATING = 50e-6  # m, rms, of a horn that has been turned by hand
_HORN_TWIST = 0.3  # degrees, rms, likewise
_SCALE_READING = 0.03  # degrees, rms, of an axis that is set by hand
_NO_SPILL = 1e-8  # of the beam's power, far below the noise
_HORN_AXES = ("fixed_horn", "arm_horn")


class Arrangement(NamedTuple):
    """A task of the operator's. Its text seeds the errors, so it must never change."""

    setup: Setup
    horns: str | None
    line: int


class Scene:
    """The horns, the holder and the receivers' errors, joined into raw sweeps.

    `motors` gives the true positions of the axes that have simulated motors, in degrees or, for
    the line, in millimetres. Every error of the operator's is drawn from the seed and from what was
    asked, so that the bench stands the same for a run that is resumed in another process.
    """

    def __init__(
        self, config: Config, simulation: Simulation, motors: Callable[[], dict[str, float]]
    ) -> None:
        self._config, self._simulation, self._motors = config, simulation, motors
        self.ports = 4  # of the analyser
        self._noise = random = np.random.default_rng(simulation.seed)
        self._horns = Horn(random), Horn(random)
        self._switches = _SWITCH_MISMATCH * np.exp(2j * np.pi * random.random(4))
        self._switch_delays = random.uniform(1e-9, 3e-9, 4)
        self._receivers = random.uniform(0.8, 1.2, 4) * np.exp(2j * np.pi * random.random(4))
        self._drift = _DRIFT * np.radians(simulation.drift) / 60 * random.uniform(0.5, 1.5, 4)
        self._stray = _STRAY_COUPLING * np.exp(2j * np.pi * random.random((2, 2)))
        self._held, self.swept_s = Wanted(Setup.EMPTY), 0.0
        self._by_hand: dict[str, float] = {}
        self._slips = set(simulation.slips)
        self._serial: int | None = None
        self._swept: set[int] = set()  # the serial numbers so far
        self._arm = 0.0  # degrees, at the last sweep
        self._bend: object = None  # seeds how the arm's cables lie since it last moved
        # An average asks for the same sweep many times.
        self._coupling = lru_cache(maxsize=2)(self._coupling_of)

    def show(self, wanted: Wanted, angles: dict[str, float], serial: int | None) -> None:
        """Take note of the operator's task, the angles as the bench knows them, and the sweep."""
        if serial in self._swept:  # an operator who is asked for a sweep again looks more closely
            self._slips = {slip for slip in self._slips if with_slip(wanted, slip) == wanted}
        self._held, self._by_hand, self._serial = wanted, angles, serial
        for slip in self._slips:
            self._held = with_slip(self._held, slip)
        if serial is not None:
            self._noise = np.random.default_rng([self._simulation.seed, 1, serial])

    def __call__(self, stimulus: Stimulus) -> Waves:
        frequency_hz, positions = stimulus.frequency_hz, self._positions()
        self.swept_s += stimulus.duration_s
        if self._serial is not None:
            self._swept.add(self._serial)
        if abs(positions["arm"] - self._arm) > _ARM_MOVED:
            self._bend = self.swept_s if self._serial is None else self._serial
        self._arm = positions["arm"]
        between = self._between_horns(frequency_hz, positions)

        def seen(horns: list[Complex], receivers: Complex | float, reseating: float) -> Complex:
            fixed, arm = (
                self._mounted(side, s, frequency_hz, positions, reseating)
                for side, s in enumerate(horns)
            )
            s = cascade(cascade(fixed, between), np.roll(arm, 2, axis=(1, 2)))
            s = self._flexed(s, frequency_hz)
            return self._on_ports(s * (receivers * (1 + self._drift * self.swept_s))[:, None])

        s = seen([horn.s(frequency_hz) for horn in self._horns], self._receivers, _HORN_RESEATING)
        # Each idle port sends a little of what it receives back into the bench.
        idle = self._switches * np.exp(-2j * np.pi * np.outer(frequency_hz, self._switch_delays))
        incident, identity = np.empty_like(s), np.eye(self.ports)
        for port in range(self.ports):
            returned = idle[:, : self.ports] * (1 - identity[port])
            incident[:, :, port] = np.linalg.inv(identity - returned[:, :, None] * s)[:, :, port]
        level = _NOISE * np.sqrt(stimulus.if_bandwidth_hz / 1e3) / 10 ** (stimulus.power_dbm / 20)
        noise = self._noise.normal(0, level / np.sqrt(2), (2, *s.shape, 2)) @ np.array([1, 1j])
        waves = Waves(incident + noise[0], s @ incident + noise[1])
        if not stimulus.corrected:
            return waves
        path = _BEAM_EFFICIENCY * np.exp(-1j * wavenumber(frequency_hz) * _HORN_DISTANCE)
        residuals = [horn.residual(frequency_hz) for horn in self._horns]
        s = seen(residuals, 1, 0) / path[:, None, None] ** 2
        return replace(waves, corrected=s + _CORRECTED_NOISE * noise[1])

    def _draw(self, *what: object) -> float:
        """Draw an error of unit standard deviation, which is the same for the same task."""
        return float(np.random.default_rng([self._simulation.seed, *repr(what).encode()]).normal())

    def _positions(self) -> dict[str, float]:
        """Give the true angles of the three pose axes, and the positions of any further motors."""
        axes = self._config.axes.named()
        positions = dict.fromkeys(("turntable", "roll", "arm"), 0.0)
        for name, angle in self._by_hand.items():
            is_manual = name in axes and axes[name].is_manual
            error = _SCALE_READING * self._draw(name, angle) if is_manual else 0.0
            positions[name] = angle + error
        positions |= self._motors()
        positions["turntable"] += self._simulation.misalignment
        return positions

    def _mounted(
        self, side: int, s: Complex, frequency_hz: Real, motors: dict[str, float], reseating: float
    ) -> Complex:
        """Turn a horn's four-port. A single horn is a dual one with its second feed idle."""
        if _HORN_AXES[side] in motors:
            angle, gap = motors[_HORN_AXES[side]], 0.0
        elif settings := self._held.polarizations:
            # The last of the four settings turns the arm's horn back, and so seats it anew.
            seating = "TE again" if side and settings == ("TM", "TE") else settings[side]
            angle = 90 * (settings[side] == "TM") + _HORN_TWIST * self._draw("twist", side, seating)
            gap = reseating * self._draw("seat", side, seating)
        else:
            return s
        cos, sin = cos_sin(angle)
        delay = np.exp(-1j * wavenumber(frequency_hz) * gap)
        passed = delay[:, None, None] * [[cos, -sin], [sin, cos]]
        return cascade(s, reciprocal(0 * passed, passed, 0 * passed))

    def _flexed(self, s: Complex, frequency_hz: Real) -> Complex:
        """Lengthen or shorten each of the arm's cables, as the arm's last move has left them."""
        if not self._simulation.cable_flex:
            return s
        # The key states the difference between two such positions, in the middle of the band.
        rms = np.radians(self._simulation.cable_flex) / np.sqrt(2)
        bends = [0, 0, *(rms * self._draw("flex", cable, self._bend) for cable in (0, 1))]
        middle_hz = (self._config.sweep.start + self._config.sweep.stop) / 2
        passed = np.exp(-_FLEX * np.outer(frequency_hz / middle_hz, bends))
        return np.asarray(s * passed[:, :, None] * passed[:, None, :])

    def _on_ports(self, s: Complex) -> Complex:
        """Wire the horns' four feeds to the analyser's ports. A port with no horn is matched."""
        analyser = self._config.analyser
        feeds = [
            *range(len(analyser.fixed_horn.ports)),
            *range(2, 2 + len(analyser.arm_horn.ports)),
        ]
        wiring = np.zeros((4, 4))
        wiring[np.array(analyser.ports) - 1, feeds] = 1
        return np.asarray(wiring @ s @ wiring.T)[:, : self.ports, : self.ports]

    def _between_horns(self, frequency_hz: Real, positions: dict[str, float]) -> Complex:
        """Give the four-port from one aperture to the other."""
        held, travel = self._held, 1e-3 * positions.get("line", 0.0)
        if held.setup == Setup.LINE and "line" not in positions:
            travel = self._config.calibration.lines[held.line] + _RESEATING * self._draw(self._task)
        angles = positions["turntable"], positions["roll"], positions["arm"]
        s = self._coupling(held, frequency_hz.tobytes(), angles, travel)
        if not self._config.analyser.arm_horn.ports:  # an absorbing wall stands in its place
            s = reciprocal(s[:, FRONT, FRONT], *np.zeros((2, 2, 2), complex))
        k0 = wavenumber(frequency_hz)
        s = move_planes(s, k0, _HORN_DISTANCE, _HORN_DISTANCE)
        chord = 2 * _HORN_DISTANCE * np.cos(np.radians(positions["arm"]) / 2)
        stray = self._stray * np.exp(-1j * k0 * (chord + 0.05))[:, None, None]
        return _BEAM_EFFICIENCY**2 * s + reciprocal(0 * stray, stray, 0 * stray)

    def _coupling_of(
        self, held: Wanted, frequencies: bytes, angles: tuple[float, float, float], travel: float
    ) -> Complex:
        """Give S between the horns' beams, with both planes on the turntable's axis."""
        frequency_hz, contents = np.frombuffer(frequencies), self._contents(held.setup)
        waist = self._simulation.waist(self._config.beam, frequency_hz)
        if waist is None:
            s = plane_wave_s(contents, frequency_hz, *angles)
            return move_planes(s, wavenumber(frequency_hz), 0, travel)
        s = beam_s(contents, frequency_hz, waist, angles, travel)
        size = self._simulation.size or self._config.sample.size
        if held.setup != Setup.SAMPLE or not size:
            return s
        # What misses the sample goes on as if the sample were not there.
        if (spill := spilled_power(size, waist, angles[0])).max() < _NO_SPILL:
            return s
        without = self._contents(Setup.PLATE if self._config.is_on_metal else Setup.EMPTY)
        missing = beam_s(without, frequency_hz, waist, angles, travel)
        return np.asarray(s + spill[:, None, None] * (missing - s))

    @property
    def _task(self) -> Arrangement:
        return Arrangement(self._held.setup, self._held.horns, self._held.line)

    def _contents(self, setup: Setup) -> Contents:
        """Place what the holder holds. Its front face is meant to lie on the reference plane."""
        simulation, is_turned_over = self._simulation, self._held.turned_over
        side = ["turned over"] if is_turned_over else []
        seat = _RESEATING * self._draw("holder", self._task, *side)
        plate = self._config.calibration.plate_thickness or 0.0
        if setup != Setup.SAMPLE:
            return {
                Setup.PLATE: Contents((METAL,), seat, plate),
                Setup.MATCH: Contents((ABSORBER,), seat),
                Setup.GRID: Contents((WIRE_GRID,), seat, WIRE_GRID.thickness),
            }.get(setup, Contents())
        depth = sum(each.thickness or 0.0 for each in simulation.layers)
        sample = Contents(
            simulation.layers,
            seat + simulation.offset,
            depth,
            is_turned_over,
            simulation.tilt,
            simulation.tilt_direction,
        )
        if not self._config.is_on_metal:
            return sample
        parts = (*sample.parts, METAL)
        return replace(sample, parts=parts, front=sample.front - depth, depth=depth + plate)
