"""A handful of poses that stand for many, in work that only has to find the way."""

from dataclasses import replace

import numpy as np

from labctl.arrays import Mask
from labctl.extraction.fit.determinacy import is_determined, poses_of
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.measurement.observations import Observations

_FEW = 5


def pose_subset(problem: Problem) -> tuple[Problem, Mask]:
    """Return the problem at a few poses that lie far apart, and which of its columns are kept."""
    data, observations = few_poses(problem.model, problem.data), problem.data.observations
    kept, counts = set(map(id, data.observations)), [x.measured.sum() for x in observations]
    columns = np.repeat([id(each) in kept for each in observations], counts)
    return problem if data is problem.data else Problem(problem.model, data), columns


def few_poses(model: Model, data: Observations) -> Observations:
    """Return the data of those poses, or all data if they are few or the model needs them."""
    if len(poses := data.by_pose()) <= _FEW + 1:
        return data
    theta, phi, thickness = np.array([same[0].pose[:3] for same in poses], float).T
    # Opposite poses say much the same, so the plane of incidence is counted twice round.
    tilt, plane = np.sin(np.radians(abs(theta))), np.radians(2 * phi)
    size = thickness / (thickness.max() or 1)
    places = np.stack([tilt, tilt * np.cos(plane), tilt * np.sin(plane), size], axis=1)
    chosen = [int(tilt.argmin())]
    while len(chosen) < _FEW:
        distances = np.linalg.norm(places[:, None] - places[chosen], axis=2).min(axis=1)
        chosen.append(int(distances.argmax()))
    kept = {poses[i][0].pose for i in chosen}
    few = replace(data, observations=tuple(x for x in data.observations if x.pose in kept))
    return few if is_determined(model, poses_of(few)) else data
