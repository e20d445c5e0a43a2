"""What a prediction found, in tables and sentences for the terminal and for the page."""

from collections.abc import Iterator

import numpy as np

from labctl.arrays import Mask, Real, spread_over
from labctl.data.schemas.open_values import OpenValue
from labctl.extraction.response import KINDS, Curve, Response
from labctl.pipeline.predict import Study
from labctl.prediction.margins import margin_unit
from labctl.prediction.predict import Prediction
from labctl.prediction.variation import tolerances
from labctl.report.plots.figures import runs
from labctl.report.wording import band, counted, listed

Table = tuple[list[str], list[list[str]]]

_MAX_POSES, _MAX_STEPS, _MAX_STRETCHES = 4, 11, 4
_HEADLINE = {
    "reflection_loss": "reflection loss",
    "shielding": "insertion loss",
    "absorption": "absorption",
    "insertion_phase": "insertion phase",
}


def _amount(value: float, unit: str) -> str:
    if not np.isfinite(value):
        return "–"
    return {"dB": f"{value:z.2f} dB", "°": f"{value:z.1f}°"}.get(unit, f"{value:z.4f}")


def _distinct(pose: Response) -> Iterator[tuple[str, Curve]]:
    """Yield the headline's curves with their names. Those that look the same come once."""

    def same(one: Curve, other: Curve) -> bool:
        return bool(np.allclose(one.value, other.value, rtol=0, atol=1e-6, equal_nan=True))

    for kind, label in _HEADLINE.items():
        front, back = (
            [each for each in curves.values() if each.kind == kind]
            for curves in (pose.curves, pose.back_curves)
        )
        sides = {label: front}
        if not all(map(same, front, back)):
            sides[f"{label} from the back"] = back
        for name, curves in sides.items():
            if curves and same(*curves):
                yield name, curves[0]
            else:
                yield from ((f"{name}, {each.polarization}", each) for each in curves)


def headline_table(prediction: Prediction) -> Table:
    """Return the chief figures of a few poses, at mid-band and over the band."""
    f, rows = prediction.frequency_hz, []
    middle = int(np.argmin(abs(f - (f[0] + f[-1]) / 2)))
    for i in spread_over(len(prediction.poses), _MAX_POSES):
        for number, (name, curve) in enumerate(_distinct(pose := prediction.response[i])):
            value = _amount(curve.value[middle], curve.unit)
            if curve.is_bound[middle]:
                value = f"≥ {value}"
            elif prediction.spread and np.isfinite(curve.value[middle]):
                value += f" ± {_amount(curve.sd[middle], curve.unit)}"
            known = curve.value[np.isfinite(curve.value)]
            wraps = curve.unit == "°" and np.any(abs(np.diff(known)) > 180)
            ends = (np.nan,) * 2 if wraps or not known.size else (known.min(), known.max())
            extremes = [_amount(each, curve.unit) for each in ends]
            rows.append(["" if number else pose.label, name, value, *extremes])
    header = ["pose", "", f"at {f[middle] / 1e9:.5g} GHz", "lowest", "highest"]
    width = 5 if len(f) > 1 else 3
    return header[:width], [row[:width] for row in rows]


def headline_caption(prediction: Prediction) -> str:
    f, count = prediction.frequency_hz, len(prediction.poses)
    caption = f"Predicted for {prediction.thickness * 1e3:.6g} mm"
    caption += " on metal" if prediction.on_metal else ""
    caption += f", {'from' if len(f) > 1 else 'at'} {band(f[0], f[-1])}."
    if prediction.spread:
        caption += " ± is the standard deviation that the tolerances give."
    if count > _MAX_POSES:
        caption += f" These are {_MAX_POSES} of the {count} poses; response.csv has them all."
    return caption


def passing_stretches(value: OpenValue, numbers: Real, passes: Mask) -> str:
    """Say where along a range all limits are met."""
    stretches = [
        " to ".join(dict.fromkeys(value.text(numbers[i], 4) for i in (start, stop - 1)))
        for start, stop in runs(passes)
    ]
    more = [f"{len(stretches) - _MAX_STRETCHES} more"] if len(stretches) > _MAX_STRETCHES else []
    return ", ".join(stretches[:_MAX_STRETCHES] + more) or "nowhere"


