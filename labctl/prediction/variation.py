"""A stack's figures over the steps of its ranges, and over its tolerances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Real
from labctl.data.schemas.open_values import Kind, OpenValue
from labctl.data.schemas.stack_file import StackFile
from labctl.extraction.response_tables import Columns
from labctl.physics.incidence import IS_CROSS_POLARIZED
from labctl.prediction.predict import Prediction
from labctl.prediction.response import CurveKey
from labctl.prediction.variants import OF_POWER, Numbers, Variants, Wanted

DRAWS = 4096  # of the tolerances, for a yield
_LEAST_DRAWS = 64
_DRAWN_POINTS = 2**18  # draws times poses times points, for the deviations of all curves
_DRAWN_FOR_YIELD = 2**23


@dataclass(frozen=True)
class Variation:
    """The figures of each combination of steps. The last value's steps run fastest."""

    numbers: Numbers
    wanted: Wanted
    figures: Real  # [variant, curve, frequency]; a phase has its whole turns
    margins: Real | None  # the worst one, [variant]
    chosen: int  # the variant that the prediction itself shows

    def along(self, value: OpenValue) -> np.ndarray:
        """Return the variants that differ from the chosen one in this value alone."""
        same = np.ones(len(self.figures), bool)
        for other, numbers in self.numbers.items():
            same &= (numbers == numbers[self.chosen]) | (other == value)
        return np.flatnonzero(same)

    def columns(self) -> Columns:
        """Return variation.csv, with a row for each variant, pose and frequency."""
        poses = list({id(pose): pose for pose, _ in self.wanted}.values())
        shape = len(self.figures), len(poses), len(f := poses[0].frequency_hz)
        table = {value.name: x[:, None, None] for value, x in self.numbers.items()}
        table["frequency_hz"] = f
        table["theta"] = np.array([[float(each.theta)] for each in poses])
        table["phi"] = np.array([[float(each.phi)] for each in poses])
        places = {id(pose): i for i, pose in enumerate(poses)}
        for (pose, curve), values in zip(self.wanted, self.figures.swapaxes(0, 1), strict=True):
            if curve.name not in table:
                table[curve.name] = np.full(shape, np.nan)
            shown = (values + 180) % 360 - 180 if curve.kind == "insertion_phase" else values
            table[curve.name][:, places[id(pose)]] = shown.round(8)
        columns: Columns = {
            name: np.broadcast_to(each, shape).ravel() for name, each in table.items()
        }
        if self.margins is not None:
            columns["margin"] = self.margins.round(8).repeat(shape[1] * shape[2])
            columns["passed"] = (self.margins >= 0).repeat(shape[1] * shape[2])
        return columns


def combinations(stepped: Sequence[OpenValue]) -> dict[OpenValue, Real]:
    grids = np.meshgrid(*(each.steps for each in stepped), indexing="ij")
    return {value: grid.ravel() for value, grid in zip(stepped, grids, strict=True)}


def all_curves(prediction: Prediction) -> Wanted:
    """Return the curves that say something. Those of polarization need a stack that changes it."""
    converts = abs(prediction.s[..., IS_CROSS_POLARIZED]).max() > 1e-9
    return [
        (pose, curve)
        for pose in prediction.response
        for curve in (*pose.curves.values(), *pose.back_curves.values())
        if converts or curve.kind in (*OF_POWER, "insertion_phase")
    ]


def figures_of(stack: StackFile, prediction: Prediction, wanted: Wanted, numbers: Numbers) -> Real:
    """Return [variant, curve, frequency] at all of the prediction's frequencies."""
    variants = Variants(stack.entries, prediction.frequency_hz, wanted, prediction.beam)
    return np.concatenate(list(variants.figures(numbers)))


def tolerances(stack: StackFile) -> tuple[OpenValue, ...]:
    return stack.values_of(Kind.TOLERANCE)


def drawn(stack: StackFile, count: int) -> dict[OpenValue, Real]:
    """Draw stacks as they might be made. The draws are the same each time, and evenly spread."""
    from scipy.stats import qmc  # slow to import

    values = tolerances(stack)
    normal = qmc.MultivariateNormalQMC(np.zeros(len(values)), seed=0).random(count)
    numbers = {}
    for value, column in zip(values, normal.T, strict=True):
        is_size = not value.part and value.centre > 0 and value.key not in ("rotation", "sx", "sy")
        numbers[value] = (value.centre + value.sd * column).clip(min=0 if is_size else -np.inf)
    return numbers


def draws_for(points: int, is_for_yield: bool = False) -> int:
    """Return a power of two, which is smaller for a stack that has many poses and frequencies."""
    affordable = (_DRAWN_FOR_YIELD if is_for_yield else _DRAWN_POINTS) / points
    return int(2 ** np.floor(np.log2(np.clip(affordable, _LEAST_DRAWS, DRAWS))))


def spread(stack: StackFile, prediction: Prediction) -> dict[CurveKey, Real]:
    """Return the standard deviation that the tolerances give to each curve."""
    wanted = all_curves(prediction)
    variants = Variants(stack.entries, prediction.frequency_hz, wanted, prediction.beam)
    (nominal,) = variants.figures({})
    count, total, squares = np.zeros((3, *nominal.shape[1:]))
    for block in variants.figures(drawn(stack, draws_for(prediction.s[..., 0, 0].size))):
        count += np.isfinite(change := block - nominal).sum(axis=0)
        total += np.nansum(change, axis=0)
        squares += np.nansum(change**2, axis=0)
    with np.errstate(all="ignore"):
        sd = np.sqrt((squares / count - (total / count) ** 2).clip(min=0))
    places = {id(pose): i for i, pose in enumerate(prediction.response)}
    return {(places[id(pose)], x.name): each for (pose, x), each in zip(wanted, sd, strict=True)}
