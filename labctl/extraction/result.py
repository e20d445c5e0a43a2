"""What extraction returns: plain arrays that can be pickled, plotted and written.

Users' pickles name these classes, so they stay in this module, and a new field needs a plain
default.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from labctl.arrays import Complex, Mask, Real, spread_over
from labctl.errors import InputError
from labctl.extraction import result_file
from labctl.extraction.correlation import Errors, time_spans
from labctl.extraction.flags import valid_points
from labctl.extraction.models import BLOCH, LAYERS, MODELS
from labctl.extraction.quantity import (
    Quantity,
    conductivity_per_loss,
    declared_quantities,
    loss_tangent,
)
from labctl.extraction.response import Response, Take
from labctl.extraction.response_tables import Columns, flag_texts, response_columns
from labctl.extraction.structures import NonlocalModel

if TYPE_CHECKING:
    import pandas

_NOTEBOOK_ROWS = 7


@dataclass(frozen=True)
class Parameter:
    """A parameter's values and their standard deviations. Every array is [frequency].

    Attributes:
        value: The complex value. Loss is a negative imaginary part.
        re_sd: The standard deviation of the real part.
        im_sd: The standard deviation of the imaginary part.
        budget: `re_sd` and `im_sd` by source. The sources vary with the bench, the data and the
            release, so read one as `budget.get("drift", (0, 0))`.
        alternative: The other branch where the point is `ambiguous`, and NaN elsewhere.
        valid: Where this parameter can be trusted.
        covariance: The covariance between the real and the imaginary part.
        quantity: The parameter's label, unit and kind.
    """

    value: Complex
    re_sd: Real
    im_sd: Real
    budget: Mapping[str, tuple[Real, Real]]
    alternative: Complex
    # A `Result` completes the next three from its flags, its covariance and its model.
    valid: Mask = np.True_  # type: ignore[assignment]
    covariance: Real | float = 0.0
    quantity: Quantity = Quantity()  # noqa: RUF009

    def __repr__(self) -> str:
        middle = self.value[len(self.value) // 2]
        return f"<{self.quantity.label or 'Parameter'}: {middle:.5g} at the middle point>"

    @property
    def loss_tangent(self) -> Real:
        """tan δ = x″/x′ for x = x′ − jx″. It is NaN where x′ is not clearly positive."""
        return loss_tangent(self.value, self.re_sd, self.im_sd, self.covariance)[0]

    @property
    def loss_tangent_sd(self) -> Real:
        """The standard deviation of `loss_tangent`."""
        return loss_tangent(self.value, self.re_sd, self.im_sd, self.covariance)[1]


@dataclass(frozen=True)
class PoseFit:
    """A pose's measured S beside the fitted model's.

    Attributes:
        theta: The angle of incidence, in degrees.
        phi: The angle of the plane of incidence from the sample's x axis, in degrees.
        measured: S as [frequency, 4, 4], with NaN where it was not measured.
        fitted: The model's S in the same layout, with NaN where no model was fitted.
        thickness: In metres. It is None among known layers, where S is that of the whole stack.
        label: The angles, and whatever else tells this pose from the others.
        removed: What a time gate took out of `measured`.
        gate_s: The times in seconds between which that gate was open.
    """

    theta: float
    phi: float
    measured: Complex = field(repr=False)
    fitted: Complex = field(repr=False)
    thickness: float | None
    label: str
    removed: Complex | None = field(default=None, repr=False)
    gate_s: tuple[float, float] | None = None


@dataclass(frozen=True)
class Score:
    """How well one S-parameter of one pose is reproduced at the valid points.

    Attributes:
        basis: "fitted", "not fitted", "left out", "thickness left out" or "recomposed".
        pose: The pose's label.
        entry: The S-parameter's name.
        rms: The rms difference in S.
        rmse_db: The rms difference of the magnitudes.
        mae_db: The mean absolute difference of the magnitudes.
        rmse_degrees: The rms difference of the phases.
        mae_degrees: The mean absolute difference of the phases.
        within: The share of points within 1 dB and 10°.
    """

    basis: str
    pose: str
    entry: str
    rms: float
    rmse_db: float
    mae_db: float
    rmse_degrees: float
    mae_degrees: float
    within: float


@dataclass(frozen=True)
class Verification:
    """Whether a known slab gave its expected values.

    Attributes:
        passed: True if it did.
        verdict: One sentence that says how near it came.
    """

    passed: bool
    verdict: str


@dataclass(frozen=True)
class LimitTest:
    """The outcome of one limit line. The limits are in the quantity's unit.

    Attributes:
        passed: True if the limit is met.
        verdict: What was asked, and what was found.
        quantity: A figure of the response, or a parameter's column as the limit names it.
        min: The lower limit, if there is one.
        max: The upper limit, if there is one.
        band_hz: The band in which the limit holds.
        side: "front" or "back", from which the wave arrives.
        of: "points" or "mean".
        guard: The guard band, in standard deviations.
        columns: The columns that were tested.
        value: The worst value, or the mean. It and the next two are None where the limit could
            not be shown.
        sd: The standard deviation of `value`.
        margin: How far `value` lies inside the limit and the guard band; negative for a failure.
        met_hz: The widest band of the sweep that meets the limit.
    """

    passed: bool
    verdict: str
    quantity: str
    min: float | None
    max: float | None
    band_hz: tuple[float, float]
    side: str = "front"
    of: str = "points"
    guard: float = 0.0
    columns: tuple[str, ...] = ()
    value: float | None = None
    sd: float | None = None
    margin: float | None = None
    met_hz: tuple[float, float] | None = None


@dataclass(frozen=True)
class LayerRow:
    """One value of a layer that is not exact. It is a row of layers.csv.

    Attributes:
        quantity: A name such as `thickness_m` or `eps_re`.
        value: In SI units.
        sd: Its standard deviation.
        valid: Whether it can be trusted.
        alternative: The value in another stack that fits as well.
    """

    quantity: str
    value: float
    sd: float
    valid: bool = True
    alternative: float | None = None


@dataclass(frozen=True)
class StackLayer:
    """One layer of the measured stack, or its metal backing.

    Attributes:
        name: The layer's name.
        thickness_m: The thickness as it was found. It is None for the metal.
        stated: The layer's description, in words.
        values: The values that are not exact.
        stack: The number of its stack, since a dataset's measurements may have different ones.
    """

    name: str
    thickness_m: float | None
    stated: str
    values: tuple[LayerRow, ...] = ()
    stack: int = 1


@dataclass(frozen=True)
class Result:
    """A material's parameters, with time factor exp(+jωt): loss is a negative imaginary part.

    `result["eps"]` is short for `result.parameters["eps"].value`. P is the length of
    `fitted_names`, and an axis of length 2P runs re₁, im₁, re₂, im₂ and so on.

    Attributes:
        model: The model that was named or chosen.
        frequency_hz: The frequencies, rising, as [frequency].
        parameters: The model's parameters by name, and those that are derived from them.
        flags: A mask [frequency] for each flag that is raised somewhere.
        poses: The measured and the fitted S of each pose.
        residual: The rms difference in S over the fitted entries, as [frequency].
        notes: Sentences on what was found, and on what to do about it.
        provenance: Facts about the source, the sample, the fixture and the calibration.
        scores: How well each S-parameter is reproduced.
        geometry: The value and the standard deviation of what the data gave, such as
            `thickness_m` and `axes_degrees`.
        verification: The outcome of the key `expected`.
        partial_flags: The flags that concern only some parameters, whose `valid` allows for them.
            Any other flag that clears `valid` clears that of every parameter.
        covariance: The covariance of the parameters, as [frequency, 2P, 2P]. It is None in a
            result of the first release.
        assumptions: Sentences on what the data could not test.
        layer: The laws of `fit: law`, as a layer of a stack file.
        response: The calibrated R and T of each pose, and the figures that follow from them.
        limits: The outcome of each item of the key `limits`.
        shared_errors: What each error that the frequencies share does to the parameters, as
            [frequency, 2P, error]. It is None in a result that an earlier release saved.
        layers: The stack from the front, if the sample has layers or lies among any.
        shared_sources: The budget's names for the first of the shared errors.
        errors_in_s: Each source's rms deviation of S, as [frequency].
    """

    model: str
    frequency_hz: Real
    parameters: Mapping[str, Parameter]
    flags: Mapping[str, Mask]
    poses: tuple[PoseFit, ...]
    residual: Real
    notes: tuple[str, ...]
    provenance: Mapping[str, Any] = field(default_factory=dict)
    scores: tuple[Score, ...] = ()
    geometry: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    verification: Verification | None = None
    partial_flags: tuple[str, ...] = ()
    covariance: Real | None = None
    assumptions: tuple[str, ...] = ()
    layer: str | None = None
    response: tuple[Response, ...] = ()
    limits: tuple[LimitTest, ...] = ()
    shared_errors: Real | None = None
    layers: tuple[StackLayer, ...] = ()
    shared_sources: tuple[str, ...] = ()
    errors_in_s: Mapping[str, Real] | None = None

    def __post_init__(self) -> None:
        common = {name: x for name, x in self.flags.items() if name not in self.partial_flags}
        unflagged = valid_points(common, len(self.frequency_hz))
        completed = {
            name: replace(each, valid=each.valid & unflagged)
            for name, each in self.parameters.items()
        }
        for i, (name, quantity) in enumerate(self._declared.items()):
            if each := completed.get(name):
                own = each.covariance
                if self.covariance is not None:
                    own = self.covariance[:, 2 * i, 2 * i + 1]
                completed[name] = replace(each, quantity=quantity, covariance=own)
        object.__setattr__(self, "parameters", completed)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Complete a result that an earlier release pickled."""
        self.__dict__.update(state)
        self.__post_init__()

    def __getitem__(self, name: str) -> Complex:
        return self.parameters[name].value

    def __repr__(self) -> str:
        gigahertz, point = self.frequency_hz / 1e9, self.headline_point
        name = self.provenance.get("sample", {}).get("name")
        origin = f" {name[:60]!r}" if name else ""
        if self.is_simulated:
            origin += " (simulated)"
        parts = [
            f"model {self.model}, {gigahertz[0]:.5g} to {gigahertz[-1]:.5g} GHz",
            f"{self.valid.sum()} of {len(gigahertz)} points valid",
        ]
        if values := ", ".join(f"{x} = {self[x][point]:.4g}" for x in self.fitted_names):
            parts.append(f"at {gigahertz[point]:.5g} GHz {values}")
        if self.flags:
            parts.append(f"flags: {', '.join(self.flags)}")
        return f"<Result{origin}: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        """Return what a notebook shows: a few rows from across the band, under the verdict."""
        whole = self.to_dataframe()
        rows = whole.iloc[spread_over(len(whole), _NOTEBOOK_ROWS)]
        lines = (repr(self)[1:-1], *self.assumptions, *(each.verdict for each in self.limits))
        table = rows.to_html(index=False, float_format="{:.5g}".format)
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + str(table)

    @property
    def fitted_names(self) -> list[str]:
        """The names of the model's own parameters, without those derived from them."""
        return [name for name in self._declared if name in self.parameters]

    @property
    def valid(self) -> Mask:
        """The mask [frequency] where all of the model's own parameters can be trusted."""
        if masks := [self.parameters[name].valid for name in self.fitted_names]:
            return np.asarray(np.all(masks, axis=0))
        return valid_points(self.flags, len(self.frequency_hz))

    @property
    def passed(self) -> bool:
        """Whether the verification and every limit line passed. It is true if there are none."""
        return all(each.passed for each in (self.verification, *self.limits) if each)

    @property
    def headline_point(self) -> int:
        """The index nearest mid-band, among the points with the most valid parameters."""
        f = self.frequency_hz
        masks = [each.valid for each in self.parameters.values()]
        count = (len(masks) + 1) * self.valid + np.sum(masks, axis=0)
        return int(np.argmin(np.where(count == count.max(), abs(f - (f[0] + f[-1]) / 2), np.inf)))

    def covariance_between(self, first: int, second: int) -> Real:
        """Return the covariance [2P, 2P] between the values at two frequencies, by their indices.

        It is laid out like one matrix of `covariance`. Errors that are the same across the band
        stay in it. Noise drops out, but for near neighbours in a gated sweep.
        """
        if self.covariance is None or self.shared_errors is None:
            raise InputError(
                "this result has no covariance between frequencies; extract it again, with a "
                "material model whose signs the data show"
            )
        first, second = (range(len(self.frequency_hz))[each] for each in (first, second))
        if first == second:
            return np.asarray(self.covariance[first])
        near = np.diag([each.averaging_between(first, second) for each in self._part_errors])
        return np.asarray(self.shared_errors[first] @ self.shared_errors[second].T + near)

    def errors_of(
        self, name: str, sd: Real, slopes: tuple[Real | float, Real | float], source: str = ""
    ) -> Errors:
        """Return the errors of a function of a parameter, from its slopes by the two parts.

        With a `source` of the budget, they are that source's alone.
        """
        f, budget = self.frequency_hz, self.parameters[name].budget
        gradient = np.array([np.broadcast_to(each, f.shape) for each in slopes])
        moves: Real = np.zeros((2, len(f), 0))  # of the two parts, by each shared error
        if self.shared_errors is not None and name in self.fitted_names:
            i = 2 * self.fitted_names.index(name)
            moves = self.shared_errors[:, i : i + 2].swapaxes(0, 1)
        if source:
            named = self.shared_sources[: moves.shape[2]]
            moves = moves[:, :, [i for i, each in enumerate(named) if each == source]]
            budget = {source: budget[source]}
        shared = np.sum(gradient[:, :, None] * moves, axis=0)
        if source:
            left = np.maximum(np.square(budget[source]) - np.sum(moves**2, axis=2), 0)
            sd = np.sqrt(np.sum(shared**2, axis=1) + np.sum(gradient**2 * left, axis=0))
        # A law, and a value that the band shares, have averaged what they can already.
        is_averaged = (self.layer and source) or self.parameters[name].quantity.is_constant
        spans = {} if is_averaged else time_spans(f, (x.gate_s for x in self.poses))
        parts = {x: np.hypot(*gradient * budget[x]) for x in spans if x in budget}
        return Errors.of(f, sd, parts, spans, shared)

    @cached_property
    def _part_errors(self) -> list[Errors]:
        return [
            self.errors_of(name, sd, slopes)
            for name, each in ((x, self.parameters[x]) for x in self.fitted_names)
            for sd, slopes in ((each.re_sd, (1.0, 0.0)), (each.im_sd, (0.0, 1.0)))
        ]

    def columns(self) -> Columns:
        """Return the columns of parameters.csv, each [frequency], by their names."""
        found: Columns = {"frequency_hz": self.frequency_hz}
        for name, each in self.parameters.items():
            found |= {f"{name}_re": each.value.real, f"{name}_im": each.value.imag}
            found |= {f"{name}_re_sd": each.re_sd, f"{name}_im_sd": each.im_sd}
        found["valid"] = self.valid
        found["flags"] = flag_texts(self.flags, len(self.frequency_hz), self.is_simulated)
        found |= {f"{name}_valid": each.valid for name, each in self.parameters.items()}
        for name, each in self.parameters.items():
            if each.quantity.has_loss_tangent:
                found[f"{name}_loss_tangent"] = each.loss_tangent
                found[f"{name}_loss_tangent_sd"] = each.loss_tangent_sd
        factor = conductivity_per_loss(self.frequency_hz)
        for name, each in self.parameters.items():
            if each.quantity.has_conductivity:
                found[f"{name}_conductivity"] = -factor * each.value.imag
                found[f"{name}_conductivity_sd"] = factor * each.im_sd
        return found

    def layer_columns(self) -> Columns:
        """Return the columns of layers.csv, with a row for each value that is not exact."""
        rows = [{"layer": x.name, **vars(row)} for x in self.layers for row in x.values]
        kinds = {"layer": object, "quantity": object, "value": float, "sd": float, "valid": bool}
        kinds["alternative"] = float
        found = {name: np.array([row[name] for row in rows], kind) for name, kind in kinds.items()}
        # A later step, such as the check of the calibration, may have found a fault.
        return found | {"valid": found["valid"] & self.valid.any()}

    def to_dataframe(self, *, response: bool = False, layers: bool = False) -> "pandas.DataFrame":
        """Return the table of parameters.csv, response.csv or layers.csv, as a pandas DataFrame.

        A result with no model has only the second.
        """
        import pandas  # slow to load, and seldom needed

        if layers:
            return pandas.DataFrame(self.layer_columns())
        if response or not self.parameters:
            return pandas.DataFrame(response_columns(self.response, self.is_simulated))
        return pandas.DataFrame(self.columns())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result into one file, such as ptfe.npz, which `Result.load` reads.

        A file that exists is replaced only with `overwrite`.
        """
        result_file.save(self, Path(path), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a file that `save` wrote. Unlike a pickle, such a file cannot run code."""
        parts = (Parameter, Quantity, PoseFit, Score, Verification, LimitTest, Response, Take)
        return result_file.load(cls, Path(path), (*parts, StackLayer, LayerRow))

    @property
    def is_simulated(self) -> bool:
        """Whether the data came from a simulated bench or a prediction."""
        return bool(self.provenance.get("simulated"))

    @property
    def _declared(self) -> Mapping[str, Quantity]:
        if self.model in (LAYERS, BLOCH):
            return {name: each.quantity for name, each in self.parameters.items()}
        if (model := MODELS.get(self.model)) and "beta" in self.parameters:
            model = NonlocalModel.of(model, "x")  # the quantities are the same along y
        return declared_quantities(model) if model else {}
