"""The pieces of a page that opens offline. Every piece of text passes through `escape`."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Literal

from plotly.offline import get_plotlyjs

from labctl.report.plots.figures import Figure

Tone = Literal["good", "caution", "bad", "neutral"]


def page(title: str, body_html: str, figures: Sequence[Figure]) -> str:
    """Return a whole page. The body brings its heading, and the figures fill its placeholders."""
    return Template(_resource("page.html")).substitute(
        style=_resource("page.css"),
        script=_resource("page.js"),
        title=escape(title),
        body=body_html,
        figures=json.dumps(list(figures), separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]], style: str = "") -> str:
    """Return a table, whose `style` is a class of page.css."""

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows)
    whole = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
    return f'<div class="table {style}">{whole}</div>\n'


def pairs(items: Iterable[tuple[str, str]]) -> str:
    """Return names with their values, in two columns."""
    inner = (f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in items)
    return f"<dl>{''.join(inner)}</dl>\n"


def verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>\n"


def plots(figures_by_caption: Mapping[str, Figure]) -> str:
    """Return a grid with a placeholder for each figure."""
    plot = '<figure><figcaption>{}</figcaption><div class="plot"></div></figure>'
    inner = "".join(plot.format(escape(caption)) for caption in figures_by_caption)
    return f'<div class="plots">{inner}</div>\n' if inner else ""


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>\n'


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>\n"


def judged(tone: Tone, verdict: str, *details: str) -> str:
    lines = "".join(map(paragraph, details))
    return f'<div class="judged {tone}"><strong>{escape(verdict)}</strong>{lines}</div>\n'


def folded(label: str, inner_html: str) -> str:
    """Return a part that a click opens, and that is printed only when it is open."""
    return f"<details><summary>{escape(label)}</summary>{inner_html}</details>\n"


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