def variation_lines(study: Study) -> list[str]:
    """Say which step is predicted, and at which steps the limits are met."""
    if not (variation := study.variation):
        return []
    chosen = " and ".join(
        f"{value.label} = {value.text(each[variation.chosen])}"
        for value, each in variation.numbers.items()
    )
    count, margins = len(variation.figures), variation.margins
    if margins is None:
        return [
            f"There are {count:,} stacks. The figures that follow are for the one in the middle, "
            f"with {chosen}. Add limits to get the best one."
        ]
    lines = [f"The best of the {count:,} stacks has {chosen}. The figures that follow are for it."]
    if np.any(margins >= 0):
        for value, numbers in variation.numbers.items():
            along = variation.along(value)
            stretches = passing_stretches(value, numbers[along], margins[along] >= 0)
            lines.append(f"The limits are met where {value.label} is {stretches}.")
    if lost := int(np.sum(np.isnan(variation.figures).all(axis=(1, 2)))):
        lines.append(f"{counted(lost, 'stack')} cannot be built or solved, and count as failed.")
    return lines


def variation_tables(study: Study) -> dict[str, Table]:
    """Return the first shown curve at a few steps of each range, by its caption."""
    if not (variation := study.variation):
        return {}
    tables, f = {}, study.prediction.frequency_hz
    pose, curve = variation.wanted[shown := mapped_curves(study)[0]]
    for value, numbers in variation.numbers.items():
        along = variation.along(value)
        some = np.union1d(along[spread_over(len(along), _MAX_STEPS)], [variation.chosen])
        header = [value.label, *(["lowest", "highest", "at"] if len(f) > 1 else ["value"])]
        rows = []
        for variant in some.tolist():
            own = variation.figures[variant, shown]
            row = [value.text(numbers[variant]), _amount(own.min(), curve.unit)]
            if len(f) > 1:
                row += [_amount(own.max(), curve.unit), f"{f[np.argmax(own)] / 1e9:.5g} GHz"]
            if variation.margins is not None:
                margin = variation.margins[variant]
                row.append(f"{margin:+.2f}, {'passed' if margin >= 0 else 'failed'}")
            rows.append(row)
        caption = f"{curve_caption(pose, curve)}, by {value.label}"
        tables[caption] = [*header, "worst margin"][: len(rows[0])], rows
    return tables


def mapped_curves(study: Study) -> list[int]:
    """Return the variation's curves that are limited, or else its reflection losses, each once."""
    assert study.variation
    wanted, figures = study.variation.wanted, study.variation.figures
    poses = list({id(pose): pose for pose, _ in wanted}.values())
    limited = [id(x) for limit in study.stack.limits for _, x in limit.curves_in(poses)]
    places = {id(curve): i for i, (_, curve) in enumerate(wanted)}
    candidates = [places[each] for each in limited if each in places] or [
        i for i, (_, x) in enumerate(wanted) if x.kind == "reflection_loss" and x.side == "front"
    ]
    shown: list[int] = []
    for i in candidates:
        if not any(np.allclose(figures[:, i], figures[:, j], equal_nan=True) for j in shown):
            shown.append(i)
        if len(shown) == _MAX_POSES:
            break
    return shown


def margin_line(study: Study) -> str:
    assert study.margins is not None
    worst = int(np.argmin(study.margins))
    unit = margin_unit(study.stack.limits[worst])
    which = f", to limit {worst + 1}" if len(study.margins) > 1 else ""
    unit = unit if unit == "°" else f" {unit}"
    return f"The worst margin is {study.margins[worst]:+.2f}{unit}{which}."


def yield_lines(study: Study) -> list[str]:
    if (drawn := study.drawn_margins) is None:
        return []
    stated = listed([f"{each.label} ± {each.text(each.sd, 3)}" for each in tolerances(study.stack)])
    lines = [
        f"Yield: {_share(np.all(drawn >= 0, axis=1))} of {len(drawn):,} stacks meet every limit, "
        f"with the standard deviations {stated}."
    ]
    if drawn.shape[1] > 1:
        each = (f"limit {i}: {_share(x >= 0)}" for i, x in enumerate(drawn.T, start=1))
        lines.append(f"Yield of {'; '.join(each)}.")
    return lines


def _share(passes: Mask) -> str:
    """Never round a few failures, or a few passes, away."""
    percent = 100 * float(np.mean(passes))
    return f"{np.clip(percent, 0.1, 99.9) if 0 < percent < 100 else percent:.1f} %"


def curve_caption(pose: Response, curve: Curve) -> str:
    return f"{curve.label[0].upper()}{curve.label[1:]}, at {pose.label}"


def curve_title(curve: Curve) -> str:
    return KINDS[curve.kind].label + (f" ({curve.unit})" if curve.unit else "")
