"""What the rows of a series show together: their spread, trend, outliers and repeatability."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import mode

import numpy as np
import scipy

from labctl.arrays import Mask, Real
from labctl.data.readers.cells import half_width
from labctl.data.units import plain_number
from labctl.report.plots.comparison import Sample
from labctl.report.wording import Summary
from labctl.series.table import FIELD, Row

_AMOUNT = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*((?:[°%]|[^\W\d])[^\s\d.,]*|)"
)
_MOUNTING = f"{FIELD}mounting"
_PARTS = {"re": "real part", "im": "imaginary part", "loss_tangent": "loss tangent"}
_PARTS |= {"conductivity": "conductivity"}
_TRADE_NAMES = {"eps_re": "Dk", "eps_loss_tangent": "Df"}
_MAX_SHOWN = 6  # quantities that are plotted, and searched for outliers
_FALSE_OUTLIER = 0.01  # the chance that a quantity of a normal series shows one
_MAD_TO_SD, _MAD_EFFICIENCY = 1.4826, 0.37  # for a normal distribution
_FEWEST_FOR_OUTLIERS = 5
_LEAST_SCALE = 0.3  # of a value's standard deviation, most of which all the rows share
_NEIGHBOURS = 5  # whose median follows a curved trend
_LEAST_FILL = 0.5  # of its grid, for two fields to make a map


@dataclass(frozen=True)
class Variable:
    """A field whose values are numbers in one unit. It is NaN where a row has none."""

    label: str
    unit: str
    values: Real
    unread: tuple[str, ...] = ()  # the cells that hold anything else

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def levels(self) -> Real:
        return np.unique(self.values[np.isfinite(self.values)])


@dataclass(frozen=True)
class Quantity:
    """A column of the comparison. Its values are NaN where a row has no valid one."""

    name: str
    label: str
    values: Real
    sd: Real
    is_main: bool

    @property
    def known(self) -> Real:
        return np.asarray(self.values[np.isfinite(self.values)])


@dataclass(frozen=True)
class Series:
    """The rows of a table, each with its sample or its error message."""

    rows: Sequence[Row]
    outcomes: Sequence[Sample | str]

    @cached_property
    def facts(self) -> list[Summary | None]:
        return [None if isinstance(each, str) else each.facts for each in self.outcomes]

    @cached_property
    def passed(self) -> Mask:
        return np.array([bool(each and each["passed"]) for each in self.facts])

    @cached_property
    def quantities(self) -> list[Quantity]:
        found: dict[str, Quantity] = {}
        for i, facts in enumerate(self.facts):
            if facts is None:
                continue
            for name, label, value, sd, is_main in _values(facts):
                if name not in found:
                    values, deviations = np.full((2, len(self.rows)), np.nan)
                    found[name] = Quantity(name, label, values, deviations, is_main)
                found[name].values[i], found[name].sd[i] = np.array([value, sd], float)
        return list(found.values())

    @cached_property
    def main(self) -> list[Quantity]:
        return [each for each in self.quantities if each.is_main and len(each.known)][:_MAX_SHOWN]

    @cached_property
    def variables(self) -> list[Variable]:
        """The fields that are numbers and that vary, in the table's order."""
        columns = (name for name in self.rows[0].fields if name.lower() != _MOUNTING)
        found = (_variable(name, [row.fields[name] for row in self.rows]) for name in columns)
        return [each for each in found if each and len(each.levels) > 1]

    @cached_property
    def axes(self) -> tuple[Variable, ...]:
        """Two variables that make a map, or else the first one for a trend, or none."""
        for x, y in combinations(self.variables, 2):
            places = len(set(zip(x.values, y.values, strict=True)))
            is_grid = places >= _LEAST_FILL * len(x.levels) * len(y.levels)
            if is_grid and places > max(len(x.levels), len(y.levels)):
                return x, y
        return tuple(self.variables[:1])

    def statistics(self, quantity: Quantity) -> dict[str, float]:
        """Return a row of statistics.csv. What the values are too few for is NaN."""
        known = quantity.known
        some = known if len(known) else np.array([np.nan])
        sd = known.std(ddof=1) if len(known) > 1 else np.nan
        found = {
            "n": len(known),
            "mean": some.mean(),
            "sd": sd,
            "min": some.min(),
            "max": some.max(),
        }
        if len(self.axes) == 1:
            _, found["slope"], found["slope_sd"] = straight_line(self.axes[0], quantity)
        if self._mountings:
            found["repeatability"] = self._repeatability(quantity)
        return found

    @cached_property
    def outliers(self) -> dict[str, Mask]:
        """For each main quantity, the rows that lie far from what the others suggest."""
        return {each.name: _outliers(each, self.axes) for each in self.main}

    @cached_property
    def is_outlier(self) -> Mask:
        return np.asarray(np.any([np.zeros(len(self.rows), bool), *self.outliers.values()], axis=0))

    @cached_property
    def _mountings(self) -> list[list[int]]:
        """The rows of each sample that was mounted more than once, under the same conditions."""
        groups = defaultdict(list)
        for i, row in enumerate(self.rows):
            own = {name.lower(): text for name, text in row.fields.items()}
            if own.get(_MOUNTING) or row.keys.get("mounting"):
                conditions = (str(each.values[i]) for each in self.variables)
                groups[str(row.keys.get("sample.name")), *conditions].append(i)
        return [rows for rows in groups.values() if len(rows) > 1]

    def _repeatability(self, quantity: Quantity) -> float:
        """Return the standard deviation between mountings, pooled over the samples."""
        groups = [x[np.isfinite(x)] for x in (quantity.values[rows] for rows in self._mountings)]
        groups = [each for each in groups if len(each) > 1]
        freedom = sum(len(each) - 1 for each in groups)
        return float(np.sqrt(sum(len(x) * x.var() for x in groups) / freedom)) if groups else np.nan


