"""From a lattice file to each lattice's bands and material parameters."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.data.schemas.design_file import LatticeCase, LatticeFile
from labctl.physics.lattice import WireRingLattice
from labctl.physics.lattice_bands import Bands, Span


@dataclass(frozen=True)
class LatticeStudy:
    """A study holds one lattice's results, at the file's frequencies and more within each band."""

    asked: LatticeCase
    crystal: WireRingLattice
    frequency_hz: Real
    kinds: dict[str, Mask]
    bands: dict[str, list[Span]]  # of each kind, and "double_negative"
    matched_hz: list[float]
    polarizability: Complex  # a_mm/μ0, in m³
    phase: Complex  # βd
    group_velocity: Real  # over c
    parameters: dict[str, Real]  # eps and mu, NaN without homogenization, and the quasi-static two
    warnings: list[str]


def study_lattices(path: Path) -> list[LatticeStudy]:
    """Analyse each lattice of a file. This writes nothing."""
    file = LatticeFile.load(path)
    with np.errstate(divide="ignore", invalid="ignore"):  # a frequency may lie on a pole
        return [_study(case, file.frequencies.frequency_hz) for case in file.lattices]


def _study(case: LatticeCase, asked_hz: Real) -> LatticeStudy:
    crystal = case.lattice.crystal
    bands = Bands.between(crystal, float(asked_hz[0]), float(asked_hz[-1]))
    frequency_hz = np.union1d(asked_hz, bands.frequency_hz)
    kinds = bands.kinds(frequency_hz)
    allowed = crystal.is_homogeneous(frequency_hz)
    eps, mu = (np.where(allowed, x.real, np.nan) for x in crystal.parameters(frequency_hz))
    simple_eps, simple_mu = crystal.quasi_static(frequency_hz)
    return LatticeStudy(
        case,
        crystal,
        frequency_hz,
        kinds,
        {kind: bands.of_kind(kind) for kind in kinds}
        | {"double_negative": bands.double_negative()},
        bands.matched(),
        crystal.ring.polarizability(frequency_hz),
        crystal.bloch_phase(frequency_hz),
        crystal.group_velocity(frequency_hz),
        {"eps": eps, "mu": mu, "eps_quasi_static": simple_eps, "mu_quasi_static": simple_mu},
        case.lattice.warnings(frequency_hz),
    )
