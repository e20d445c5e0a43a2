"""Calibrated S on the outer faces is handed to other programs, as one network for each pose."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from skrf import Network

from labctl.arrays import Complex, Real
from labctl.correction.corrected_dataset import checked_correction
from labctl.data.readers.header import Header, header_lines
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.given_values import converted
from labctl.errors import InputError
from labctl.extraction.result import Result
from labctl.loading.inputs import dataset_for
from labctl.loading.networks import network
from labctl.loading.sources import Sources

_NO_PHASE = "the sweeps hold magnitudes with no phase, and a network needs the phase"


def calibrate(
    path: str | os.PathLike[str], *, keys: Mapping[str, object] | None = None
) -> list[Network]:
    """Return a dataset's or a run's calibrated S on the sample's faces, one network a pose.

    Entries that were not measured are zero. `keys` replace the dataset's. Writes nothing.
    """
    path, dataset = dataset_for(Path(path), converted(keys or {}, Dataset, MeasurementSpec))
    with np.errstate(all="ignore"):
        poses = checked_correction(path, dataset, Sources(path.parent))
    if not poses.has_phase:
        raise InputError(f"{path}: {_NO_PHASE}; labctl.extract gives their response")
    data, networks = poses.measurements, []
    cutoff_hz = None if poses.fixture.is_free_space else data.cutoff_hz
    for number, same in enumerate(data.by_pose(), start=1):
        pose = same[0]
        thickness = None if pose.surroundings else pose.thickness
        header = Header(thickness, cutoff_hz=cutoff_hz, theta=pose.theta, phi=pose.phi)
        takes = [np.where(each.measured, each.s, np.nan) for each in same]
        networks.append(_merged(number, data.frequency_hz, takes, header, poses.simulated))
    return networks


def fitted_networks(result: Result) -> list[Network]:
    """Return the same from a result, whose planes lie where the data put the sample's faces."""
    if not all(each.has_phase for each in result.response):
        raise InputError(f"{_NO_PHASE}; the magnitudes are in matrices.csv")
    facts, networks = result.provenance, []
    for number, label in enumerate(dict.fromkeys(pose.label for pose in result.poses), start=1):
        same = [pose for pose in result.poses if pose.label == label]
        pose, takes = same[0], [each.measured for each in same]
        header = Header(
            pose.thickness, cutoff_hz=facts["cutoff_hz"], theta=pose.theta, phi=pose.phi
        )
        networks.append(_merged(number, result.frequency_hz, takes, header, facts["simulated"]))
    return networks


def _merged(
    number: int, frequency_hz: Real, takes: list[Complex], header: Header, simulated: bool
) -> Network:
    """Average the takes of one pose. The network's `params` are the keys of its measurement."""
    s = np.nansum(takes, axis=0) / np.maximum(np.isfinite(takes).sum(axis=0), 1)
    used = [p for p in (0, 1) if s[:, p::2].any() or s[:, :, p::2].any()]
    ports, keys = (
        "front TE, front TM, back TE, back TM",
        {"geometry": "floquet"} if header.theta else {},
    )
    if len(used) == 1:
        s, keys["polarization"] = s[:, used[0] :: 2, used[0] :: 2], ("TE", "TM")[used[0]]
        ports = f"front and back, {keys['polarization']}"
    comments = [
        f"{'SIMULATED' if simulated else 'Calibrated'} S on the outer faces, from labctl.",
        "Zeros were not measured.",
        f"Ports: {ports}",
        *header_lines(header),
    ]
    name = f"{number}_theta{header.theta:.6g}_phi{header.phi:.6g}"
    return network(
        frequency_hz, s, name, comments, {"theta": header.theta, "phi": header.phi, **keys}
    )
