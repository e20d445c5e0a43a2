"""The `record` section of a dataset: when, by whom and with what its sweeps were measured."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

from labctl.data.schemas.documents import Section

_DATE = re.compile(
    r"(?P<year>(?:19|2\d)\d\d)(?:[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|(?P<both>\d{4}))"
    r"(?:(?:T|_|\s+)(?:(?P<hour>\d\d?)(?P<rest>:.+)|(?P<compact>\d{4}.*)))?"
)
_UNIX_TIME = re.compile(r"1\d{9}(\.\d*)?")  # seconds, from 2001 to 2033; no date looks like this


def _moment(given: object) -> datetime:
    """Read a date that starts with its year. In any other, the day and the month are in doubt."""
    text = str(given).strip().upper()
    if _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(float(text), UTC)
    if match := _DATE.fullmatch(text):
        day = match["both"] or f"{match['month']:0>2}{match['day']:0>2}"
        time = f"{match['hour']:0>2}{match['rest']}" if match["hour"] else match["compact"]
        with suppress(ValueError):
            return datetime.fromisoformat(f"{match['year']}{day}T{time or '00'}")
    raise ValueError(
        f"{given!r} is not a date that starts with its year; write it like 2026-03-02 15:30"
    )


Text = Annotated[str, Field(max_length=1000)]
Moment = Annotated[datetime, BeforeValidator(_moment), PlainSerializer(datetime.isoformat)]
LabFields = Annotated[dict[Text, Text], Field(max_length=100)]


class MeasurementRecord(Section):
    """The facts that a report prints about a measurement. None of them changes a result."""

    date: Moment | None = None  # of the sample's last sweep, or of the run's start until then
    operator: Text | None = None
    fields: LabFields = Field(default_factory=dict)  # the lab's own, such as lot and temperature
    analyser: Text | None = None  # its reply to *IDN?
    # Each is text with its unit, by its label: {"IF bandwidth": "1 kHz"}.
    settings: LabFields = Field(default_factory=dict)
    calibrated: Moment | None = None  # when the oldest of the standards was swept
    reused_from: Text | None = None  # the name of the run in which the standards were swept
