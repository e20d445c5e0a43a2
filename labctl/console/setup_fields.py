"""The fields of the Setup page, each with its help and the time when it applies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from instruments import positioner, vna
from labctl.bench.config.hardware import SIMULATED, SLIDES, axis_label
from labctl.console import entry
from labctl.console.field import Field

Values = Mapping[str, str]
Rule = Callable[[Values], bool]
AxisRule = Callable[[Values, str], bool]
NONE, BY_HAND, FIXED = "none", "hand", "fixed"
_WITH_PLATE = ("grl", "trl", "trm", "plate")
_YES_OR_NO = ("no", "yes")
AXES = {
    "turntable": "It turns the sample to the angle of incidence θ.",
    "roll": "It turns the sample about its normal, by the angle φ.",
    "arm": "It swings the second horn round to catch an oblique reflection.",
    "fixed_horn": "A motor that turns this horn between TE at 0° and TM at 90°.",
    "arm_horn": "A motor that turns the second horn between TE at 0° and TM at 90°.",
    "line": "A linear stage that moves the second horn back for the TRL line.",
    "x": "A linear stage that carries a panel across the beam, for a map.",
    "y": "A linear stage that carries a panel up and down, for a map.",
}
_HORN_LABELS = {"fixed_horn": "Turn fixed horn", "arm_horn": "Turn second horn"}
SIMULATED_EPS, SAVE_AS = entry.SIMULATED_EPS.key, "save_as"


def _always(_: Values) -> bool:
    return True


@dataclass(frozen=True)
class Setting(Field):
    """A field whose hint is a whole explanation. A blank one is left out."""

    applies: Rule = _always


def has_motor(values: Values, axis: str) -> bool:
    return values[f"axes.{axis}.drive"].lower() not in (NONE, BY_HAND, FIXED, "")


def _moves(values: Values, axis: str) -> bool:
    return values[f"axes.{axis}.drive"].lower() not in (NONE, FIXED, "")


def _is_fixed(values: Values, axis: str) -> bool:
    return values[f"axes.{axis}.drive"].lower() == FIXED


def is_simulated(values: Values) -> bool:
    return values["analyser.resource"].lower() == SIMULATED


def serial_ports() -> list[str]:
    """Name the computer's serial ports without opening them, or none if it cannot list them."""
    try:
        # This import binds functions of the system, and fails where one of them is missing.
        from serial.tools.list_ports import comports  # type: ignore[import-untyped]

        return sorted(port.device for port in comports())
    except (ImportError, AttributeError, OSError):
        return []


