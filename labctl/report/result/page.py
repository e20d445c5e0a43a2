"""The sections of report.html, in order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from labctl.data.results import summary
from labctl.extraction.result import Result
from labctl.report import html, wording
from labctl.report.plots.figures import Figure
from labctl.report.plots.overlay import Overlay, overlay_gaps
from labctl.report.plots.parameters import (
    budget_figure,
    most_points,
    parameter_figures,
    plotted_names,
    residual_figure,
)
from labctl.report.plots.poses import MAX_SHOWN_POSES, REPEATED_WITHIN, pose_figures
from labctl.report.plots.response import MAX_CURVES, response_figures
from labctl.report.plots.time_response import time_figures
from labctl.report.result import opening, record
from labctl.report.result.budget import budget_html, budget_key
from labctl.report.result.calibration import calibration_figures, calibration_html
from labctl.report.result.checks import checks_html
from labctl.report.result.conditions import conditions_html
from labctl.report.result.layers import layers_html
from labctl.report.result.tensors import hidden_names
from labctl.report.wording import Summary


@dataclass(frozen=True)
class _Section:
    title: str
    before: str
    figures: Mapping[str, Figure] = field(default_factory=dict)
    after: str = ""
    fold: str = ""  # the label of a fold that hides the figures until it is opened

    def as_html(self, number: int) -> str:
        plots = html.plots(self.figures)
        inner = self.before + (html.folded(self.fold, plots) if self.fold else plots) + self.after
        style = ' class="on-screen"' if self.fold else ""
        return f'<section id="s{number}"{style}><h2>{self.title}</h2>\n{inner}</section>'


def report_html(result: Result, overlay: Overlay | None = None) -> str:
    facts = summary(result)
    sections = dict(enumerate(_sections(result, facts, overlay), start=1))
    links = "".join(f'<a href="#s{i}">{each.title}</a>' for i, each in sections.items())
    body = [
        f"<header>{opening.title_html(result, facts)}<nav>{links}</nav>",
        f"{opening.verdict_html(result, facts)}{opening.headline_html(facts)}",
        f"{conditions_html(facts)}</header>",
        *(each.as_html(i) for i, each in sections.items()),
    ]
    figures = [figure for each in sections.values() for figure in each.figures.values()]
    title = wording.title(facts) + (" (simulated)" if facts["simulated"] else "")
    return html.page(title, "\n".join(body), figures)


def _sections(result: Result, facts: Summary, overlay: Overlay | None) -> Iterator[_Section]:
    yield _Section("Flags and notes", opening.flags_html(result, facts))
    if result.layers:
        yield _Section("Layers", layers_html(facts))
    if plotted_names(result):
        yield _parameters(result, facts)
    if result.layer:
        key = html.paragraph("These laws were fitted. Paste the layer into a stack file.", "key")
        yield _Section("Material laws", key + html.verbatim(result.layer))
    if result.response:
        yield _response(result)
    yield _poses(result, overlay)
    if figures := time_figures(result):
        yield _time_response(result, figures)
    if result.parameters:
        residual = {"Residual of the fit, over all fitted S-parameters": residual_figure(result)}
        yield _Section("Checks", checks_html(result), residual)
        if result.geometry:
            key = html.paragraph("Found from the data, ± one standard deviation.", "key")
            yield _Section("Fitted geometry", key + record.geometry_html(result))
        yield _budget(facts)
    yield _Section("Calibration", calibration_html(result), calibration_figures(result))
    yield _Section("Provenance", record.provenance_html(result, facts))


def _parameters(result: Result, facts: Summary) -> _Section:
    names, fitted = plotted_names(result), facts["fitted_parameters"]
    key = ["Bands span two standard deviations each way."]
    if result.flags:
        key.append("The bars above a plot name its flags, and tinted frequencies are not valid.")
    if facts["points"] > most_points(names):
        key.append("The curves are thinned, keeping their extremes.")
    if hidden := hidden_names(result):
        key.append(
            f"These are undetermined or not clear of zero, and have no plot: {', '.join(hidden)}."
        )
    elif sum(not x.quantity.is_constant for x in result.parameters.values()) > len(names):
        key.append(f"These are the first {len(names)} of {len(result.parameters)} parameters.")
    key.append("Every value is in parameters.csv.")
    before = html.paragraph(" ".join(key), "key") + html.paragraph(
        "Drag across a plot to zoom, and double-click to go back.", "key on-screen"
    )
    after = ""
    if derived := [name for name in names if name not in fitted]:
        after = html.heading(f"Derived values. {wording.headline_caption(facts)}")
        after += opening.values_table(facts, derived)
    return _Section("Parameters", before, parameter_figures(result), after)


def _response(result: Result) -> _Section:
    """Beside a material's parameters, these plots are folded away unless a limit concerns them."""
    key = [
        "These follow from the measured S alone, for a wave from the front. TE is solid and TM is "
        "dashed. Bands span two standard deviations each way, and a triangle marks a lower bound."
    ]
    if len(result.response) > MAX_CURVES:
        key.append(f"{MAX_CURVES} of the {len(result.response)} poses are drawn against frequency.")
    key.append("Every value is in response.csv.")
    fold = "Show the plots" if result.parameters and not result.limits else ""
    before = html.paragraph(" ".join(key), "key")
    return _Section("Reflection and transmission", before, response_figures(result), fold=fold)


def _poses(result: Result, overlay: Overlay | None) -> _Section:
    key = ["Broad pale curves are measured, and thin ones are fitted."] if result.parameters else []
    if overlay:
        key.append(f"Dashed curves are predicted from the stack {overlay.name}.")
    key.append(
        "Port 1 is the front. An S-parameter from the back is left out where it repeats the "
        f"front's within {REPEATED_WITHIN}. A cross-polarized one is left out if it is only noise, "
        "and its phase if it is under −40 dB. Nothing under −100 dB is drawn."
    )
    if (count := len({pose.label for pose in result.poses})) > MAX_SHOWN_POSES:
        key.append(f"These are {MAX_SHOWN_POSES} of the {count} poses, evenly spread.")
    after = ""
    if overlay:
        gaps = overlay_gaps(result, overlay)
        rows = ((label, f"{rms:.2g}", f"{most:.2g}") for label, (rms, most) in gaps.items())
        after = html.heading("How far the predicted stack lies from the measurement")
        after += html.table(("pose", "rms in S", "greatest in S"), rows, "numbers")
    before = html.paragraph(" ".join(key), "key")
    title = "Measured and fitted S" if result.parameters else "Calibrated S"
    return _Section(title, before, pose_figures(result, overlay), after)


def _time_response(result: Result, figures: Mapping[str, Figure]) -> _Section:
    key = "The sample's own waves arrive near zero, and the echoes of the bench later."
    if not any(pose.gate_s for pose in result.poses):
        key += " No gate was applied."
    elif result.parameters:
        key += " The gate acts on what the model leaves of S, so the sample's ringing outlasts it."
    return _Section("Time response", html.paragraph(key, "key"), figures)


def _budget(facts: Summary) -> _Section:
    shares = wording.budget_shares(facts, names := facts["fitted_parameters"])
    sources = list(dict.fromkeys(source for row in shares.values() for source in row))
    key, figures = budget_key(facts), {}
    if len(sources) > 1:
        totals = {x: sum(row.get(x, 0) for row in shares.values()) for x in sources}
        key += f" Over all values, the largest source is {max(totals, key=totals.__getitem__)}."
        figures["Share of each source"] = budget_figure(facts, names)
    return _Section("Uncertainty budget", html.paragraph(key, "key"), figures, budget_html(facts))
