"""The one report of a whole series."""

from collections import Counter
from collections.abc import Iterator
from html import escape

import numpy as np

from labctl.arrays import spread_over
from labctl.extraction.flags import FLAGS
from labctl.report import html, wording
from labctl.report.comparison import curve_figures, outcome_table
from labctl.report.plots.comparison import Sample
from labctl.report.result.conditions import conditions_html
from labctl.series.figures import series_figures
from labctl.series.statistics import Series
from labctl.series.table import FIELD
from labctl.series.wording import caption, findings, row_title, statistics_table

_MAX_CURVES, _MAX_LISTED = 24, 30


def series_html(series: Series, source: str) -> str:
    known = [each for each in series.facts if each]
    names = {each["sample"]["name"] for each in known}
    title = (names.pop() if len(names) == 1 else "") or source
    (tone, verdict), *others = findings(series)
    body = [
        "<header>",
        html.paragraph("Report of a series", "kind"),
        f"<h1>{escape(title)}</h1>",
    ]
    if any(each["simulated"] for each in known):
        body.append(html.paragraph("Simulated data, which describe no real sample.", "simulated"))
    body += [html.judged(tone, verdict), "</header>", *(html.judged(*each) for each in others)]
    figures, curves = series_figures(series), curve_figures(_drawn(series))
    if known:
        key = (
            f"{caption(series)}. The count n leaves out values that are not valid, and sd is the "
            "sample standard deviation."
        )
        if len(series.axes) < 2:
            key += " Bars span two standard deviations each way."
        body += ["<h2>Statistics</h2>", html.paragraph(key, "key")]
        body += [html.table(*statistics_table(series, series.main), "figures"), html.plots(figures)]
    body += [*_failures(series), "<h2>Each row</h2>", _rows_html(series)]
    if known:
        body += [*_doubts(series), conditions_html(_shared(known))]
    if curves:
        key = "Failures and outliers are drawn first. Every value is in the folder results."
        body += ["<h2>Curves</h2>", html.paragraph(key, "key"), html.plots(curves)]
    return html.page(title, "".join(body), [*figures.values(), *curves.values()])


def _drawn(series: Series) -> dict[str, Sample]:
    """Choose the samples whose curves are drawn. Half of the room is for those that stand out."""
    special = np.flatnonzero(~series.passed | series.is_outlier)[: _MAX_CURVES // 2].tolist()
    chosen = [*special, *spread_over(len(series.rows), _MAX_CURVES - len(special))]
    found = {series.rows[i].name: series.outcomes[i] for i in chosen}
    return {name: each for name, each in found.items() if isinstance(each, Sample)}


def _failures(series: Series) -> Iterator[str]:
    failed = np.flatnonzero(~series.passed).tolist()
    if failed:
        yield "<h2>Failures</h2>"
    for i in failed[:_MAX_LISTED]:
        tests = wording.pass_fail_tests(facts) if (facts := series.facts[i]) else []
        reasons = [verdict for passed, verdict in tests if not passed] or [str(series.outcomes[i])]
        yield html.judged("bad", row_title(series, i), *reasons)
    if len(failed) > _MAX_LISTED:
        yield html.paragraph(f"The table marks {len(failed) - _MAX_LISTED} more.", "key")


def _rows_html(series: Series) -> str:
    fields = [x for x in series.rows[0].fields if len({row.fields[x] for row in series.rows}) > 1]
    header = ["input", *(name.removeprefix(FIELD) for name in fields)]
    header += [*(each.label for each in series.main), "valid points", "outcome"]
    rows, far = [], series.is_outlier
    for i, (row, facts) in enumerate(zip(series.rows, series.facts, strict=True)):
        values = [
            wording.with_sd(x.values[i], x.sd[i]) if np.isfinite(x.values[i] + x.sd[i]) else "–"
            for x in series.main
        ]
        words = ["failed"] if facts else ["failed, not extracted"]
        if facts and facts["passed"]:
            words = ["passed"] if wording.pass_fail_tests(facts) else []
        words += ["not valid"] if facts and not facts["reported"]["valid"] else []
        words += ["outlier"] if far[i] else []
        points = f"{facts['valid_points']} of {facts['points']}" if facts else ""
        rows.append([row.name, *(row.fields[x] for x in fields), *values, points, ", ".join(words)])
    return outcome_table(header, rows, "numbers")


def _doubts(series: Series) -> Iterator[str]:
    """Yield the limits, the flags and the notes, each once for all the rows that have it."""
    known = [each for each in series.facts if each]
    yield "<h2>Conditions</h2>"
    if tests := wording.pass_fail_tests(known[0]):
        first = row_title(series, series.facts.index(known[0]))
        yield html.heading(f"The tests, with their outcomes for the row {first}")
        yield html.bullets(verdict for _, verdict in tests)
    if flags := Counter(name for each in known for name in each["flags"]):
        rows = ((name, wording.counted(n, "row"), FLAGS[name].meaning) for name, n in flags.items())
        yield html.table(("flag", "raised in", "meaning"), rows)
    said = Counter(x for each in known for x in (*each["assumptions"], *wording.other_notes(each)))
    if common := [text for text, count in said.items() if 2 * count > len(known)]:
        yield html.heading("Notes on most rows. Each row's summary.json has all of its own")
        yield html.bullets(common)


def _shared(known: list[wording.Summary]) -> wording.Summary:
    """Return the first summary, with only those facts of its record that all the rows share."""

    def common(each: list[wording.Summary]) -> wording.Summary:
        return {key: x for key, x in each[0].items() if all(y.get(key) == x for y in each)}

    records = [each.get("record") or {} for each in known]
    fields = common([each.get("fields") or {} for each in records])
    return known[0] | {"record": common(records) | {"fields": fields}}
