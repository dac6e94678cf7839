"""What one value of an attribute means. Logs and live events are read by the same functions."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

MISSING = frozenset(["", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "\\n"])
FLAGS = {"true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "f": 0.0}
Unit = Literal["seconds", "minutes", "hours", "days", "weeks"]
UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
DAY = UNITS["days"]

# For each way to write a number: its shape, and the mark that groups its digits.
NUMBERS = {
    "decimal-point": (r"^[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+|\.\d+)(\.\d*)?([eE][+-]?\d+)?$", ","),
    "decimal-comma": (r"^[+-]?(\d+(,\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+)([eE][+-]?\d+)?$", "."),
}

_LARGEST = 1e30
_SHAPES = {reading: re.compile(shape, re.ASCII) for reading, (shape, _) in NUMBERS.items()}
_ORNAMENT = re.compile(r"^[€$£¥]\s?|\s?[€$£¥%]$|(?<=\d)[ '\u00a0\u202f](?=\d{3}(?!\d))")
_ISO = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def as_text(value: Any) -> str:
    """A value from Python or JSON as a table would hold it."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or text == "<NA>"


def number_in(text: str, reading: str) -> float:
    """NaN if the text is no number in that reading."""
    text = _ORNAMENT.sub("", text)
    if not _SHAPES[reading].match(text):
        return math.nan
    value = float(text.replace(NUMBERS[reading][1], "").replace(",", "."))
    return value if abs(value) < _LARGEST else math.nan


def as_number(text: str, reading: str) -> float:
    """The `reading` settles only what can be read in both ways, such as 1,200."""
    for each in (reading, *NUMBERS):
        if not math.isnan(value := number_in(text, each)):
            return value
    return math.nan


def as_flag(text: str) -> float:
    return FLAGS.get(as_label(text), {"1": 1.0, "0": 0.0}.get(as_label(text), math.nan))


def as_label(text: str) -> str:
    """A category's one spelling: a spreadsheet may turn 007 into 7, and true into TRUE."""
    if digits := re.fullmatch(r"0*(\d+)(\.0+)?", text):
        return digits[1]
    return text.lower() if text.lower() in FLAGS else text


def iso_seconds(text: str) -> float:
    """NaN unless the text is in ISO 8601. Without a zone it is taken as UTC."""
    try:
        moment = datetime.fromisoformat(text) if _ISO.match(text) else None
    except ValueError:
        moment = None
    if moment is None:
        return math.nan
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return since // timedelta(microseconds=1) / 1e6


def as_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(microseconds=round(seconds * 1e6))


def spelt_time(seconds: float, dated: bool) -> str | float | None:
    """ISO 8601 in UTC, or the plain number where a log's times are such."""
    if math.isnan(seconds):
        return None
    return as_datetime(seconds).isoformat().replace("+00:00", "Z") if dated else seconds


def spoken_time(seconds: float, dated: bool) -> str:
    return f"{as_datetime(seconds):%a %Y-%m-%d %H:%M}" if dated else f"{seconds:.10g}"


def spoken_span(seconds: float, dated: bool) -> str:
    """A length of time in the largest unit of which it has a few."""
    if not dated:
        return f"{seconds:.4g}"
    unit = next((u for u in ("days", "hours", "minutes") if abs(seconds) >= UNITS[u]), "seconds")
    amount = seconds / UNITS[unit]
    shown = f"{amount:,.0f}" if abs(amount) >= 10 else f"{amount:.2g}"
    return f"{shown} {unit.removesuffix('s') if shown == '1' else unit}"
