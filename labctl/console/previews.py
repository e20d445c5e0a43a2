"""A first look at a run's sweep, before anything is calibrated."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real
from labctl.bench.planning.steps import Arrangement, Setup, Step
from labctl.console.traces import decibels
from labctl.data.readers import read_data


@dataclass(frozen=True, eq=False)
class Preview:
    """A preview holds levels in dB. The sample's are relative to the empty holder and the plate."""

    frequency_hz: Real
    transmission: Real | None
    reflection: Real | None


def preview(folder: Path, step: Step) -> Preview:
    def read(setup: Setup) -> Complex | None:
        held = Arrangement(setup, step.arrangement.horns)
        path = folder / replace(step, arrangement=held, member=0).file
        return read_data([path])[0].s if path.is_file() else None

    swept = read_data([folder / step.file])[0]
    is_sample = step.setup == Setup.SAMPLE
    empty, plate = (read(Setup.EMPTY), read(Setup.PLATE)) if is_sample else (None, None)

    def level(row: int, whole: Complex | None, none: Complex | None) -> Real:
        if whole is None or none is None:
            return decibels(swept.s[:, row, 0])
        with np.errstate(all="ignore"):
            return decibels((swept.s - none)[:, row, 0] / (whole - none)[:, row, 0])

    across = step.ports // 2
    transmission = level(across, empty, plate) if across and not step.arm else None
    is_reflected = step.arm or not step.turntable
    reflection = level(across if step.arm else 0, plate, empty) if is_reflected else None
    return Preview(swept.frequency_hz, transmission, reflection)
