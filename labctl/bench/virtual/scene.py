"""What the simulated analyser's receivers see of the bench as it stands."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from instruments.sim import Stimulus, Waves
from labctl.arrays import Complex, Real
from labctl.bench.config import Config
from labctl.bench.config.simulation import Simulation
from labctl.bench.planning.steps import Arrangement as Wanted
from labctl.bench.planning.steps import Setup
from labctl.bench.virtual.axes import Stance
from labctl.bench.virtual.changing_sample import changed_layers, is_in_the_beam, shares
from labctl.bench.virtual.drift import Drift
from labctl.bench.virtual.holder import ABSORBER, WIRE_GRID, Contents
from labctl.bench.virtual.horns import BEAM_EFFICIENCY, HORN_DISTANCE, Horn, reciprocal
from labctl.bench.virtual.ideal_path import IdealPath
from labctl.bench.virtual.own_calibration import OwnCalibration, without_horns
from labctl.bench.virtual.real_path import RealPath
from labctl.bench.virtual.simulated_operator import with_slip
from labctl.physics.incidence import cos_sin, wavenumber
from labctl.physics.network import cascade
from labctl.physics.stack import METAL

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
_X_BAND_HZ = 10.3e9  # a real bench's lengths go with the root of the wavelength, from this band
_PACE = 0.5  # minutes from one sweep of a run to the next on a real bench, besides the sweeping
_CALIBRATED_BEFORE = 5.0  # minutes from the analyser's own calibration to a run
_OWN_PLATE = 3e-3  # m, in X band; the plate of that calibration, if the config names none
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
        stray = _STRAY_COUPLING * np.exp(2j * np.pi * random.random((2, 2)))
        self._held, self.swept_s = Wanted(Setup.EMPTY), 0.0
        self._by_hand: dict[str, float] = {}
        self._slips = set(simulation.slips)
        self._serial: int | None = None
        self._seconds: float | None = None  # on the clock of a series
        self._swept: set[int] = set()  # the serial numbers so far
        self._stance = Stance()  # at the last sweep
        self._bend: object = None  # seeds how the arm's cables lie since it last moved
        self._middle_hz = (config.sweep.start + config.sweep.stop) / 2
        self._scale = (_X_BAND_HZ / self._middle_hz) ** 0.5
        self._real: RealPath | None = None
        beam, size = simulation.true_beam(config.beam), simulation.size or config.sample.size
        self._ideal = IdealPath(simulation, beam, size, stray)
        if beam and (simulation.bench == "real" or beam.distance):
            self._real = RealPath(simulation, beam, size, self._scale)
            random = np.random.default_rng([simulation.seed, 3])
            for horn in self._horns:
                horn.make_real(random, simulation.level("ringing"), self._scale)
            self._cables, self._drift = Drift(random, simulation.drift), 0 * self._drift
        # An average asks for the same sweep many times.
        self._between = lru_cache(maxsize=2)(self._between_horns)
        self._own_calibration = lru_cache(maxsize=1)(self._calibrated)

    def show(
        self,
        wanted: Wanted,
        angles: dict[str, float],
        serial: int | None,
        seconds: float | None = None,
    ) -> None:
        """Take note of the operator's task, the angles as the bench knows them, and the sweep."""
        if serial in self._swept:  # an operator who is asked for a sweep again looks more closely
            self._slips = {slip for slip in self._slips if with_slip(wanted, slip) == wanted}
        self._held, self._by_hand, self._serial = wanted, angles, serial
        self._seconds = seconds
        for slip in self._slips:
            self._held = with_slip(self._held, slip)
        if serial is not None:
            self._noise = np.random.default_rng([self._simulation.seed, 1, serial])

    def __call__(self, stimulus: Stimulus) -> Waves:
        frequency_hz, positions = stimulus.frequency_hz, self._positions()
        self.swept_s += stimulus.duration_s
        if self._serial is not None:
            self._swept.add(self._serial)
        stance = self._stand(positions)
        seconds = self.swept_s if self._seconds is None else self._seconds
        seen = self._held
        if seen.setup == Setup.SAMPLE and not is_in_the_beam(self._config, positions):
            seen = Wanted(Setup.EMPTY, seen.horns)
        changes = shares(self._simulation, positions, seconds)
        between = self._between(seen, frequency_hz.tobytes(), stance, changes)
        cables = self._cable_changes(stimulus)

        def mounted(horns: list[Complex], reseating: float) -> list[Complex]:
            return [
                self._mounted(side, s, frequency_hz, positions, reseating)
                for side, s in enumerate(horns)
            ]

        def received(s: Complex, receivers: Complex | float) -> Complex:
            return self._on_ports(s * (receivers * (1 + self._drift * seconds))[:, None])

        horns = mounted([horn.s(frequency_hz) for horn in self._horns], _HORN_RESEATING)
        at_feeds = _joined(horns, between) * cables
        s = received(at_feeds, self._receivers)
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
        if self._real is None:
            path = BEAM_EFFICIENCY * np.exp(-1j * wavenumber(frequency_hz) * HORN_DISTANCE)
            residuals = mounted([horn.residual(frequency_hz) for horn in self._horns], 0)
            s = received(_joined(residuals, between) * cables, 1) / path[:, None, None] ** 2
            return replace(waves, corrected=s + _CORRECTED_NOISE * noise[1])
        wiring = self._wiring[: self.ports]
        s = without_horns(at_feeds + wiring.T @ noise[1] @ wiring, *horns)
        s = self._own_calibration(frequency_hz.tobytes()).corrected(s)
        perfect = np.tile(np.roll(np.eye(4, dtype=complex), 2, axis=0), (len(s), 1, 1))
        s = self._on_ports(_joined(mounted([perfect] * 2, 0), s))
        return replace(waves, corrected=np.asarray(s, complex))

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

    def _stand(self, positions: dict[str, float]) -> Stance:
        """Give where the axes stand for a sweep, and bend the arm's cables if it has moved."""
        held, travel = self._held, 1e-3 * positions.get("line", 0.0)
        if held.setup == Setup.LINE and "line" not in positions:
            travel = self._config.calibration.lines[held.line] + _RESEATING * self._draw(self._task)
        before = self._stance
        self._stance = Stance(positions["turntable"], positions["roll"], positions["arm"], travel)
        has_slid = self._real is not None and abs(travel - before.travel) > _HORN_RESEATING
        if has_slid or abs(self._stance.arm - before.arm) > _ARM_MOVED:
            self._bend = self.swept_s if self._serial is None else self._serial
        return self._stance

    def _cable_changes(self, stimulus: Stimulus) -> Complex:
        """Give the factor [frequency, 4, 4] on S of the cables' bends and of their drift."""
        # The key states the difference between two positions of the arm, in the middle of the band.
        rms = np.radians(self._simulation.cable_flex) / np.sqrt(2)
        bends = [0, 0, *(rms * self._draw("flex", cable, self._bend) for cable in (0, 1))]
        changes = _FLEX * np.array(bends)
        if self._real:
            changes = changes + self._cables.at(self._minutes(stimulus))
        passed = np.exp(-np.outer(stimulus.frequency_hz / self._middle_hz, changes))
        return np.asarray(passed[:, :, None] * passed[:, None, :])

    def _minutes(self, stimulus: Stimulus) -> float:
        """Give a real bench's time. It follows the plan, so that a resumed run goes on with it."""
        start = _CALIBRATED_BEFORE if stimulus.corrected else 0.0
        if self._seconds is not None:
            return start + self._seconds / 60
        if self._serial is None:
            return start + self.swept_s / 60
        turn = self._serial + np.tanh(self._draw("pace", self._serial)) / 2
        return float(start + turn * (_PACE + stimulus.duration_s / 60))

    @cached_property
    def _wiring(self) -> Real:
        """The way [port, feed] from the horns' feeds to the analyser. Other ports are matched."""
        analyser = self._config.analyser
        feeds = [
            *range(len(analyser.fixed_horn.ports)),
            *range(2, 2 + len(analyser.arm_horn.ports)),
        ]
        wiring = np.zeros((4, 4))
        wiring[np.array(analyser.ports) - 1, feeds] = 1
        return wiring

    def _on_ports(self, s: Complex) -> Complex:
        return np.asarray(self._wiring @ s @ self._wiring.T)[:, : self.ports, : self.ports]

    def _calibrated(self, frequencies: bytes) -> OwnCalibration:
        """Sweep the standards of the analyser's own calibration, before anything has drifted."""
        assert self._real is not None  # an ideal bench's is exact, but for `Horn.residual`
        frequency_hz, stance = np.frombuffer(frequencies), Stance(self._simulation.misalignment)
        thickness = self._config.calibration.plate_thickness or _OWN_PLATE * self._scale
        empty, match, plate = (
            self._real.s(contents, frequency_hz, stance)
            for contents in (Contents(), Contents((ABSORBER,)), Contents((METAL,), 0, thickness))
        )
        return OwnCalibration(empty, match, plate, wavenumber(frequency_hz) * thickness)

    def _between_horns(
        self, held: Wanted, frequencies: bytes, stance: Stance, changes: tuple[float, ...]
    ) -> Complex:
        """Give the four-port from one aperture to the other."""
        frequency_hz, contents = np.frombuffer(frequencies), self._contents(held.setup, changes)
        horns = 2 if self._config.analyser.arm_horn.ports else 1
        if self._real:
            return self._real.s(contents, frequency_hz, stance, horns)
        around = None
        if held.setup == Setup.SAMPLE:  # what misses it goes on as if it were not there
            around = self._contents(Setup.PLATE if self._config.is_on_metal else Setup.EMPTY, ())
        return self._ideal.s(contents, frequency_hz, stance, horns, around)

    @property
    def _task(self) -> Arrangement:
        return Arrangement(self._held.setup, self._held.horns, self._held.line)

    def _contents(self, setup: Setup, changes: tuple[float, ...]) -> Contents:
        """Place what the holder holds. Its front face is meant to lie on the reference plane."""
        simulation, is_turned_over = self._simulation, self._held.turned_over
        side = ["turned over"] if is_turned_over else []
        if self._held.mounting:
            side.append(f"mounting {self._held.mounting}")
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
            changed_layers(simulation, changes),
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


def _joined(horns: list[Complex], between: Complex) -> Complex:
    """Give S at the feeds of the fixed horn and the arm's."""
    fixed, arm = horns
    return cascade(cascade(fixed, between), np.roll(arm, 2, axis=(1, 2)))
