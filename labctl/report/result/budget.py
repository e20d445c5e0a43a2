"""The report's uncertainty budget, its Monte Carlo check, and the rule that decided each limit."""

import math
from statistics import NormalDist

from labctl.data.schemas.budget_keys import HALF_WIDTH_PER_SD
from labctl.report import html, wording
from labctl.report.wording import Summary

_MAX_OPEN_TABLES = 6
_HEADER = (
    "source", "input", "distribution", "standard deviation", "sensitivity", "contribution",
    "share",
)  # fmt: skip


def budget_key(facts: Summary) -> str:
    at, factor = facts["reported"], facts["budget"]["coverage_factor"]
    where = f"mean from {wording.place(at)}" if "band_hz" in at else f"value at {wording.place(at)}"
    return (
        f"The standard deviation of each {where}, by source. The sources add in quadrature. The "
        f"expanded uncertainty U is k = {factor:g} times their total, which covers "
        f"{200 * NormalDist().cdf(factor) - 100:.3g} % of a normal distribution."
    )


def budget_html(facts: Summary) -> str:
    """Return a table for each value. Where there are many, they fold under one that lists all."""
    values, factor = facts["budget"]["values"].values(), facts["budget"]["coverage_factor"]
    tables = "".join(_one_value(each, factor) for each in values) + html.paragraph(
        "A sensitivity is the size of the value's change for one unit of its input, with all that "
        "the fit and any mean do to it. A source with no input is judged from the sweeps.",
        "key",
    )
    if len(values) <= _MAX_OPEN_TABLES:
        return tables + _monte_carlo(facts)
    budgets = wording.budgets(facts, facts["fitted_parameters"])
    sources = list(dict.fromkeys(source for row in budgets.values() for source in row))
    rows = []
    for label, row in budgets.items():
        total = math.hypot(*row.values())
        rows.append(
            (
                label,
                *(f"{x:.1e}" for x in (*(row.get(s, 0) for s in sources), total, factor * total)),
            )
        )
    overview = html.table(("value", *sources, "total", "U"), rows, "numbers")
    return overview + html.folded("Show each input and sensitivity", tables) + _monte_carlo(facts)


def _one_value(value: Summary, factor: float) -> str:
    rows = [
        (x["source"], *_input(x), f"{x['sd']:.1e}", f"{(x['sd'] / value['sd']) ** 2:.0%}")
        for x in value["sources"]
    ]
    rows.append(("combined", "", "", "", "", f"{value['sd']:.1e}", ""))
    amount = f"{wording.with_sd(value['value'], value['expanded'])} {value['unit']}".strip()
    title = html.heading(f"{wording.budget_label(value)}: {amount} (k = {factor:g})")
    return f'<div class="whole">{title}{html.table(_HEADER, rows, "numbers budget")}</div>'


def _input(row: Summary) -> tuple[str, str, str, str]:
    if not (stated := row["input"]):
        return "–", "normal", "–", "–"
    unit = stated["unit"] if stated["unit"] in ("°", "") else f" {stated['unit']}"
    sd = f"{stated['sd']:.3g}{unit}"
    is_even = stated["distribution"] == "rectangular"
    given = f"± {HALF_WIDTH_PER_SD * stated['sd']:.3g}{unit}" if is_even else sd
    per = "" if stated["unit"] in ("", "in S") else f" per {stated['unit']}"
    return given, stated["distribution"], sd, f"{row['sensitivity']:.3g}{per}"


def _monte_carlo(facts: Summary) -> str:
    if not (check := facts.get("monte_carlo")):
        return ""
    rows = [
        (
            row["quantity"],
            *(f"{row[key]:.2e}" for key in ("linear_sd", "sd")),
            wording.between(row["low"], row["high"], row["sd"]),
            wording.band(*row["differs_hz"]) if row["differs_hz"] else "nowhere",
        )
        for row in check["values"]
        if None not in (row["linear_sd"], row["sd"], row["low"], row["high"])
    ]
    header = ("value", "linear deviation", "rms error of the draws", "95 % interval", "they differ")
    title = html.heading(f"Monte Carlo check at {wording.place(check)}")
    inner = title + html.paragraph(check["finding"], "key") + html.table(header, rows, "numbers")
    return f'<div class="whole">{inner}</div>'


def decision_rules(facts: Summary) -> list[str]:
    """Name the rule by which the limits were decided, and the risk that it leaves."""
    rules = []
    for guard in sorted({each["guard"] for each in facts["limits"]}):
        if guard:
            rules.append(
                f"Guarded acceptance, for a limit with a guard band of {guard:g}: the value must "
                "lie that many standard deviations inside the limit. The chance that a value which "
                f"passes is truly outside is then at most {100 * NormalDist().cdf(-guard):.2g} %."
            )
        else:
            rules.append(
                "Simple acceptance, for a limit with no guard band: the measured value must lie "
                "within the limit. Close to it, the chance of a wrong verdict approaches 50 %."
            )
    return [*rules, "A value that is not valid cannot pass."] if rules else []
