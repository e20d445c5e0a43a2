"""Virtual benches with every error at a realistic size, each drawn from a seed.

The config states the deviations of the geometry, as a careful user would. It says nothing of the
drift, the echoes, the leakage or the higher modes.
"""

from typing import NamedTuple

import numpy as np
import yaml

import labctl
from labctl.bench.running.runner import acquire
from tests.benches import Watcher
from tests.support import DEMO, C, demo_truth, errors_in_sd, read_table, save_yaml

# Standard deviations, in degrees or as shares. The position's is in wavelengths.
THICKNESS, POSITION, TILT, ZERO, WAIST, PLAIN_WAIST = 1e-3, 1.7e-3, 0.3, 0.2, 0.05, 0.02
# Ranges that each bench draws from: degrees, degrees in a minute, and dB.
FLEX, DRIFT = (0.1, 0.5), (0.02, 0.08)
LEVELS = {
    "ringing": (-40, -30),
    "horn_echo": (-32, -22),
    "room_echo": (-60, -48),
    "stand_echo": (-34, -24),
    "higher_modes": (-22, -13),
}
BANDS = {"X": (8.2e9, 12.4e9), "W": (75e9, 110e9)}
_DEMO = yaml.safe_load(DEMO.read_text(encoding="utf-8"))
_TURNTABLE = {"turntable": _DEMO["axes"]["turntable"]}


def _lossy(random, real, tangent):
    return random.uniform(*real) * (1 - 1j * random.uniform(*tangent))


# Each gives the model, the thickness in metres, and the true parameters. An absorber's thickness
# goes with the wavelength.
SAMPLES = {
    "film": lambda r, _: (
        "dielectric",
        r.uniform(0.1e-3, 0.2e-3),
        {"eps": _lossy(r, (2.8, 3.6), (0.005, 0.02))},
    ),
    "plastic": lambda r, _: ("dielectric", 3e-3, {"eps": _lossy(r, (2.3, 3.2), (0.002, 0.02))}),
    "PTFE": lambda r, _: (
        "dielectric",
        r.uniform(10e-3, 25e-3),
        {"eps": _lossy(r, (2.0, 2.1), (2e-4, 4e-4))},
    ),
    "absorber": lambda r, wavelength: (
        "isotropic",
        r.uniform(0.05, 0.085) * wavelength,
        {"eps": _lossy(r, (8, 16), (0.03, 0.06)), "mu": _lossy(r, (1.2, 2), (0.4, 0.65))},
    ),
    "magnetic slab": lambda r, _: (
        "isotropic",
        r.uniform(3e-3, 8e-3),
        {"eps": _lossy(r, (3, 6), (0.01, 0.03)), "mu": _lossy(r, (1.1, 1.5), (0.06, 0.1))},
    ),
    "lossy sheet": lambda r, wavelength: (
        "dielectric",
        r.uniform(0.07, 0.09) * wavelength,
        {"eps": _lossy(r, (7, 11), (0.2, 0.35))},
    ),
    "omega": lambda *_: ("omega", 6e-3, None),
}

# Each gives the method, whether the lab has a plate, the angles, and the axes.
ROUTES = {
    "TRL": ("trl", True, [0], {}),
    "GRL": ("grl", True, [0], {}),
    "analyser": ("analyser", False, [0], {}),
    "analyser and plate": ("analyser", True, [0], {}),
    "empty path": ("empty", True, [0], {}),
    "in-line": ("trl", True, [0, 45], _TURNTABLE),
    "bistatic": ("trl", True, [0, 40], _DEMO["axes"]),
    "one horn": ("plate", True, [0], {}),
}


class Kind(NamedTuple):
    sample: str
    route: str
    horns: str = "lens"  # or plain, in a screen
    band: str = "X"


KINDS = (
    Kind("omega", "bistatic"),
    Kind("PTFE", "in-line"),
    Kind("absorber", "TRL"),
    Kind("magnetic slab", "bistatic"),
    Kind("plastic", "GRL"),
    Kind("plastic", "TRL"),
    Kind("film", "TRL"),
    Kind("plastic", "analyser"),
    Kind("film", "analyser and plate"),
    Kind("plastic", "empty path"),
    Kind("lossy sheet", "one horn"),
    Kind("plastic", "TRL", band="W"),
    Kind("absorber", "analyser", band="W"),
    Kind("plastic", "TRL", "plain"),
    Kind("PTFE", "GRL", "plain"),
    Kind("plastic", "bistatic"),
    Kind("plastic", "in-line"),
    Kind("absorber", "analyser and plate"),
    Kind("PTFE", "analyser"),
    Kind("film", "GRL", band="W"),
    Kind("plastic", "analyser and plate", "plain"),
    Kind("plastic", "empty path", "plain"),
    Kind("plastic", "in-line", "plain"),
    Kind("plastic", "bistatic", "plain"),
    Kind("lossy sheet", "one horn", "plain"),
)


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def _beams(random, kind, steepest):
    """The stated beam, the true one, the waist's deviation, and the sample's size in metres."""
    if kind.horns == "plain":
        distance = random.uniform(0.4, 0.8)
        true = distance * random.normal(1, 2 * PLAIN_WAIST)
        size = random.uniform(0.28, 0.36)
        return {"distance": f"{distance} m"}, {"distance": f"{true} m"}, PLAIN_WAIST, size
    longest = C / BANDS[kind.band][0]
    waist = random.uniform(1.5, 2.5)  # wavelengths
    if is_fixed := random.random() < 0.5:
        waist -= 0.4  # at the lowest frequency
    stated, true = (
        {"waist": f"{x * longest} m"} if is_fixed else {"waist_wavelengths": x}
        for x in (waist, waist * random.normal(1, WAIST))
    )
    size = random.uniform(4, 6) * waist * longest / np.cos(np.radians(steepest))
    return stated, true, WAIST, size  # the main beam's rim is at −35 to −78 dB


