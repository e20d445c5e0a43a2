"""The words that the report, the console and the command line share."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from labctl.arrays import Mask, Real
from labctl.data.schemas.dataset import DATASET_FILE
from labctl.extraction.models import METASURFACES, SHEET
from labctl.extraction.response import KINDS, is_notable
from labctl.extraction.result import Result
from labctl.report.plots.figures import runs
from labctl.report.quantities import POLARIZATIONS, unit_suffix

Summary = dict[str, Any]

_PARTS = {"re": "real", "im": "imaginary", "loss_tangent": "loss tangent"}
VALUE_COLUMNS = ("real", "imaginary", "loss tangent")
_CONDUCTING = 0.5  # the loss tangent from which a conductivity is shown
_MAX_BANDS, _MAX_SOURCES = 4, 8
_LOSS = "So ε = ε′ − jε″, where ε′ is Dk, and the loss tangent ε″/ε′ (Df) is positive for loss."


def title(summary: Summary) -> str:
    """Return the sample's name, or else its file's, unless that is the name of every dataset."""
    source = summary["source"]
    return str(
        summary["sample"]["name"] or ("Unnamed sample" if source == DATASET_FILE else source)
    )


def verdict(summary: Summary) -> str:
    count = f"{summary['valid_points']} of {summary['points']} points are valid"
    if summary["points"] == 1:
        count = f"the one point is {'valid' if summary['valid_points'] else 'not valid'}"
    model = f"Model {summary['model']}" if has_model(summary) else "No material model"
    return f"{model}, {band(*summary['band_hz'])}: {count}."


def has_model(summary: Summary) -> bool:
    return bool(summary["fitted_parameters"])


def validity_lines(summary: Summary) -> list[str]:
    """Say how many points are valid for each parameter, unless all have the same count."""
    names_by_count, every = defaultdict(list), summary["valid_points_by_parameter"]
    for name in summary["fitted_parameters"]:
        names_by_count[every[name]].append(name)
    counts = (f"{', '.join(names_by_count[x])} at {x}" for x in sorted(names_by_count)[::-1])
    is_alike = set(names_by_count) <= {summary["valid_points"]}
    own = [] if is_alike else [f"Valid points of each parameter: {'; '.join(counts)}."]
    return own + derived_validity_lines(summary)


def derived_validity_lines(summary: Summary) -> list[str]:
    """Say how many points of the derived values are valid, unless the model's count holds."""
    every = summary["valid_points_by_parameter"]
    counts = {x for name, x in every.items() if name not in summary["fitted_parameters"]}
    if counts <= {summary["valid_points"]}:
        return []
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    return [f"The derived values have their own validity: each is valid at {span} points."]


def has_valid_values(result: Result) -> bool:
    """Tell whether any value may be used. If one may, no check of the report is shown in red."""
    return bool(result.valid.any()) or any(x.valid.any() for x in result.parameters.values())


def band(low_hz: float, high_hz: float, digits: int = 6) -> str:
    ends = dict.fromkeys(f"{f / 1e9:.{digits}g}" for f in (low_hz, high_hz))
    return f"{' to '.join(ends)} GHz"


def bands(frequency_hz: Real, mask: Mask) -> str:
    spans = [(frequency_hz[start], frequency_hz[stop - 1]) for start, stop in runs(mask)]
    if len(spans) > _MAX_BANDS:
        return f"{band(spans[0][0], spans[-1][1], 5)}, in {len(spans)} stretches"
    return ", ".join(band(*span, 5) for span in spans)


def headline_caption(summary: Summary, at: Summary | None = None) -> str:
    """Introduce the headline values, or those `at` another frequency of the summary."""
    at = at or summary["headline"]
    is_any_valid = at["valid"] or any(each["valid"] for each in at["parameters"].values())
    doubt = "" if is_any_valid else " (not valid)"
    if "band_hz" not in at:
        return f"At {place(at)}{doubt}, ± one standard deviation"
    points = counted(at["points"], "point")
    if at["valid_points"] < at["points"]:
        points = f"{at['valid_points']} valid of {points}"
    return f"Mean from {place(at)} ({points}){doubt}, ± one standard deviation"


