"""Results with known contents, made without a fit, and a reader of their pages."""

import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np

from labctl.extraction.result import Parameter, PoseFit, Result
from labctl.report.result.page import report_html
from tests.support import X_BAND, airy

HOSTILE = "<img src=x onerror=alert(1)> [bold]=1+1;*RST"


def parameter(f, value, sd=0.01, rival=np.nan):
    one = np.ones(len(f))
    budget = {"noise": (0.6 * sd * one,) * 2, "thickness": (0.8 * sd * one,) * 2}
    return Parameter(value * one + 0j, sd * one, sd * one, budget, rival * one + 0j)


def pose(f, theta=0, cross=np.nan):
    s = np.full((len(f), 4, 4), complex(cross))
    for p, name in enumerate(("TE", "TM")):
        s[:, p::2, p::2] = airy(f, 3e-3, 4 - 0.2j, theta=theta, polarization=name)
    return PoseFit(theta, 0, s, np.nan_to_num(s), 3e-3, f"θ = {theta}°, φ = 0°")


def made(f=X_BAND, name="Slab", provenance=None, **fields):
    known = {
        "source": "slab.s2p",
        "sample": {"name": name, "thickness_m": 3e-3, "thicknesses_m": [3e-3]},
        "fixture": "free space",
        "cutoff_hz": None,
        "simulated": False,
        "calibration": None,
    }
    parameters, residual = {"eps": parameter(f, 4 - 0.2j)}, np.full(len(f), 1e-3)
    plain = Result("dielectric", f, parameters, {}, (pose(f),), residual, ())
    return replace(plain, provenance=known | (provenance or {}), **fields)


class Page(HTMLParser):
    """What a reader sees of a report: its text, its tables' rows, and its figures by caption."""

    def __init__(self, result=None, overlay=None, source=None):
        super().__init__()
        self.source = source or report_html(result, overlay)
        self.tags, self.rows, self.captions, self.text = [], [], [], ""
        self.feed(self.source[self.source.index("<body>") : self.source.index("<noscript>")])
        start = self.source.rindex("const figures = ") + len("const figures = ")
        figures, _ = json.JSONDecoder(parse_constant=_refuse).raw_decode(self.source, start)
        self.figures = dict(zip(self.captions, figures, strict=True))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if data.strip():
            self.text += data + "\n"
            if self.tags[-1] == "td":
                self.rows[-1].append(data)
            elif self.tags[-1] == "figcaption":
                self.captions.append(data)


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def curve(figure, name, axis="y"):
    """The x and y of the one trace of that name on that axis."""
    (trace,) = (x for x in figure["data"] if (x.get("name"), x["yaxis"]) == (name, axis))
    return np.array(trace["x"], float), np.array(trace["y"], float)
