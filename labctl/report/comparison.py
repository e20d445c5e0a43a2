"""The table and the page that compare several samples."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from labctl.data.files import require_room, write_text
from labctl.extraction.response import KINDS
from labctl.extraction.result import Result
from labctl.report import html, wording
from labctl.report.plots.comparison import (
    Sample,
    compared_parameters,
    compared_response,
    has_any_model,
    shared_axis,
)
from labctl.report.plots.figures import Figure, figure
from labctl.report.result.record import thicknesses
from labctl.report.wording import VALUE_COLUMNS, Summary, without_empty_column

COMPARISON_FILES = ("comparison.csv", "comparison.html")
_PARTS = ("re", "im", "re_sd", "im_sd")
_LATER_PARTS = ("loss_tangent", "loss_tangent_sd", "conductivity", "conductivity_sd")
_AMOUNT = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)? ?°?[^\W\d]*")  # such as -40 °C, which is no formula


def write_comparison(outcomes: Mapping[str, Result | Sample | str], folder: Path) -> None:
    """Write both files for some inputs, each of which has a result or an error message."""
    require_room(folder, COMPARISON_FILES)
    known = {name: Sample.of(x) if isinstance(x, Result) else x for name, x in outcomes.items()}
    table, page = (folder / name for name in COMPARISON_FILES)
    write_text(table, table_text(*comparison_rows(summaries(known))))
    write_text(page, comparison_html(known))


def summaries(outcomes: Mapping[str, Sample | str]) -> dict[str, Summary | str]:
    return {name: x if isinstance(x, str) else x.facts for name, x in outcomes.items()}


def comparison_html(outcomes: Mapping[str, Sample | str]) -> str:
    samples = {name: each for name, each in outcomes.items() if not isinstance(each, str)}
    title = f"Comparison of {wording.counted(len(outcomes), 'sample')}"
    body = [html.paragraph("Material measurement report", "kind"), f"<h1>{title}</h1>"]
    if simulated := [name for name, each in samples.items() if each.facts.get("simulated")]:
        body.append(html.paragraph(f"Simulated data: {', '.join(simulated)}.", "simulated"))
    if errors := [f"{name}: {each}" for name, each in outcomes.items() if isinstance(each, str)]:
        body.append(html.judged("bad", "Some inputs could not be extracted", *errors))
    if not samples:
        return html.page(title, "".join(body), [])

    header = ("input", "sample", "thickness", "model", "valid points", "flags", "tests")
    rows = [_overview(name, each.facts) for name, each in samples.items()]
    body.append(outcome_table(header, rows))
    figures = curve_figures(samples)
    if has_any_model(samples):
        body += ["<h2>Values, ± one standard deviation</h2>", _values_html(samples)]
    if bare := {name: x for name, x in samples.items() if not wording.has_model(x.facts)}:
        body += ["<h2>Response, ± one standard deviation</h2>", _response_html(bare)]
    key = (
        "Bands span two standard deviations each way, a parameter is dotted where it is not "
        "valid, and a triangle marks a lower bound. Each sample's own report gives its flags, its "
        "assumptions and its calibration."
    )
    body += ["<h2>Curves</h2>", html.paragraph(key, "key"), html.plots(figures)]
    return html.page(title, "".join(body), list(figures.values()))


def curve_figures(samples: Mapping[str, Sample]) -> dict[str, Figure]:
    """Return the samples' curves over one another, by their captions."""
    figures = {}
    for name, panels in compared_parameters(samples).items():
        label = next(x.parameters[name] for x in samples.values() if name in x.parameters)
        figures[f"{label.quantity.label} ({name})"] = figure(shared_axis(samples), [panels], {})
    if not all(wording.has_model(each.facts) for each in samples.values()):
        for kind, panel in compared_response(samples).items():
            figures[KINDS[kind].label.capitalize()] = figure(shared_axis(samples), [[panel]], {})
    return figures


def outcome_table(header: Sequence[str], rows: Sequence[Sequence[str]], style: str = "") -> str:
    """Return a table whose last column is an outcome. Any but a pass tints its row."""

    def row_html(row: Sequence[str]) -> str:
        tone = "bad" if row[-1].startswith("failed") else "caution"
        look = (
            f' class="{tone}" style="background: var(--wash); color: var(--tone); font-weight: 600"'
        )
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in row[: len(names)])
        return f"<tr{'' if row[-1] in ('', 'passed') else look}>{cells}</tr>"

    names = without_empty_column(header, rows)[0]
    body = "".join(map(row_html, rows))
    return html.table(names, [], style).replace("<tbody>", f"<tbody>{body}")


