"""The Sample page's further fields: known layers, what a customer's report states, and a series."""

from collections.abc import Callable, Mapping
from typing import Any

from labctl.bench.config import Config, ConfigFile
from labctl.console import short_forms
from labctl.console.field import Field
from labctl.console.setup_content import changed, field_value, value_at
from labctl.data.schemas.documents import plain_key
from labctl.data.units import LENGTH

_LAYER_HINT = "known, like 0.1 mm eps 3.2-0.01j"
_RANGE_HINT = "like 0 to 600 mm by 50 mm"
_SHORT_FORMS: dict[str, tuple[Callable[[str], object], Callable[[Any], str]]] = {
    "stack.front": (short_forms.layers_from, short_forms.layers_text),
    "stack.back": (short_forms.layers_from, short_forms.layers_text),
    "limits": (short_forms.limits_from, short_forms.limits_text),
}


def _length(text: str) -> object:
    return text and LENGTH.parse(text)


def further_fields(config: Config) -> list[Field]:
    slides = config.axes.slides()
    series = [
        *(Field(f"series.{name}", f"Map {name}", hint=_RANGE_HINT) for name in slides),
        *(
            Field(
                f"series.empty_at.{name}", f"Empty at {name}", _length, "the beam misses it there"
            )
            for name in slides
        ),
        Field("series.count", "Times", hint="for a trend, like 120"),
        Field("series.every", "Every", hint="like 60 s or 5 min"),
        Field("series.mountings", "Mountings", hint="for repeatability, like 5"),
        Field("series.reference_every", "Reference", hint="after every so many, like 13"),
    ]
    return [
        Field("sample.size", "Size", _length, "its width, like 300 mm"),
        Field("stack.front", "Front layers", short_forms.layers_from, _LAYER_HINT),
        Field("stack.back", "Back layers", short_forms.layers_from, "put ; between layers"),
        Field("operator", "Operator", heading="Report"),
        Field("fields.Lot", "Lot"),
        Field("report_at", "Report at", hint="like 28 GHz; 27 to 39 GHz"),
        Field("limits", "Limits", short_forms.limits_from, "mean dk 3.6 to 3.7; df < 0.005"),
        series[0].opening("Series (blank for one sample)"),
        *series[1:],
    ]


def further_values(file: ConfigFile) -> dict[str, str]:
    def text(key: str, value: Any) -> str:
        if key in _SHORT_FORMS:
            return _SHORT_FORMS[key][1](value)
        items = value if isinstance(value, list) else [value or ""]
        return "; ".join(" to ".join(x) if isinstance(x, list) else str(x) for x in items)

    content, keys = file.content, (field.key for field in further_fields(file.config))
    return {key: text(key, value_at(content, *key.split("."))) for key in keys}


def further_keys(bench: ConfigFile, values: Mapping[str, str]) -> dict[str, object]:
    """Return each section of the config that those fields change. The rest stays as written."""
    content, sections = bench.content, set()
    for key, before in further_values(bench).items():
        if (text := values[key]) == before:
            continue
        if key in _SHORT_FORMS:
            value = _SHORT_FORMS[key][0](text) or None
        elif key in ("report_at", "series.x", "series.y") and ";" in text:
            value = [each.strip() for each in text.split(";") if each.strip()]
        else:
            value = field_value(key, text) if key == "report_at" else text or None
        content = changed(content, key.split("."), value)
        sections.add(key.partition(".")[0])
    written = {plain_key(key): value for key, value in content.items()}
    return {section: written.get(section) for section in sections}