def place(at: Summary) -> str:
    """Name the frequency or the band of some values of a summary."""
    return band(*at["band_hz"]) if "band_hz" in at else f"{at['frequency_hz'] / 1e9:.6g} GHz"


def left_out_lines(summary: Summary) -> list[str]:
    """Say how well the other poses predict each one that is left out, the worst first."""
    poses = defaultdict(list)
    for score in summary["scores"]:
        if score["basis"] == "left out":
            poses[score["pose"]].append(score)
    rms = {pose: max(each["rms"] for each in entries) for pose, entries in poses.items()}
    return [
        f"Cross-validation: the other poses predict {pose} within {rms[pose]:.2g} rms in S, and "
        f"within 1 dB and 10° at {min(each['within'] for each in poses[pose]):.0%} of the points."
        for pose in sorted(rms, key=lambda pose: -rms[pose])
    ]


def with_sd(value: float | None, sd: float | None) -> str:
    """Write a value ± its standard deviation, to the deviation's second digit or six decimals."""
    if value is None or sd is None or sd > 1e6:
        return "undetermined"
    if value == sd == 0:
        return "0"
    if (decimals := _decimals(sd)) > 6:
        return f"{value:z.6f} ± {sd:.1g}"
    return f"{value:z.{decimals}f} ± {sd:.{decimals}f}"


def _decimals(sd: float) -> int:
    return max(0, 1 - math.floor(math.log10(sd))) if sd > 0 else 7


def value_rows(
    summary: Summary, names: Iterable[str], at: Summary | None = None
) -> list[tuple[str, str, str, str]]:
    """Return each parameter's name, real part, imaginary part and any loss tangent, as text.

    The values are the headline's, or those `at` another frequency or band. A rival branch has a
    row too, and so have a band's extremes.
    """
    parameters, rows = (at or summary["headline"])["parameters"], []
    for name in names:
        each = parameters[name]
        label = name + unit_suffix(each["unit"])
        parts = with_sd(each["re"], each["re_sd"]), with_sd(each["im"], each["im_sd"])
        rows.append((label if each["valid"] else f"{label} (not valid)", *parts, _tangent(each)))
        if rival := each.get("alternative"):
            tangent = f"{-rival['im'] / rival['re']:z.4f}" if rival["re"] > 0 else "–"
            tangent = tangent if "loss_tangent" in each else ""
            rows.append((f"or {label}", f"{rival['re']:.4f}", f"{rival['im']:.4f}", tangent))
        if "re_min" in each:
            ranges = (_range(each, x, f"{x}_") if x in each else "" for x in _PARTS)
            rows.append(("  range", next(ranges), next(ranges), next(ranges)))
    return rows


def _range(each: Summary, part: str, prefix: str) -> str:
    """Write a band's extremes, to the decimals of its mean."""
    if each[part] is None:
        return "–"
    return between(each[f"{prefix}min"], each[f"{prefix}max"], each[f"{prefix}sd"] or 0)


def between(low: float, high: float, sd: float) -> str:
    decimals = min(_decimals(sd), 6)
    return f"{low:z.{decimals}f} to {high:z.{decimals}f}"


def conductivity_lines(summary: Summary, at: Summary) -> list[str]:
    """Give a material's conductivity, if its loss is large or a limit concerns that."""
    is_limited = any("conductivity" in each["quantity"] for each in summary["limits"])
    return [
        f"Conductivity from {name}: {with_sd(each['conductivity'], each['conductivity_sd'])} S/m"
        for name, each in at["parameters"].items()
        if each["valid"]
        and each.get("conductivity") is not None
        and (is_limited or -each["im"] > _CONDUCTING * abs(each["re"] or 0))
    ]