def settings() -> list[Setting]:
    """Return the fields in the order of the page."""

    def method_is(*methods: str) -> Rule:
        return lambda values: values["calibration.method"].lower() in methods

    def setting(
        key: str, label: str, hint: str, *choices: str, heading: str = "", applies: Rule = _always
    ) -> Setting:
        return Setting(key, label, hint=hint, choices=choices, heading=heading, applies=applies)

    ports = ", ".join(serial_ports()[:6])
    return [
        setting(
            "analyser.resource",
            "Address",
            "Type the analyser's VISA address, like TCPIP0::<host>::hislip0::INSTR or "
            "GPIB0::16::INSTR, or simulated to try the bench without one.",
            heading="Analyser",
        ),
        setting(
            "analyser.adapter",
            "Prologix",
            "Leave this blank unless a Prologix adapter leads to the analyser. Then give its port, "
            "like COM4, or its address, like TCPIP0::<host>::1234::SOCKET.",
            applies=lambda values: values["analyser.resource"].upper().startswith("GPIB"),
        ),
        setting(
            "analyser.driver",
            "Driver",
            "With auto, the analyser is recognised by its reply.",
            vna.AUTO,
            *vna.DRIVERS,
        ),
        setting(
            "analyser.fixed_horn",
            "Fixed horn",
            "The analyser's port for the horn that faces the sample's front, like 1. For a "
            "dual-polarized horn, give its TE and its TM port, like 1, 2.",
        ),
        setting(
            "analyser.arm_horn",
            "Second horn",
            "The port of the horn behind the sample, like 2, or its two ports, like 3, 4. Write "
            "none if you measure only reflection.",
        ),
        setting("sweep.start", "Start", "The lowest frequency, like 26.5 GHz.", heading="Sweep"),
        setting("sweep.stop", "Stop", "The highest frequency, like 40 GHz."),
        setting(
            "sweep.points",
            "Points",
            "The time gate needs steps fine enough to show the echo between the horns. Use about "
            "one point for each 20 to 30 MHz.",
        ),
        setting(
            "sweep.if_bandwidth",
            "IF bandwidth",
            "Narrower is quieter. Blank is 1 kHz, or the analyser's own with the method analyser.",
        ),
        setting(
            "sweep.power",
            "Power",
            "Like -10 dBm. Blank is 0 dBm, or the analyser's own with the method analyser. With "
            "frequency extenders, write unchanged.",
        ),
        setting(
            "calibration.method",
            "Method",
            "grl: the empty holder and a metal plate. trl: a horn is also moved back. trm: also an "
            "absorber. plate: reflection only. empty: transmission over the empty path. analyser: "
            "its own calibration.",
            *_WITH_PLATE,
            "empty",
            "analyser",
            heading="Calibration",
        ),
        setting(
            "calibration.plate_thickness",
            "Plate",
            "The thickness of the metal plate, like 2 mm. Measure it with a micrometer. With the "
            "methods empty and analyser it may be blank, but a good shield needs the plate.",
        ),
        setting(
            "calibration.line_length",
            "Line",
            "How far the second horn is moved back: a quarter of a wavelength in the middle of the "
            "band, like 7.3 mm for X band. A wide band needs several, with commas between.",
            applies=method_is("trl"),
        ),
        setting(
            "calibration.wire_grid",
            "Wire grid",
            "A wire grid is the standard for cross-polarized R and T. If this is blank, only "
            "dual-polarized horns use one.",
            *_YES_OR_NO,
            applies=method_is("grl", "trl", "trm"),
        ),
        setting(
            "beam.waist",
            "Beam waist",
            "The radius of the focused beam at the sample, where the field has fallen to 1/e, like "
            "45 mm. Blank assumes a plane wave.",
        ),
        *(each for number, axis in enumerate(AXES) for each in _axis_settings(axis, number, ports)),
        setting(
            "horn_clearance",
            "Clearance",
            "The smallest angle between the two horns, in degrees. The arm never comes closer.",
            applies=lambda values: _moves(values, "arm"),
        ),
        setting(
            "poses",
            "Angles θ/φ",
            "The angles of incidence in degrees, like 0, 30 or 0 to 60 by 5. Add a roll after a "
            "slash, like 40/90. Any angle but 0 needs its axis.",
            heading="Poses",
        ),
        setting(
            "polarizations",
            "Polarizations",
            "TE, TM, or TE, TM. Blank takes what the model needs. A calibration serves further "
            "samples only if no horn has to be turned by hand.",
        ),
        setting("sample.name", "Name", "You can change it later, with F3.", heading="First sample"),
        setting("sample.thickness", "Thickness", "The sample's thickness, like 3.175 mm."),
        setting(
            "model",
            "Model",
            "With auto, labctl takes the simplest model that fits. dielectric finds ε, isotropic "
            "finds ε and μ, and none gives only R and T.",
            *entry.MODEL.choices,
        ),
        setting(
            SIMULATED_EPS,
            "Simulated ε",
            "The permittivity of the slab on the simulated bench, like 2.53-0.002j. Blank keeps "
            "the layers that the config has.",
            applies=is_simulated,
        ),
        setting(
            SAVE_AS,
            "Save as",
            "The config's file. If it exists, the earlier one is kept with .old1 after its name.",
            heading="Config",
        ),
    ]


def _axis_settings(axis: str, number: int, ports: str) -> list[Setting]:
    def setting(
        key: str, label: str, hint: str, *choices: str, applies: AxisRule = has_motor
    ) -> Setting:
        return Setting(
            f"axes.{axis}.{key}",
            f"  {label}",
            hint=hint,
            choices=choices,
            applies=lambda values: applies(values, axis),
        )

    is_pose, is_line = number < 3, axis in ("line", *SLIDES)
    listed = f" This computer has {ports}." if ports else ""
    ways = (
        "hand if you turn it, fixed if it never moves, or the driver"
        if is_pose
        else "or the driver"
    )
    return [
        Setting(
            f"axes.{axis}.drive",
            _HORN_LABELS.get(axis) or axis_label(axis).capitalize(),
            hint=f"{AXES[axis]} Choose none, {ways} of its controller.",
            choices=(
                NONE,
                *([BY_HAND, FIXED] if is_pose else [BY_HAND] if axis in SLIDES else []),
                *positioner.DRIVERS,
            ),
            heading="" if number else "Axes",
        ),
        setting("fixed", "angle", "The angle at which it stands, in degrees.", applies=_is_fixed),
        setting(
            "resource",
            "address",
            "The controller's serial port, like COM4, its VISA address, or simulated. Axes with "
            f"the same address share a controller.{listed}",
        ),
        setting(
            "options",
            "options",
            "What the driver must know, like steps_per_degree: 4266.67 for Zaber. Usually blank.",
        ),
        setting("axis", "axis", "Its number or letter on the controller, like 1 or X."),
        setting(
            "limits",
            "limits",
            f"The lowest and the highest position, like {'-2 mm, 20 mm' if is_line else '-60, 60'}"
            ". Nothing is sent beyond them, so check that they clear the horns and the cables.",
            applies=_moves,
        ),
        setting("zero", "zero", "What it reads at the bench's zero. Blank is 0.", applies=_moves),
        setting(
            "sense", "sense", "Write -1 if it counts the other way.", "1", "-1", applies=_moves
        ),
        setting("home", "home", "Whether it seeks its home switch before a run.", *_YES_OR_NO),
    ]
