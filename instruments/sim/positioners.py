"""The simulated motion controllers, by the names of their drivers."""

from collections.abc import Callable, Mapping
from functools import partial

from instruments.sim.apt import SimulatedApt
from instruments.sim.esp301 import SimulatedEsp301
from instruments.sim.ets import SimulatedEmCenter, SimulatedEts2090
from instruments.sim.grbl import SimulatedGrbl
from instruments.sim.motion_controller import SimulatedController
from instruments.sim.register_controllers import SimulatedInnco, SimulatedMaturo
from instruments.sim.simple_controller import SimulatedSimpleController
from instruments.sim.smc100 import SimulatedSmc100
from instruments.sim.zaber import SimulatedZaber
from instruments.sim.zaber_device import MICROSTEP

# Each takes its axes by their names on the controller, and the keyword `time_scale`.
POSITIONERS: Mapping[str, Callable[..., SimulatedController]] = {
    "newport-esp301": SimulatedEsp301,
    "newport-smc100": SimulatedSmc100,
    "thorlabs-apt": partial(SimulatedApt, model="BSC203"),
    "zaber": SimulatedZaber,
    "grbl": SimulatedGrbl,
    "ets-emcenter": SimulatedEmCenter,
    "ets-2090": SimulatedEts2090,
    "innco": SimulatedInnco,
    "maturo": SimulatedMaturo,
    "commands": SimulatedSimpleController,
}
# Some names that each controller's axes can have.
AXIS_NAMES: Mapping[str, tuple[int | str, ...]] = {
    **dict.fromkeys(POSITIONERS, (1, 2, 3)),
    "grbl": ("X", "Y", "Z"),
    "ets-emcenter": ("2A", "2B", "3A"),
    "ets-2090": (1,),
}
# What a driver must be told of its simulator, and the pauses that only a real controller needs.
DRIVER_OPTIONS: Mapping[str, Mapping[str, str]] = {
    **{driver: {} for driver in POSITIONERS},
    "thorlabs-apt": {
        **{"counts_per_degree": repr(409600 * 66 / 360), "counts_per_mm": "409600"},
        **{"speed": "50", "home_speed": "50", "home_offset": "4"},
    },
    "zaber": {"steps_per_mm": repr(1 / MICROSTEP)},
    "grbl": {"report_interval": "0"},
    "maturo": {"command_gap": "0"},
    "commands": {
        **{"identify": "*IDN?", "identify.expect": "OUR TABLE", "enable": "SVO {axis} 1"},
        **{"move": "MOV {axis} {target:.3f}", "home": "FRF {axis}", "stop": "STP"},
        **{"position": "POS? {axis}", "position.reply": "=(.+)"},
        **{"busy": "ONT? {axis}", "busy.when": "=0", "error": "ERR?", "error.expect": "0"},
        **{"enabled": "SVO? {axis}", "enabled.when": "=1"},
        **{"counts_per_degree": "1", "counts_per_mm": "1"},
    },
}
