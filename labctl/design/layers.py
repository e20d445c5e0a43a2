"""From a design file to each stack's geometry, tensors, S and patterns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real, spread_over
from labctl.data.schemas.adl import Adl
from labctl.data.schemas.design_file import Design, DesignFile
from labctl.design.effective import as_slab, effective_tensors, is_near_stop_band, rising_to
from labctl.design.synthesis import find_layers
from labctl.errors import InputError
from labctl.extraction.flags import FLAGS
from labctl.extraction.result import Result
from labctl.physics.double_slot import DoubleSlot
from labctl.physics.incidence import SPEED_OF_LIGHT, Incidence

PATTERN_ANGLES = np.arange(0, 90, 0.5)
_MAX_EXTRACTED = 101  # of the file's frequencies
_MISFITS = {"misfit", "spatial_dispersion", "no_fit"}
_LONGEST_SLOT = 1.5  # wavelengths; toward 2, broadside falls into a null


@dataclass(frozen=True)
class LayerStudy:
    """A study holds the results for one entry of a design file."""

    asked: Design
    point: int  # the index of the design frequency
    adl: Adl  # as given, or as found
    slab: Adl  # the same with host on its faces, which is what `tensors` describe
    tensors: Result
    s: Complex  # of `adl` in the pose asked for, at the frequencies of `tensors`
    patterns: dict[str, Real]  # in dB at `PATTERN_ANGLES`; empty with no antenna
    warnings: list[str]

    @property
    def design_hz(self) -> float:
        return float(self.tensors.frequency_hz[self.point])


def study_layers(path: Path, overrides: Mapping[str, object] | None = None) -> list[LayerStudy]:
    """Find or analyse each entry of a design file. This writes nothing."""
    file, studies = DesignFile.load(path, overrides), []
    for number, design in enumerate(file.designs, start=1):
        try:
            studies.append(_study(design, file))
        except InputError as refusal:
            raise InputError(f"{path}: designs[{number}]: {refusal}") from None
    return studies


def _study(design: Design, file: DesignFile) -> LayerStudy:
    adl = design.adl
    if adl is None:
        assert design.wanted is not None
        assert design.limits is not None
        adl = find_layers(design.wanted, design.limits, file.frequency)
    slab = as_slab(adl)
    frequency_hz = _frequencies(slab, file)
    tensors = effective_tensors(slab.patches, frequency_hz)
    s = adl.patches.s(Incidence.at(frequency_hz, design.pose.theta, design.pose.phi))

    point = int(np.searchsorted(frequency_hz, file.frequency))
    warnings = slab.warnings(frequency_hz) + _doubts(tensors, point)
    near = [is_near_stop_band(slab, tensors, i) for i in range(len(frequency_hz))]
    if (beyond := np.logical_or.accumulate(near)).any():
        no_fit = beyond | tensors.flags.get("no_fit", False)
        tensors = replace(tensors, flags={**tensors.flags, "no_fit": no_fit})
        warnings.append(
            f"From about {frequency_hz[beyond][0] / 1e9:.3g} GHz the layers are near or past a "
            "stop band, and their tensors describe no medium. Bring them closer together."
        )
    patterns = {}
    if design.antenna:
        slots = DoubleSlot(**dict(design.antenna))
        for suffix, cover in (("", [adl.patches]), ("_bare", [])):
            planes = slots.patterns(cover, file.frequency, PATTERN_ANGLES)
            patterns[f"e_plane{suffix}"], patterns[f"h_plane{suffix}"] = planes
        if slots.length > _LONGEST_SLOT * SPEED_OF_LIGHT / file.frequency:
            warnings.append(
                f"The slots are over {_LONGEST_SLOT} wavelengths long, so broadside, to which the "
                "patterns are referred, is not their main beam."
            )
    return LayerStudy(design, point, adl, slab, tensors, s, patterns, warnings)


def _doubts(tensors: Result, point: int) -> list[str]:
    """Return extraction's flags at one frequency, with advice that suits a design."""
    at = f"At {tensors.frequency_hz[point] / 1e9:.6g} GHz"
    raised = [name for name, where in tensors.flags.items() if where[point]]
    doubts = [
        f"{at} the tensors are flagged {name}. {FLAGS[name].meaning}"
        for name in raised
        if name not in _MISFITS
    ]
    if _MISFITS.intersection(raised):
        doubts.append(
            f"{at} no biaxial medium matches the layers' S to better than "
            f"{tensors.residual[point]:.2g} rms, so the tensors are a best description of the "
            "fitted poses. Closer layers, and a stack alike from both sides, lessen that."
        )
    return doubts


def _frequencies(slab: Adl, file: DesignFile) -> Real:
    """Return the file's frequencies and the design's, with enough below to settle the branch."""
    band = file.frequencies.frequency_hz if file.frequencies else np.array([file.frequency])
    band = band[spread_over(len(band), _MAX_EXTRACTED)]
    others = np.union1d(band, rising_to(slab, max(band[-1], file.frequency)))
    others = others[np.diff(others, prepend=0) > 1e-6 * others]
    return np.union1d(others[abs(others / file.frequency - 1) > 1e-6], [file.frequency])