def straight_line(variable: Variable, quantity: Quantity) -> tuple[float, float, float]:
    """Return the intercept and the slope by least squares, and the slope's deviation."""
    known = np.isfinite(variable.values + quantity.values)
    x, y = variable.values[known], quantity.values[known]
    if len(set(x)) < 2:
        return np.nan, np.nan, np.nan
    offset = x - x.mean()
    slope = offset @ (y - y.mean()) / (offset @ offset)
    left = y - y.mean() - slope * offset
    sd = np.sqrt(left @ left / (len(x) - 2) / (offset @ offset)) if len(x) > 2 else np.nan
    return y.mean() - slope * x.mean(), slope, sd


def _values(facts: Summary) -> Iterator[tuple[str, str, float | None, float | None, bool]]:
    at = facts["reported"]
    for name, each in at["parameters"].items():
        main = ("re", "loss_tangent" if each.get("loss_tangent") is not None else "im")
        for part in (part for part in _PARTS if part in each):
            column, unit = f"{name}_{part}", "S/m" if part == "conductivity" else each["unit"]
            label = _TRADE_NAMES.get(column, f"{name}, {_PARTS[part]}") + (
                f" ({unit})" if unit else ""
            )
            is_main = name in facts["fitted_parameters"] and part in main
            yield column, label, each[part] if each["valid"] else None, each[f"{part}_sd"], is_main
    for pose in at.get("response", ())[:1]:
        for name, each in pose["values"].items():
            is_known = at["valid"] and not each["bound"]
            yield name, name, each["value"] if is_known else None, each["sd"], True
    if thickness := facts["sample"]["thickness_m"]:
        yield "thickness_m", "thickness (m)", thickness, None, False


def _variable(column: str, texts: Sequence[str]) -> Variable | None:
    """Read a field as numbers, if most of its cells are numbers in one unit."""
    amounts = [_AMOUNT.fullmatch(plain_number(half_width(text))) for text in texts]
    unit = mode([each[2] for each in amounts if each and each[2]] or [""])
    values = np.array([float(x[1]) if x and x[2] in ("", unit) else np.nan for x in amounts])
    unread = tuple(text for text, x in zip(texts, values, strict=True) if text and np.isnan(x))
    if len(unread) >= np.isfinite(values).sum():
        return None
    label = column.removeprefix(FIELD)
    if not unit and (named := re.fullmatch(r"(.+)_(mm|s)|(.+?) *[(\[](.+)[)\]]", label)):
        label, unit = filter(None, named.groups())
    return Variable(label, unit, values, unread)


def _outliers(quantity: Quantity, axes: Sequence[Variable]) -> Mask:
    """Judge each value against a plane or a line that the outliers themselves do not pull.

    The scale is the median deviation from it. It has a floor, so that exact data show none.
    """
    basis = np.stack(
        [np.ones(len(quantity.values)), *(x.values / np.ptp(x.levels) for x in axes)], 1
    )
    known = np.isfinite(quantity.values + basis.sum(axis=1))
    basis, y, found = basis[known], quantity.values[known], np.zeros(len(known), bool)
    if len(y) < _FEWEST_FOR_OUTLIERS + len(axes) or not np.ptp(y):
        return found
    left = y - np.median(y)
    for _ in range(30 if axes else 0):  # least absolute deviations, by reweighting
        weights = np.maximum(abs(left), 1e-6 * np.ptp(y)) ** -0.5
        left = y - basis @ np.linalg.lstsq(basis * weights[:, None], y * weights)[0]
    # The fit passes through as many points as it has terms, and those show no scatter.
    scale = _MAD_TO_SD * np.median(np.sort(abs(left))[len(axes) :])
    if len(axes) == 1 and len(y) > 2 * _NEIGHBOURS:
        order = np.argsort(basis[:, 1], kind="stable")
        scale = _MAD_TO_SD * np.median(abs(np.diff(left[order]))) / np.sqrt(2)
        left[order] -= scipy.ndimage.median_filter(left[order], _NEIGHBOURS, mode="nearest")
    scale = max(scale, _LEAST_SCALE * np.median(np.nan_to_num(quantity.sd[known])))
    reach = scipy.special.stdtrit(max(_MAD_EFFICIENCY * len(y), 4), 1 - _FALSE_OUTLIER / 2 / len(y))
    found[known] = abs(left) > reach * scale
    return found
