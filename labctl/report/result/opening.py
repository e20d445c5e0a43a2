"""What a reader meets first: the verdict, the headline values and the flags."""

from collections import defaultdict
from collections.abc import Sequence
from html import escape

from labctl.extraction.flags import FLAGS
from labctl.extraction.result import Result
from labctl.report import wording
from labctl.report.html import Tone, bullets, heading, judged, paragraph, table
from labctl.report.result.budget import decision_rules
from labctl.report.result.calibration import failed_checks
from labctl.report.result.checks import check_lines
from labctl.report.result.record import thicknesses
from labctl.report.result.tensors import is_whole_tensor, matrices_html
from labctl.report.wording import VALUE_COLUMNS, Summary, without_empty_column

_PAGE_WIDTH = 120  # characters of a table, in print
_FINDINGS = ("half_wave", "negative_index")  # flags that cast no doubt on the values


def title_html(result: Result, facts: Summary) -> str:
    poses = wording.counted(len({pose.label for pose in result.poses}), "pose")
    subject = " · ".join(filter(None, (thicknesses(facts), facts["fixture"], poses)))
    kind = "Material" if result.parameters else "Reflection and transmission"
    return (
        paragraph(f"{kind} measurement report", "kind")
        + f"<h1>{escape(wording.title(facts))}</h1>"
        + paragraph(subject, "subject")
    )


def verdict_html(result: Result, facts: Summary) -> str:
    """Return the verdict, which names every doubt that a later section raises."""
    banner = paragraph("Simulated data: nothing was measured.", "simulated")
    is_doubted, checks = check_lines(result)
    warnings = [x for x in result.flags if not FLAGS[x].clears_valid and x not in _FINDINGS]
    causes = [name for name in result.flags if FLAGS[name].clears_valid]
    tone: Tone
    if not wording.has_valid_values(result):
        tone, verdict = "bad", "Not valid: do not use these values"
    elif not result.passed:
        is_verified = result.verification is None or result.verification.passed
        tone, verdict = "bad", "A limit is not met" if is_verified else "The verification failed"
    elif not result.valid.any():
        tone, verdict = "caution", "Only some parameters are valid"
    elif not result.valid.all():
        tone, verdict = "caution", "Valid in part of the band"
    elif warnings or is_doubted or failed_checks(result):
        tone, verdict = "caution", "Valid, with warnings"
    else:
        tone, verdict = "good", "Valid" if facts["points"] == 1 else "Valid across the band"
    if result.limits and tone != "bad":
        verdict += "; every limit is met"
    lines = [wording.verdict(facts), *_valid_bands(result), *wording.derived_validity_lines(facts)]
    flagged = {"Not valid where flagged": causes, "Warnings": warnings}
    lines.append(" ".join(f"{kind}: {', '.join(x)}." for kind, x in flagged.items() if x))
    if failed := failed_checks(result):
        lines.append(f"The calibration failed {wording.counted(failed, 'check')}.")
    lines += [*checks, *wording.verification_lines(facts)]
    text = (banner if facts["simulated"] else "") + judged(tone, verdict, *filter(None, lines))
    if rules := decision_rules(facts):
        text += paragraph(f"Decision rule. {' '.join(rules)}", "aside")
    return text


def _valid_bands(result: Result) -> list[str]:
    """Say where the values are valid, for each group of parameters that differs in this."""
    if result.valid.all():
        return []
    names_by_bands = defaultdict(list)
    for name in result.fitted_names:
        valid = result.parameters[name].valid
        names_by_bands[wording.bands(result.frequency_hz, valid) or "nowhere"].append(name)
    if len(names_by_bands) > 1:
        return [f"Valid for {', '.join(x)}: {bands}." for bands, x in names_by_bands.items()]
    bands = wording.bands(result.frequency_hz, result.valid)
    return [f"Valid: {bands}."] if bands else []


def headline_html(facts: Summary) -> str:
    """Return the headline values with what they assume, and the values at chosen frequencies."""
    parts = [heading(wording.headline_caption(facts))]
    if is_whole_tensor(facts["model"]):
        parts.append(matrices_html(facts, facts["headline"]))
    elif wording.has_model(facts):
        parts.append(values_table(facts, facts["fitted_parameters"]))
    else:
        parts.append(_figures_table(*wording.response_table(facts["headline"])))
    if facts["assumptions"]:
        parts.append(
            judged("neutral", "Assumed, and not tested by the data", *facts["assumptions"])
        )
    parts.append(paragraph(wording.convention(facts), "aside"))
    if facts["values_at"]:
        parts += [heading("At the chosen frequencies"), _chosen_table(facts)]
    for at in facts["bands"]:
        parts.append(heading(wording.headline_caption(facts, at)))
        if wording.has_model(facts):
            parts.append(values_table(facts, facts["fitted_parameters"], at))
        else:
            parts.append(_figures_table(*wording.response_table(at)))
    return "".join(parts)


def values_table(facts: Summary, names: Sequence[str], at: Summary | None = None) -> str:
    parameters, rows = (at or facts["headline"])["parameters"], []
    for name in names:
        labels = (parameters[name]["label"], "over the band" if at else "rival branch")
        found = wording.value_rows(facts, [name], at)
        for (first, *rest), label in zip(found, labels, strict=False):
            rows.append((first, label, *rest))
    lines = wording.conductivity_lines(facts, at or facts["headline"])
    after = "".join(map(paragraph, lines)) if names == facts["fitted_parameters"] else ""
    return table(*without_empty_column(("parameter", "", *VALUE_COLUMNS), rows), "values") + after


def _chosen_table(facts: Summary) -> str:
    """The values are those of the nearest measured frequency, which the table gives."""
    header, rows = ["parameter", *VALUE_COLUMNS], []
    for at in facts["values_at"]:
        where = wording.place(at)
        found: Sequence[Sequence[str]]
        if wording.has_model(facts):
            found = wording.value_rows(facts, facts["fitted_parameters"], at)
        else:
            header, found = wording.response_table(at)
            where += "" if at["valid"] else " (not valid)"
        rows += [("" if i else where, *row) for i, row in enumerate(found)]
    return _figures_table(*without_empty_column(("frequency", *header), rows), names=2)


def _figures_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int = 1) -> str:
    """Return a table in parts that fit a page. Each repeats the first columns, which are names."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    parts, most = [], max((_PAGE_WIDTH - sum(widths[:names])) // max(widths[names:], default=1), 1)
    for first in range(names, len(header), most):
        top, *rest = ([*x[:names], *x[first : first + most]] for x in (header, *rows))
        parts.append(table(top, rest, "figures"))
    return "".join(parts)


def flags_html(result: Result, facts: Summary) -> str:
    f = result.frequency_hz
    rows = [
        (
            name,
            f"{wording.bands(f, raised)} ({wording.counted(int(raised.sum()), 'point')})",
            _effect(result, name),
            FLAGS[name].meaning,
        )
        for name, raised in result.flags.items()
    ]
    flags = table(("flag", "where", "values", "what it means, and what to do"), rows, "flags")
    notes = bullets(wording.other_notes(facts))
    return (flags if rows else paragraph("No point is flagged.")) + notes


def _effect(result: Result, flag: str) -> str:
    if not FLAGS[flag].clears_valid:
        return "still valid"
    is_any_spared = any((x.valid & result.flags[flag]).any() for x in result.parameters.values())
    return "some are not valid" if is_any_spared else "not valid"
