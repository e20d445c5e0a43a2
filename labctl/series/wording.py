"""What the page, the command line and the console say of a series."""

from collections import Counter
from typing import Literal

import numpy as np

from labctl.arrays import Mask
from labctl.report import wording
from labctl.series.statistics import Quantity, Series

_MAX_NAMED = 8
Line = tuple[Literal["good", "caution", "bad", "neutral"], str]


def findings(series: Series) -> list[Line]:
    """Return the verdict on the whole series, and then each thing that stands out."""
    facts, count = series.facts, len(series.rows)
    is_bad = np.array([each is None for each in facts])
    failed, lines = ~series.passed & ~is_bad, list[Line]()
    if any(each and wording.pass_fail_tests(each) for each in facts):
        verdict = f"{series.passed.sum()} of {count} passed."
        verdict += f" Failed: {_named(series, failed)}." if failed.any() else ""
        lines.append(("good" if series.passed.all() else "bad", verdict))
    else:
        extracted = f"{count - is_bad.sum()} of {count} were extracted."
        lines.append(("neutral", f"{extracted} No limit was stated."))
    if is_bad.any():
        lines.append(("bad", f"Could not be extracted: {_named(series, is_bad)}."))
    doubted = np.array([bool(each and not each["reported"]["valid"]) for each in facts])
    if doubted.any():
        text = f"Not valid, and left out of the statistics: {_named(series, doubted)}."
        lines.append(("caution", text))
    for each in series.main:
        if (far := series.outliers[each.name]).any():
            lines.append(("caution", f"Outliers in {each.label}: {_named(series, far)}."))
    for variable in (each for each in series.variables if each.unread):
        text = f"{variable.unread[0]!r} is not a number like the other values of {variable.label}"
        rows = wording.counted(len(variable.unread), "row")
        lines.append(("caution", f"{text}. The plots and the slope leave out {rows} for that."))
    if len(models := Counter(each["model"] for each in facts if each)) > 1:
        listed = ", ".join(f"{name} for {number}" for name, number in models.items())
        lines.append(
            ("caution", f"The models differ ({listed}). Name one to compare like with like.")
        )
    if len(_places(series)) > 1:
        text = (
            "The rows are reported at different frequencies. Choose one, or a band, with report_at."
        )
        lines.append(("caution", text))
    return lines


def caption(series: Series) -> str:
    """Say which values the statistics are of."""
    places = _places(series)
    if len(places) != 1:
        return "Values at each row's own frequency"
    return f"Means over {places[0]}" if " to " in places[0] else f"Values at {places[0]}"


def statistics_table(
    series: Series, quantities: list[Quantity]
) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows. The values are rounded to their spread's second digit."""
    header, rows = ["", "n", "mean", "sd", "min", "max"], []
    for each in quantities:
        found = series.statistics(each)
        spread = (
            found["sd"] if found["sd"] > 1e-9 * abs(found["mean"]) else 1e-3 * abs(found["mean"])
        )
        cells = {key: _rounded(found[key], spread) for key in header[2:6]}
        if "slope" in found:
            x, slope, sd = series.axes[0], found["slope"], found["slope_sd"]
            text = f"{slope:z.3g}" + (f" ± {sd:.2g}" if np.isfinite(sd) else "")
            cells[f"slope per {x.unit or x.label}"] = text if np.isfinite(slope) else "–"
        if "repeatability" in found:
            cells["repeatability"] = _rounded(found["repeatability"], found["repeatability"])
        header[2:] = cells
        rows.append([each.label, str(found["n"]), *cells.values()])
    return header, rows


def row_title(series: Series, index: int) -> str:
    """Name a row. One that has only a number is named by its place or its time too."""
    name = series.rows[index].name
    place = ", ".join(f"{x.label} = {x.values[index]:g} {x.unit}".strip() for x in series.axes)
    return f"{name} ({place})" if place and name.isdecimal() else name


def _named(series: Series, chosen: Mask) -> str:
    indices = np.flatnonzero(chosen)
    most = _MAX_NAMED // max(len(series.axes), 1)
    more = f" and {len(indices) - most} more" if len(indices) > most else ""
    return ", ".join(row_title(series, int(i)) for i in indices[:most]) + more


def _places(series: Series) -> list[str]:
    return list(dict.fromkeys(wording.place(each["reported"]) for each in series.facts if each))


def _rounded(value: float, spread: float) -> str:
    if not np.isfinite(value):
        return "–"
    decimals = 1 - int(np.floor(np.log10(spread))) if spread > 0 else 0
    return f"{value:z.{np.clip(decimals, 0, 9)}f}"
