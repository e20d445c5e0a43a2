"""A bench with its instruments connected. The command line and the console both work through it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from typing import Any, Self

from instruments.errors import InstrumentError
from instruments.positioner import open_positioner
from instruments.vna import Analyser, Sweep, SweepSettings, configure, open_analyser
from instruments.vna.driver import Driver
from labctl.bench.config import FOUR_PORTS_ASSUMED, Config
from labctl.bench.config.connection_keys import SIMULATED
from labctl.bench.control import Control
from labctl.bench.driving.locks import instrument_lock
from labctl.bench.driving.reconnect import Supervised
from labctl.bench.driving.stage import Stage
from labctl.bench.driving.transcript import LABCTL, Transcript
from labctl.bench.driving.window_close import stopping_on_window_close
from labctl.bench.events import Connected, Event, Notice, Operator, Question, Request, RetakeOffer
from labctl.bench.planning.operator_prompts import instruction
from labctl.bench.planning.plan import motor_targets
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.bench.virtual import Hands, VirtualBench
from labctl.errors import InputError

# The keys of a sweep that follow the analyser's own calibration, with their fields in its settings.
_AS_CALIBRATED = {"power": "power_dbm", "if_bandwidth": "if_bandwidth_hz"}
_PLUG_IN_BANDWIDTH = (
    "This driver cannot read the IF bandwidth of the analyser's own calibration, so {:g} Hz is "
    "used. Write that of the calibration as sweep.if_bandwidth."
)


class Bench:
    """A context manager that connects, moves nothing unasked, and stops all motion as it ends.

    One thread at a time works it. Any thread may call `control.stop()`.
    """

    def __init__(
        self,
        config: Config,
        operator: Operator,
        control: Control | None = None,
        asks_always: bool = False,
        transcript: Transcript | None = None,
    ) -> None:
        """On a simulated bench a simulated operator does each task unless `asks_always` is set."""
        self._asks_always, self._transcript = asks_always, transcript or Transcript()
        unstated = [
            x for key, x in _AS_CALIBRATED.items() if key not in config.sweep.model_fields_set
        ]
        self._as_found = unstated if config.calibration.method == "analyser" else []
        self.config, self.control = config, control or Control()
        self.identities: dict[str, str] = {}
        self.settings: SweepSettings | None = None  # as read back
        self.arrangement: Arrangement | None = None  # as the operator last confirmed it
        self._person, self._open = operator, ExitStack()
        self._hands: Hands | None = None
        self._log: Callable[[Notice], None] | None = None
        self._unlogged: list[Notice] = []

    def __enter__(self) -> Self:
        config, control = self.config, self.control
        with ExitStack() as stack:
            stack.enter_context(stopping_on_window_close(control))
            named = {n: x for n, x in config.instruments.items() if x.resource != SIMULATED}
            connections = {name: each.connection(each.resource) for name, each in named.items()}
            _require_own_adapters(config)
            for resource in {each.adapter or each.resource for each in named.values()}:
                stack.enter_context(instrument_lock(resource))
            if is_virtual := len(named) < len(config.instruments):
                virtual = stack.enter_context(VirtualBench(config))
                connections |= {name: virtual.connection(name) for name in virtual.servers}
            heard = {n: self._transcript.listening_to(n, x) for n, x in connections.items()}

            self._analyser = Supervised(
                partial(open_analyser, config.analyser.driver, heard["analyser"]),
                control,
                self,
                name="analyser",
            )
            stack.callback(self._analyser.close)
            controllers = {
                name: Supervised(
                    partial(open_positioner, each.driver, heard[name]),
                    control,
                    self,
                    name=name,
                )
                for name, each in config.controllers.items()
            }
            for controller in controllers.values():
                stack.callback(controller.close)
            self.stage = Stage(config, controllers, self, control)
            stack.callback(self.stage.stop)
            control.on_stop.append(self._halt)
            stack.callback(control.on_stop.remove, self._halt)

            self.identities["analyser"] = self._analyser.do(lambda driver: driver.identity)
            for name, controller in controllers.items():
                self.identities[name] = controller.do(lambda driver: driver.identity)
            if self.is_simulated:
                self._hands = Hands(connections["analyser"])
            elif is_virtual:
                raise InputError(
                    "the analyser is real and a controller is simulated, so the sweeps would not "
                    "be at their stated angles; name every controller's real resource"
                )
            self._set_up_analyser()
            self.tell(Connected(dict(self.identities), self.is_simulated))
            self._open = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._open.close()

    @property
    def is_simulated(self) -> bool:
        return SIMULATED.upper() in self.identities["analyser"].upper()

    @property
    def motors(self) -> list[str]:
        """The names of the axes that move by themselves."""
        return [name for name, axis in self.config.axes.named().items() if not axis.is_manual]

    def description(self) -> dict[str, Any]:
        """Return the instruments' identities and settings, as a run records them."""
        assert self.settings is not None  # read back on connecting
        controllers = dict(self.identities)
        analyser = {"identity": controllers.pop("analyser"), "ports": self.config.analyser.ports}
        return {
            "analyser": analyser | {"settings": asdict(self.settings)},
            "controllers": controllers,
            "stages": dict(self.stage.stages),
            "stage_settings": self.stage.settings,
        }

    def arrange(self, wanted: Arrangement, preamble: str = "") -> bool:
        """Set up the holder and the horns, by hand or motor. Returns whether hands were needed."""
        if wanted == self.arrangement:
            return False
        if text := instruction(self.config, self.arrangement, wanted):
            self.arrangement = None  # until it is confirmed
            self.ask(Request(f"{preamble} {text}".strip(), wanted))
        if targets := motor_targets(self.config, wanted):
            self.stage.move_to(targets)
        self.arrangement = wanted
        return bool(text)

    def sweep(self, serial: int | None = None, seconds: float | None = None) -> Sweep:
        """Take a sweep. If simulated, its noise follows `serial` and its drift `seconds`."""
        if self._hands:
            arrangement = self.arrangement or Arrangement(Setup.EMPTY)
            self._hands.show(arrangement, self.stage.angles, serial, seconds)
        return self._analyser.do(lambda driver: driver.sweep())

    def switch_terms(self) -> Sweep | None:
        """Measure the switch terms with the holder empty, or return None if the analyser cannot."""
        if not self.config.analyser.switch_terms:
            return None
        ports = self.config.analyser.ports
        opposite = ports[len(ports) // 2 :] + ports[: len(ports) // 2]
        return self._analyser.do(lambda driver: driver.switch_terms(opposite))

    def keep_to(self, earlier: Mapping[str, object]) -> None:
        """Take up the default power and IF bandwidth if an earlier run's settings have them.

        Such a run on the analyser's own calibration may be older than the rule of `_as_found`.
        """
        assert self.settings is not None  # read back on connecting
        usual, now = asdict(self.config.sweep.settings()), asdict(self.settings)
        if fixed := [x for x in self._as_found if earlier.get(x) == usual[x] != now[x]]:
            self._as_found, self.settings = [x for x in self._as_found if x not in fixed], None
            self._analyser.do(self._configure)

    def recover(self) -> None:
        """Enable and read the axes again after a stop or a fault, once the control is released."""
        self._analyser.close()  # an interrupted driver takes no more sweeps
        self.stage.release()

    def tell(self, event: Event) -> None:
        if isinstance(event, Notice):
            self._transcript.add(LABCTL, "note", event.text)
        if isinstance(event, Notice) and event.logged_as:
            self._unlogged.append(event)
            self._write_log()
        self._person.tell(event)

    @contextmanager
    def logging_to(self, log: Callable[[Notice], None]) -> Iterator[None]:
        """Pass `log` each notice that a run must keep, beginning with those that came earlier."""
        self._log = log
        try:
            self._write_log()
            yield
        finally:
            self._log = None

    def _write_log(self) -> None:
        while self._log and self._unlogged:
            self._log(self._unlogged.pop(0))

    def ask(self, request: Request) -> None:
        self.control.check()
        if self._hands and not (self._asks_always or request.needs_person):
            self._person.tell(request)
        else:
            self._transcript.add(LABCTL, "asked", request.instruction)
            self._person.ask(request)
            if isinstance(request, Question):
                self._transcript.add(LABCTL, "answered", "yes" if request.is_affirmed else "no")
            elif isinstance(request, RetakeOffer):
                self._transcript.add(LABCTL, "answered", "no" if request.is_declined else "yes")
        self.control.check()

    def _set_up_analyser(self) -> None:
        self._analyser.prepare = self._configure
        self._analyser.do(self._configure)

    def _configure(self, driver: Analyser) -> None:
        config = self.config
        is_calibrated = config.calibration.method == "analyser"
        try:
            found = configure(
                driver,
                config.sweep.settings(),
                config.analyser.ports,
                keep_correction=is_calibrated,
                as_found=self._as_found,
            )
        except InstrumentError as error:
            if "-port analyser" not in str(error) or not config.assumes_four_ports:
                raise
            raise type(error)(f"{error}. {FOUR_PORTS_ASSUMED}") from None
        warnings = list(getattr(driver, "warnings", ()))
        if "if_bandwidth_hz" in self._as_found and not isinstance(driver, Driver):
            warnings.append(_PLUG_IN_BANDWIDTH.format(found.if_bandwidth_hz))
        if self.settings is None:  # and not again after each reconnection
            for text in warnings:
                self.tell(Notice(text, logged_as="warnings"))
        if self.settings not in (None, found) or driver.identity != self.identities["analyser"]:
            raise InstrumentError(
                f"after reconnecting, the analyser is {driver.identity} with {found}; check that "
                "nothing else is using it"
            )
        self.settings = found

    def _halt(self) -> None:
        if driver := self._analyser.driver:
            with suppress(InstrumentError):
                driver.interrupt()
        self.stage.stop()


def _require_own_adapters(config: Config) -> None:
    users: dict[str, str] = {}
    for name, each in config.instruments.items():
        if each.adapter and (first := users.setdefault(each.adapter.upper(), name)) != name:
            raise InputError(
                f"controllers.{name}.adapter: {first} has the same one, and a stop must never "
                "wait for another instrument's reply; give each instrument an adapter of its own"
            )
