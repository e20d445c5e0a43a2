"""The report's table of when, by whom and with what the sample was measured."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from labctl.report.html import heading, pairs
from labctl.report.result.calibration import METHODS
from labctl.report.wording import Summary, band, counted

_SPANS = (("day", 86_400), ("hour", 3600), ("minute", 60))  # s
_NO_TIME = "T00:00:00"  # how a date that was given alone ends


def conditions_html(facts: Summary) -> str:
    record = facts.get("record") or {}
    sweep = f"{band(*facts['band_hz'])}, {counted(facts['points'], 'point')}"
    rows = [
        ("Measured", _moment(record.get("date")) or "date not recorded"),
        ("Operator", record.get("operator")),
        *record.get("fields", {}).items(),
        ("Analyser", ", ".join(map(str.strip, record.get("analyser", "").split(",")))),
        *{"Sweep": sweep, **record.get("settings", {})}.items(),
        ("Calibration", _method(facts, record)),
        ("Calibrated", _age(record)),
        ("Report written", f"{datetime.now():%Y-%m-%d}, by labctl {facts['labctl']}"),
    ]
    shown = ((name[:1].upper() + name[1:], text) for name, text in rows if text)
    return heading("Conditions of the measurement") + pairs(shown)


def _method(facts: Summary, record: Mapping[str, Any]) -> str:
    quality = facts.get("calibration") or {}
    if method := quality.get("method"):
        text = METHODS.get(method, method)
    elif facts.get("normalised_to_references"):
        text = "normalised to the empty holder or the plate"
    else:
        text = "as in the files; labctl applied none"
    if quality.get("wire_grid"):
        text += ", with a wire grid"
    if origin := record.get("reused_from") or quality.get("reused_from"):
        text += f"; reused from {origin}"
    return str(text)


def _moment(stated: str | None) -> str:
    """Write a time as it was recorded, with its zone if it has one."""
    if not stated or stated.endswith(_NO_TIME):
        return (stated or "").removesuffix(_NO_TIME)
    return f"{datetime.fromisoformat(stated):%Y-%m-%d %H:%M %Z}".strip()


def _age(record: Mapping[str, Any]) -> str:
    """Say when the standards were swept, and how long that was before the sample."""
    text = _moment(record.get("calibrated"))
    if any(record.get(x, _NO_TIME).endswith(_NO_TIME) for x in ("calibrated", "date")):
        return text
    # A time with no zone is taken as local.
    then, now = (datetime.fromisoformat(record[x]).timestamp() for x in ("calibrated", "date"))
    seconds, side = abs(now - then), "before" if now >= then else "after"
    spans = (counted(round(seconds / size), unit) for unit, size in _SPANS if seconds >= 2 * size)
    return f"{text}, {next(spans, 'under 2 minutes')} {side} the sample"
