"""What `labctl predict` writes beside its dataset: a page, and tables."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from labctl.data import formats
from labctl.data.results import csv_blocks
from labctl.data.schemas.stack_file import Published, StackFile
from labctl.extraction.response_tables import response_columns
from labctl.extraction.result import Score
from labctl.pipeline.predict import Study
from labctl.prediction.angle_sweep import AngleSweep
from labctl.prediction.equivalent import CARRIED, ON_METAL, SYMMETRIC, TWO_MEDIA, EquivalentMedia
from labctl.prediction.predict import Prediction
from labctl.report.html import judged, page, paragraph, plots, table
from labctl.report.plots.figures import Figure
from labctl.report.prediction import findings
from labctl.report.prediction.figures import (
    MAX_SHOWN_POSES,
    angle_figures,
    equivalent_figures,
    frequency_figures,
)
from labctl.report.prediction.maps import limit_figures, variation_figures, yield_figures
from labctl.report.prediction.stack_list import stack_html
from labctl.report.wording import band, counted

SCORE_CAPTION = (
    "RMSE and MAE in dB, and the share of points within 1 dB and 10° (published: within 1 dB)."
)
SCORE_CAVEAT = (
    "The two media have three unknowns for three S-parameters, so they reproduce their own angle "
    "exactly, also on metal. This checks the algebra, not the homogenization. The symmetric model "
    "is the NRW method on S11 and S21."
)
_LONGEST_TITLE = 70
_CARRIED = "The column carried uses the first angle's ε, μ and u at the others: a real prediction."
_CONTOUR = "A white line on a map marks the limit, or else a reflection loss of 10 dB."
_FAINT = "Flagged points of ε and μ are drawn faintly: another branch may give the same S."
_SHARES = (
    "Lit from the front. Reflection and transmission keep the incident polarization, conversion "
    "is what leaves on either side in the other one, and with absorption they add up to 1."
)


@dataclass(frozen=True)
class Section:
    title: str
    notes: Sequence[str]
    figures: Mapping[str, Figure]  # by caption
    html: str = ""  # that stands before the notes


def prediction_files(
    name: str, study: Study, sweeps: Sequence[AngleSweep]
) -> dict[str, str | Iterable[str]]:
    """Return the text of each file, by its name."""
    prediction = study.prediction
    files: dict[str, str | Iterable[str]] = {"response.csv": response_csv(prediction)}
    if prediction.variation:
        files["variation.csv"] = csv_blocks(prediction.variation, missing="")
    files["prediction.html"] = prediction_page(f"Prediction · {name}", study, sweeps)
    if prediction.equivalent:
        files["equivalent_media.csv"] = _media_csv(prediction)
        files["equivalent_scores.json"] = _scores_json(prediction.equivalent)
    return files


def response_csv(prediction: Prediction) -> Iterator[str]:
    yield from csv_blocks(response_columns(prediction.response, simulated=True), missing="")


def score_table(
    stack: StackFile, prediction: Prediction, models: Sequence[str] = (TWO_MEDIA, SYMMETRIC)
) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows of the scores, with published ones that the stack quotes."""
    published: dict[tuple[float, str, str], str] = {
        (each.theta, each.polarization, ON_METAL if each.backing else each.entry): _quoted(each)
        for each in (stack.equivalent.published if stack.equivalent else ())
    }
    rows = [
        [
            f"{each.theta:g}° {each.polarization} {entry}",
            *(_magnitude(each.scores[x][entry]) if x in each.scores else "" for x in models),
            *([published.get((each.theta, each.polarization, entry), "")] if published else []),
        ]
        for each in prediction.equivalent
        for entry in each.scores[TWO_MEDIA]
    ]
    return ["", *models, *(["published"] if published else [])], rows


def media_doubts(prediction: Prediction) -> list[str]:
    found = []
    for each in prediction.equivalent:
        if (gigahertz := prediction.frequency_hz[~each.valid] / 1e9).size:
            found.append(
                f"At {each.theta:g}° {each.polarization}, the media are flagged "
                f"{', '.join(each.flags)} at {gigahertz.size} points from {gigahertz[0]:.4g} to "
                f"{gigahertz[-1]:.4g} GHz."
            )
    return found


def _magnitude(score: Score) -> str:
    return f"{score.rmse_db:.2f} {score.mae_db:.2f} {100 * score.within:.1f}%"