def _chosen(facts: Summary) -> list[Summary]:
    """Return the values that `report_at` asks for, the first one first, or else the headline."""
    others = (*facts["values_at"], *facts["bands"])
    return [facts["reported"], *(each for each in others if each != facts["reported"])]


def _overview(name: str, facts: Summary) -> tuple[str, ...]:
    outcome = "passed" if facts["passed"] else "failed"
    return (
        *(name, wording.title(facts), thicknesses(facts), facts["model"]),
        f"{facts['valid_points']} of {facts['points']}",
        ", ".join(facts["flags"]) or "none",
        outcome if wording.pass_fail_tests(facts) else "",
    )


def _values_html(samples: Mapping[str, Sample]) -> str:
    rows = [
        (name, wording.place(at), *row)
        for name, each in samples.items()
        for at in _chosen(each.facts)
        for row in wording.value_rows(each.facts, each.facts["fitted_parameters"], at)
    ]
    header = ("input", "frequency", "parameter", *VALUE_COLUMNS)
    return html.table(*without_empty_column(header, rows), "figures")


def _response_html(samples: Mapping[str, Sample]) -> str:
    rows = []
    for name, each in samples.items():
        for at in _chosen(each.facts):
            header, found = wording.response_table(at | {"response": at["response"][:1]})
            where = wording.place(at) + ("" if at["valid"] else " (not valid)")
            start = {"input": name, "frequency": where}
            rows += [start | dict(zip(header, row, strict=True)) for row in found]
    names = list(dict.fromkeys(name for row in rows for name in row))
    return html.table(names, ([row.get(x, "–") for x in names] for row in rows), "figures")


def comparison_rows(
    outcomes: Mapping[str, Summary | str],
) -> tuple[list[str], list[dict[str, object]]]:
    """Return the columns' names, and a row for each input from its summary or its error message."""
    rows = [_row(name, outcome) for name, outcome in outcomes.items()]
    later = [_later_columns(each) for each in outcomes.values()]
    last = ["valid", "flags", "error"]
    names = [x for x in dict.fromkeys(name for row in rows for name in row) if x not in last]
    last += dict.fromkeys(name for row in later for name in row)
    return [*names, *last], [row | more for row, more in zip(rows, later, strict=True)]


def table_text(names: Sequence[str], rows: Sequence[Mapping[str, object]]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        {k: _as_text(x) if isinstance(x, str) else x for k, x in row.items()} for row in rows
    )
    return text.getvalue()


def _row(name: str, outcome: Summary | str) -> dict[str, object]:
    if isinstance(outcome, str):
        return {"input": name, "error": outcome}
    at = outcome["reported"]
    return {
        "input": name,
        "sample": outcome["sample"]["name"],
        "model": outcome["model"],
        "simulated": int(outcome["simulated"]),
        "thickness_m": outcome["sample"]["thickness_m"],
        "points": outcome["points"],
        "valid_points": outcome["valid_points"],
        "frequency_hz": at["frequency_hz"],
        **{f"{p}_{part}": each[part] for p, each in at["parameters"].items() for part in _PARTS},
        "valid": int(at["valid"]),
        "flags": ";".join(outcome["flags"]),
    }


def _later_columns(outcome: Summary | str) -> dict[str, object]:
    """Return the columns after `error`: validity, loss tangents and the first pose's response."""
    if isinstance(outcome, str):
        return {}
    at = outcome["reported"]
    parameters = at["parameters"]
    row: dict[str, object] = {f"{name}_valid": int(x["valid"]) for name, x in parameters.items()}
    for name, each in parameters.items():
        row |= {f"{name}_{x}": each[x] for x in _LATER_PARTS[:2] if x in each}
    for pose in at.get("response", ())[:1]:
        row |= {"theta": pose["theta"], "phi": pose["phi"]}
        for name, each in pose["values"].items():
            row |= {name: each["value"], f"{name}_sd": each["sd"]}
            row |= {f"{name}_bound": int(each["bound"])} if name.endswith("_db") else {}
    row |= {"passed": int(outcome["passed"])} if wording.pass_fail_tests(outcome) else {}
    for name, each in parameters.items():
        row |= {f"{name}_{x}": each[x] for x in _LATER_PARTS[2:] if x in each}
    return row | dict(zip(("start_hz", "stop_hz"), at.get("band_hz", ()), strict=False))


def _as_text(text: str) -> str:
    """Return the text on one line, and quoted if a spreadsheet would take it for a formula."""
    text = " ".join(text.split())
    is_formula = text.startswith(("=", "+", "-", "@")) and not _AMOUNT.fullmatch(text)
    return f"'{text}" if is_formula else text
