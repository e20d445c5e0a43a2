"""Facts as tables, such as the provenance. Keys that are not known here are shown too."""

from collections.abc import Iterator, Mapping
from typing import Any

from labctl.extraction.result import Result
from labctl.report.html import heading, table
from labctl.report.wording import Summary, with_sd

# By the end of a key: the factor to the unit that is shown, and that unit.
_UNITS = {
    "db": (1, " dB"),
    "hz": (1e-9, " GHz"),
    "m": (1e3, " mm"),
    "s": (1e9, " ns"),
    "degrees": (1, "°"),
}
_LABELS = {
    "median_drift": "median drift of the empty holder, in S",
    "cutoff_hz": "cut-off frequency",
    "effective_eps_re": "effective ε, real",
    "effective_eps_im": "effective ε, imag.",
    "median_effective_eps": "median effective ε",
    "gate_s": "time gate",
    "thickness_m": "thickness",
    "shift_m": "shift of the sample toward the back",
    "axes_degrees": "angle of the sample's x axis from the holder's",
}
_SHOWN_ELSEWHERE = (
    "source", "sample", "fixture", "simulated", "calibration", "record", "report_at_hz",
    "normalised_to_references", "uncertainty", "monte_carlo",
)  # fmt: skip
_LONGEST_LIST = 12  # of numbers; a longer one is given by its range


def thicknesses(facts: Summary) -> str:
    """List the sample's thicknesses. The text is empty for a sheet, or if none was given."""
    return _text([each for each in facts["sample"]["thicknesses_m"] if each], "m")


def geometry_html(result: Result) -> str:
    rows = []
    for key, (value, sd) in result.geometry.items():
        factor, unit = _UNITS.get(_ending(key), (1, ""))
        rows.append((label_of(key), with_sd(factor * value, factor * sd) + unit))
    return _facts(rows)


def provenance_html(result: Result, facts: Summary) -> str:
    labels = list(dict.fromkeys(pose.label for pose in result.poses))
    others = {key: x for key, x in result.provenance.items() if key not in _SHOWN_ELSEWHERE}
    return nested(
        {
            "source": facts["source"],
            "data": "simulated" if facts["simulated"] else None,
            "sample": facts["sample"]["name"] or None,
            "thickness": thicknesses(facts),
            "fixture": facts["fixture"],
            "poses": "; ".join(labels),
            "model": facts["model"],
            **others,
            "software": f"labctl {facts['labctl']}",
        }
    )


def nested(content: Mapping[str, Any]) -> str:
    """Return a table of the plain values, and one more for each list of mappings."""
    lists = {key: x for key, x in content.items() if _is_table(x)}
    parts = [_facts(list(_rows({key: x for key, x in content.items() if key not in lists})))]
    for key, rows in lists.items():
        keys = list(dict.fromkeys(name for row in rows for name in row))
        cells = ([_text(row.get(name), _ending(name)) for name in keys] for row in rows)
        parts += [heading(label_of(key).capitalize()), table([label_of(x) for x in keys], cells)]
    return "".join(parts)


def _is_table(value: object) -> bool:
    return (
        isinstance(value, list | tuple)
        and any(value)
        and all(isinstance(each, Mapping) for each in value)
    )


def _facts(rows: list[tuple[str, str]]) -> str:
    return table(("item", "value"), rows, "facts")


def _rows(
    content: Mapping[str, Any], within: str = "", unit: str = ""
) -> Iterator[tuple[str, str]]:
    for key, value in content.items():
        ending = _ending(key) or unit
        if isinstance(value, Mapping):
            yield from _rows(value, f"{within}{label_of(key)}: ", ending)
        elif value is not None and (text := _text(value, ending)):
            yield within + label_of(key), text


def _ending(key: str) -> str:
    stem, _, ending = str(key).rpartition("_")
    return ending if stem and ending in _UNITS else ""


def label_of(key: str) -> str:
    return _LABELS.get(key) or str(key).removesuffix(f"_{_ending(key)}").replace("_", " ")


def _text(value: object, ending: str) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return "; ".join(f"{label} {text}" for label, text in _rows(value))
    if isinstance(value, list | tuple):
        numbers = [each for each in value if isinstance(each, float)]
        if len(numbers) > _LONGEST_LIST:
            return f"{_text(min(numbers), ending)} to {_text(max(numbers), ending)}"
        texts = [_text(each, ending) for each in value]
        joint = " " if all(text.endswith(".") for text in texts) else ", "
        return joint.join(texts)
    if isinstance(value, float) or (isinstance(value, int) and ending):
        factor, unit = _UNITS.get(ending, (1, ""))
        return f"{factor * value:z.{6 if ending in ('m', 'hz') else 4}g}{unit}"
    return f"{value:.5g}" if isinstance(value, complex) else str(value)
