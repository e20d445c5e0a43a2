"""The simulated instruments of a config, served on loopback."""

from contextlib import ExitStack
from typing import Any, Self, cast

from instruments.link import Connection
from instruments.sim import SimulatedAxis
from instruments.sim.analysers import ANALYSERS
from instruments.sim.positioners import DRIVER_OPTIONS, POSITIONERS
from instruments.sim.server import TcpInstrument
from labctl.bench.config import Config
from labctl.bench.config.hardware import SIMULATED, SLIDES
from labctl.bench.virtual.scene import Scene
from labctl.bench.virtual.simulated_operator import with_hands
from labctl.errors import InputError

# By whether the stage is linear, in degrees or in millimetres.
_BACKLASH = {False: 0.1, True: 0.003}
_TRAVEL = {False: 360.0, True: 300.0}  # to each side of its home
_SLIDE_TRAVEL = 2000.0  # mm, likewise
_LATE_BY_S = 0.2  # beyond a client's time-out


class VirtualBench:
    """The simulated instruments, served for as long as it is open as a context manager.

    The stages are mounted as the config says, with its zeros and senses.
    """

    def __init__(self, config: Config, everything: bool = False) -> None:
        """Prepare the instruments whose resource is `simulated` or, on request, `everything`."""
        if (simulation := config.simulation) is None:
            raise InputError("simulation: a simulated bench needs its sample's layers here")
        served = [n for n, x in config.instruments.items() if everything or x.resource == SIMULATED]
        self._axes = {n: x for n, x in config.axes.named().items() if x.controller in served}
        travel = {
            n: _SLIDE_TRAVEL if n in SLIDES else _TRAVEL[x.is_linear] for n, x in self._axes.items()
        }
        self.motors = {
            name: SimulatedAxis(
                position=axis.zero,
                limits=(-travel[name], travel[name]),
                backlash=_BACKLASH[axis.is_linear],
                speed=axis.speed,
                linear=axis.is_linear,
            )
            for name, axis in self._axes.items()
        }
        self.scene = Scene(config, simulation, self._angles)
        self.servers = {name: self._server(config, name, simulation.time_scale) for name in served}
        for name, server in self.servers.items():
            server.late_s = config.instruments[name].timeout + _LATE_BY_S
        for each in simulation.faults:
            faulty = self.servers.get(each.instrument)
            if faulty is None or each.fault not in faulty.supported_faults:
                raise InputError(
                    f"simulation.faults: {each.instrument} cannot commit {each.fault}; remove it"
                )
            faulty.faults.add(each.fault, each.after)
        self._config, self._running = config, ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as starting:
            for server in self.servers.values():
                starting.enter_context(server)
            self._running = starting.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._running.close()

    @property
    def resources(self) -> dict[str, str]:
        """By the instruments' names, the analyser first."""
        return {name: server.resource for name, server in self.servers.items()}

    def connection(self, name: str) -> Connection:
        controller = self._config.controllers.get(name)
        options = DRIVER_OPTIONS.get(controller.driver) if controller else None
        return self._config.instruments[name].connection(self.servers[name].resource, options)

    def _angles(self) -> dict[str, float]:
        # A zero is found as any angle is reached, from below, with the backlash taken up.
        return {
            n: self._axes[n].angle(x.load_angle) + x.backlash / 2 for n, x in self.motors.items()
        }

    def _server(self, config: Config, name: str, time_scale: float) -> TcpInstrument:
        driver = config.analyser.driver if name == "analyser" else config.controllers[name].driver
        try:
            if name != "analyser":
                own = {
                    x.axis: self.motors[n] for n, x in self._axes.items() if x.controller == name
                }
                return POSITIONERS[driver](own, time_scale=time_scale)
            kind: Any = ANALYSERS["keysight-pna" if driver == "auto" else driver]
            ports = min(
                (n for n in kind.port_counts if n >= max(config.analyser.ports)),
                default=max(kind.port_counts),
            )
            self.scene.ports = ports
            analyser: Any = with_hands(kind, self.scene.show)
            extenders = config.sweep.stop > kind.models[ports].frequency.highest
            server = analyser(self.scene, ports=ports, time_scale=time_scale, extenders=extenders)
            if config.calibration.method == "analyser":  # as its user would have done before
                server.calibrate(config.sweep.start, config.sweep.stop, config.sweep.points)
            return cast(TcpInstrument, server)
        except KeyError:
            raise InputError(
                f"{name}: the driver {driver} has no simulator; name its resource"
            ) from None
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
