"""Two sweeps of whatever stands between the horns, which show the level, the noise and the time."""

import time
from typing import Any

import numpy as np

from labctl.arrays import Complex, Real
from labctl.bench.driving.session import Bench
from labctl.bench.events import Finding

LEAST_MARGIN_DB = 20.0  # over the noise; with less, a sweep's phase is uncertain by 4° or more
_FLOOR = 1e-15  # stands for zero, which has no level in decibels


def try_sweeps(bench: Bench, has_thru: bool) -> dict[str, Any]:
    """Take the sweeps and any switch terms, tell the operator what they show, and return that."""
    sweeps, seconds = [], []
    for _ in range(2):
        began = time.monotonic()
        sweeps.append(bench.sweep().values)
        seconds.append(time.monotonic() - began)
    config = bench.config
    ports = config.analyser.ports
    level, noise = _rms_db(sweeps[1]), _rms_db((sweeps[1] - sweeps[0]) / np.sqrt(2))
    names = np.array([[f"S{into}{source}" for source in ports] for into in ports])
    facts: dict[str, Any] = {
        "seconds": min(seconds),  # the other may hold a reconnection
        "level_db": dict(zip(map(str, names.flat), map(float, level.flat), strict=True)),
        "noise_db": dict(zip(map(str, names.flat), map(float, noise.flat), strict=True)),
    }
    bench.tell(Finding(f"A sweep takes {min(seconds):.2f} s. Its level (and noise) in dB:"))
    for row in zip(names, level, noise, strict=True):
        cells = (f"{name} {x:z4.0f} ({n:z.0f})".ljust(15) for name, x, n in zip(*row, strict=True))
        bench.tell(Finding(f"  {'  '.join(cells)}".rstrip()))
    margin = facts["margin_db"] = signal_to_noise(*sweeps)
    if margin < LEAST_MARGIN_DB:
        text = (
            f"The signal is only {margin:z.0f} dB above the noise. If the holder is empty and the "
            "horns face each other, check the cables, the horns' ports and the power."
        )
        bench.tell(Finding(text, is_good=False))
    if has_thru and config.calibration.has_standards and config.analyser.switch_terms:
        terms = bench.switch_terms()
        facts["switch_terms_db"] = None if terms is None else _rms_db(terms.values).tolist()
        bench.tell(Finding(_about_switch_terms(facts["switch_terms_db"])))
    return facts


def signal_to_noise(first: Complex, second: Complex) -> float:
    """Return it in dB, from the fixed horn to the other one, or back to a horn that is alone."""
    half = first.shape[1] // 2
    margins = _rms_db(second) - _rms_db((second - first) / np.sqrt(2))
    return float(margins[half:, : max(half, 1)].max())


def _rms_db(values: Complex) -> Real:
    """Return the level of the rms over frequency."""
    return np.asarray(10 * np.log10(np.mean(abs(values) ** 2, axis=0) + _FLOOR**2))


def _about_switch_terms(levels_db: list[float] | None) -> str:
    if levels_db is None:
        return "The analyser gives no switch terms. A run does without them."
    return f"The switch terms are {', '.join(f'{each:z.0f}' for each in levels_db)} dB."