def without_empty_column(
    header: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[Sequence[str], list[Sequence[str]]]:
    """Drop a table's last column, that of the loss tangent, if no row has one."""
    width = len(header) - (not any(row[-1] for row in rows))
    return header[:width], [row[:width] for row in rows]


def response_table(at: Summary) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the response at one frequency of a summary.

    There is a row for each pose and incident polarization, and a column for each quantity.
    """
    cells: dict[str, dict[str, str]] = {}
    for pose in at["response"]:
        for polarization in POLARIZATIONS:
            values = [x for x in pose["values"].values() if x["polarization"] in (polarization, "")]
            if row := {each["quantity"]: _figure(each) for each in values}:
                cells[name := f"{pose['pose']}, {polarization}"] = row
                if "band_hz" in at:
                    cells[f"{name}, range"] = {
                        x["quantity"]: _range(x, "value", "") for x in values
                    }
    every = (x for pose in at["response"] for x in pose["values"].values())
    notable = {
        x["quantity"] for x in every if is_notable(x["quantity"], x["value"] or 0, x["sd"] or 0)
    }
    kinds = [kind for kind in KINDS if kind in notable]
    header = ["", *(KINDS[kind].label + unit_suffix(KINDS[kind].unit) for kind in kinds)]
    return header, [[name, *(row.get(x, "–") for x in kinds)] for name, row in cells.items()]


def _figure(each: Summary) -> str:
    return f"≥ {each['value']:.1f}" if each["bound"] else with_sd(each["value"], each["sd"])


def _tangent(each: Summary) -> str:
    if "loss_tangent" not in each:
        return ""
    value, sd = each["loss_tangent"], each["loss_tangent_sd"]
    return "–" if value is None or sd is None else with_sd(value, sd)


def is_sheet(summary: Summary) -> bool:
    return bool(summary["model"] == SHEET.name)


def convention(summary: Summary) -> str:
    if not has_model(summary):
        return (
            "Each value is for a wave that arrives from the front (port 1). Time factor exp(+jωt): "
            "a delay is a negative phase. A value after ≥ is a lower bound."
        )
    if is_sheet(summary):
        return (
            "Time factor exp(+jωt): the sheet's impedance is R + jX in ohms per square, so loss is "
            "a positive real part, and a positive imaginary part is inductive."
        )
    if summary["model"] in METASURFACES:
        return "Time factor exp(+jωt): loss is a negative imaginary part. Each χ is in metres."
    return f"{summary['convention']} " + _LOSS


def budget_label(value: Summary) -> str:
    return f"{value['parameter']}, {_PARTS[value['part']]}"


def budgets(summary: Summary, names: Iterable[str]) -> dict[str, dict[str, float]]:
    """Return the standard deviation by source of each part of each reported value that has one.

    Where there are many sources, the least important are joined, so that the table fits a page.
    """
    wanted = set(names)
    found = {
        budget_label(each): {x["source"]: min(x["sd"], 1e100) for x in each["sources"]}
        for each in summary["budget"]["values"].values()
        if each["parameter"] in wanted and each["sources"]
    }
    weights: dict[str, float] = defaultdict(float)
    for row in found.values():
        for source, share in _shares(row).items():
            weights[source] += share
    if len(weights) > _MAX_SOURCES:
        minor = sorted(weights, key=lambda source: -weights[source])[_MAX_SOURCES - 1 :]
        for row in found.values():
            row["others"] = math.hypot(*(row.pop(source, 0) for source in minor))
    return found


def budget_shares(summary: Summary, names: Iterable[str]) -> dict[str, dict[str, float]]:
    """Return each source's share of the variance of each part of each reported value."""
    return {label: _shares(row) for label, row in budgets(summary, names).items()}


def _shares(deviations: dict[str, float]) -> dict[str, float]:
    total = math.hypot(*deviations.values())
    return {source: (sd / total) ** 2 for source, sd in deviations.items()}


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def listed(texts: Iterable[str]) -> str:
    """Join texts as in "a, b and c"."""
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last


def printable(text: str) -> str:
    """Replace control characters, with which a name could command the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def pass_fail_tests(summary: Summary) -> list[tuple[bool, str]]:
    """Return the outcome and the verdict of the verification and of each limit line."""
    tests = filter(None, (summary["verification"], *summary["limits"]))
    return [(each["passed"], each["verdict"]) for each in tests]


def verification_lines(summary: Summary) -> list[str]:
    return [verdict for _, verdict in pass_fail_tests(summary)]


def other_notes(summary: Summary) -> list[str]:
    """Return the notes without the verification's verdict, which has a place of its own."""
    return [note for note in summary["notes"] if note not in verification_lines(summary)]