def seeded_config(seed, points=201, is_ideal=False, is_stiff=False):
    """A config, and its sample's true parameters as a function of frequency.

    A bench that `is_stiff` has no cable flex, no tilt and no error of the turntable's zero. One
    that `is_ideal` has no echoes either, and its sample and its beam are exactly as stated.
    """
    random, kind = np.random.default_rng([13, seed]), kind_of(seed)
    start, stop = BANDS[kind.band]
    wavelength = 2 * C / (start + stop)
    model, thickness, truth = SAMPLES[kind.sample](random, wavelength)
    method, has_plate, thetas, axes = ROUTES[kind.route]
    beam, true_beam, waist, size = _beams(random, kind, max(thetas))
    lean = complex(*random.normal(0, TILT / np.sqrt(2), 2))
    flex, position = random.uniform(*FLEX), POSITION * wavelength
    config = {
        "model": model,
        "sample": {"thickness": f"{thickness} m", "size": f"{size} m"},
        "sweep": {"start": f"{start} Hz", "stop": f"{stop} Hz", "points": points},
        "poses": thetas,
        "polarizations": [str(random.choice(["TE", "TM"]))],
        "calibration": {"method": method},
        "analyser": {"resource": "simulated", "fixed_horn": 1, "arm_horn": 2},
        "beam": beam,
    }
    if kind.band == "W":  # whose echoes span more cells
        config["sweep"]["points"] = 2 * points - 1
    if has_plate:
        config["calibration"]["plate_thickness"] = "3 mm" if kind.band == "X" else "1 mm"
    if method == "trl":
        config["calibration"]["line_length"] = f"{wavelength / 4} m"
    if method == "plate":
        config["analyser"]["arm_horn"], config["stack"] = "none", {"backing": "metal"}
        position /= 10  # the sample lies on the plate
    if axes:
        config |= {"axes": axes} | {key: _DEMO[key] for key in ("controllers", "horn_clearance")}
    if truth:
        layer = {name: str(x) for name, x in truth.items()}
    else:
        layer = _DEMO["simulation"]["layers"][0]
        config |= {key: _DEMO[key] for key in ("poses", "analyser")} | {"polarizations": []}
    config["uncertainty"] = {
        "thickness": f"{THICKNESS * thickness} m",
        "position": f"{position} m",
        "angle": ZERO,
        "tilt": TILT,
        "waist": f"{100 * waist} %",
    } | ({"flex": flex} if "arm" in axes else {})
    config["simulation"] = {
        "seed": seed,
        "layers": [layer | {"thickness": f"{thickness * random.normal(1, THICKNESS)} m"}],
        "beam": true_beam,
        "offset": f"{random.normal(0, position)} m",
        "tilt": abs(lean),
        "tilt_direction": float(np.angle(lean, deg=True)),
        "misalignment": random.normal(0, ZERO),
        "cable_flex": flex,
        "drift": random.uniform(*DRIFT),
        "screen": kind.horns == "plain",
    }
    for key in ("angle", "tilt", "flex", "misalignment", "cable_flex") if is_stiff else ():
        config["uncertainty"].pop(key, None)
        config["simulation"].pop(key, None)
    if is_ideal:
        del config["uncertainty"]
        config["simulation"] = {"seed": seed, "layers": [layer | {"thickness": f"{thickness} m"}]}
    else:
        levels = {key: f"{random.uniform(*span):.1f} dB" for key, span in LEVELS.items()}
        config["simulation"] |= {"bench": "real", **levels}
    return config, (lambda f: {p: x + 0 * f for p, x in truth.items()}) if truth else demo_truth


def measured(folder, seed, points=201, is_ideal=False, is_stiff=False):
    """Give a bench's result and its truth. The bench is run unless the folder holds its sweeps."""
    if not (table := folder / "truth.csv").exists():
        config, truth = seeded_config(seed, points, is_ideal, is_stiff)
        folder.mkdir(parents=True, exist_ok=True)
        acquire(save_yaml(folder / "bench.yaml", config), folder / "run", Watcher())
        f = np.linspace(*BANDS[kind_of(seed).band], config["sweep"]["points"])
        columns = {"frequency_hz": f}
        for name, x in truth(f).items():
            columns |= {f"{name}_re": x.real, f"{name}_im": x.imag}
        rows = np.transpose(list(columns.values()))
        np.savetxt(table, rows, delimiter=",", header=",".join(columns), comments="")
    return labctl.extract(folder / "run"), read_table(table)[1]


class Tally(NamedTuple):
    """Shares of a bench's points. All but the first count its valid points alone."""

    valid: float = 0.0
    covered: float = np.nan  # by the 95 % intervals
    far: float = np.nan  # beyond six deviations
    error: float = np.nan  # the worst parameter's 90th percentile, over max(1, |value|)
    deviation: float = np.nan  # the worst parameter's median, likewise


def tally(result, truth):
    if not (valid := result.valid).any():
        return Tally()
    in_sd, errors, deviations = errors_in_sd(result, truth)[:, valid], [], []
    for name, x in truth.items():
        found, size = result.parameters[name], np.maximum(1, abs(x))
        errors.append((abs(found.value - x) / size)[valid])
        deviations.append((np.hypot(found.re_sd, found.im_sd) / size)[valid])
    return Tally(
        valid.mean(),
        np.mean(in_sd < 1.96),
        np.mean(in_sd.max(axis=0) > 6),
        np.quantile(errors, 0.9, axis=1).max(),
        np.median(deviations, axis=1).max(),
    )