def _quoted(score: Published) -> str:
    return f"{score.rmse_db:.2f} {score.mae_db:.2f} {score.percent:.2f}%"


def prediction_page(
    kind: str, study: Study, sweeps: Sequence[AngleSweep], opening: Sequence[Section] = ()
) -> str:
    """Return the page. `kind` stands above its title, and `opening` before its own sections."""
    stack, prediction = study.stack, study.prediction
    figures: list[Figure] = []

    def section(
        title: str, notes: Sequence[str], shown: Mapping[str, Figure], html: str = ""
    ) -> str:
        figures.extend(shown.values())
        return f"<h2>{escape(title)}</h2>{html}{_paragraphs(notes)}{plots(shown)}"

    f, count = prediction.frequency_hz, len(prediction.poses)
    facts = (
        f"Predicted, not measured: {prediction.thickness * 1e3:.6g} mm"
        f"{' on metal' if prediction.on_metal else ''}, {band(f[0], f[-1])}."
    )
    some = [f"{MAX_SHOWN_POSES} of the {count} poses are shown."] if count > MAX_SHOWN_POSES else []
    title = _title(stack)
    body = [
        paragraph(kind, "kind"),
        f"<h1>{escape(title)}</h1>{paragraph(facts, 'subject')}",
        _paragraphs([stack.description] if stack.description.strip() != title else []),
        *(f'<p class="simulated">{escape(warning)}</p>' for warning in prediction.warnings),
        *(judged("good" if x.passed else "bad", x.verdict) for x in prediction.limits),
        *(section(x.title, x.notes, x.figures, x.html) for x in opening),
        f"<h2>The stack</h2>{stack_html(stack)}",
    ]
    if study.variation:
        notes = [*findings.variation_lines(study), _CONTOUR if len(f) > 1 else ""]
        tables = findings.variation_tables(study).items()
        html = "".join(paragraph(caption) + table(*each) for caption, each in tables)
        body.append(section("Over the steps", notes, variation_figures(study), html))
    notes = [findings.headline_caption(prediction), *findings.yield_lines(study)]
    headline = table(*findings.headline_table(prediction))
    body += [
        section("The response", notes, limit_figures(study) | yield_figures(study), headline),
        section("Against frequency", [_SHARES, *some], frequency_figures(prediction)),
    ]
    for sweep in sweeps:
        shown = angle_figures(sweep, prediction.on_metal)
        body.append(section(f"Against angle, at φ = {sweep.phi:g}°", sweep.warnings, shown))
    if prediction.equivalent:
        notes = [SCORE_CAPTION, SCORE_CAVEAT, _CARRIED, _FAINT, *media_doubts(prediction)]
        body += [
            f"<h2>Equivalent media</h2>{_paragraphs(notes)}",
            table(*score_table(stack, prediction, (TWO_MEDIA, SYMMETRIC, CARRIED))),
        ]
    for each in prediction.equivalent:
        shown = equivalent_figures(prediction.frequency_hz, each)
        body.append(section(f"Equivalent media at {each.theta:g}°, {each.polarization}", [], shown))
    return page(title, "".join(body), figures)


def _title(stack: StackFile) -> str:
    """Return the stack's description if that is short, or else say what the stack is."""
    if 0 < len(description := stack.description.strip()) <= _LONGEST_TITLE:
        return description
    title = f"A stack of {counted(len(stack.unbacked), 'part')}"
    return f"{title} on metal" if stack.is_on_metal else title


def _paragraphs(texts: Sequence[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def _media_csv(prediction: Prediction) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = [f"{name}_{part}" for name in prediction.equivalent[0].media for part in ("re", "im")]
    writer.writerow(["theta", "polarization", "frequency_hz", *names, "valid"])
    for each in prediction.equivalent:
        parts = [part for value in each.media.values() for part in (value.real, value.imag)]
        columns = (prediction.frequency_hz, *parts, each.valid.astype(int))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        writer.writerows((each.theta, each.polarization, *row) for row in rows)
    return text.getvalue()


def _scores_json(equivalent: Sequence[EquivalentMedia]) -> str:
    scores = [
        {"theta": each.theta, "polarization": each.polarization, **vars(score)}
        for each in equivalent
        for by_entry in each.scores.values()
        for score in by_entry.values()
    ]
    return json.dumps({"format": formats.SCORES.version, "scores": scores}, indent=2) + "\n"
