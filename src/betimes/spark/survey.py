"""On the driver: settle from the chunks' notes what only the whole log can tell."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from betimes.base.errors import BetimesError
from betimes.logs.readers.assembly import (
    ambiguity,
    no_events,
    one_unicode_form,
    warn_of_left_out,
    warn_of_missing_times,
)
from betimes.logs.readers.collector import NO_ACTIVITY, OTHER_LIFECYCLE
from betimes.logs.values.dates import DATE_READINGS, Failure, likeliest, readings_for, refusal
from betimes.spark.chunks import Note, Stage


@dataclass(frozen=True)
class LogSummary:
    """What only the whole log can tell.

    Of the `events` that count. Each spelling has its place among the `activities` in `codes`.

    If they have times, those are in the `reading` and lie within the `span`.
    """

    events: int
    activities: tuple[str, ...]
    codes: dict[str, int]
    drops_others: bool
    reading: str | None
    span: tuple[float, float] | None
    hashing: int


def surveyed(notes: list[Note], date_format: str | None, usual: str | None) -> LogSummary:
    """`usual` is the reading that settles dates that fit two."""
    drops_others = any(note.any_complete for note in notes)
    stages = [note.main for note in notes] + [note.other for note in notes if not drops_others]
    left_out = Counter[str]()
    for note in notes:
        left_out.update(note.left_out)
        left_out[OTHER_LIFECYCLE] += (note.other.events + note.other.nameless) * drops_others
    left_out[NO_ACTIVITY] = sum(stage.nameless for stage in stages)
    if not (events := sum(stage.events for stage in stages)):
        raise no_events(left_out)
    reading, span = _reading(notes, stages, date_format, usual)
    if reading is not None:
        warn_of_missing_times(events - sum(stage.timed.get(reading, 0) for stage in stages))
    warn_of_left_out(left_out)
    spellings = pl.Series(sorted({name for stage in stages for name in stage.activities}))
    used, code = np.unique(
        one_unicode_form(spellings, np.arange(len(spellings))), return_inverse=True
    )
    activities, codes = tuple(spellings.gather(used)), dict(zip(spellings, code.data, strict=True))
    return LogSummary(events, activities, codes, drops_others, reading, span, notes[0].hashing)


def _reading(
    notes: list[Note], stages: list[Stage], date_format: str | None, usual: str | None
) -> tuple[str | None, tuple[float, float] | None]:
    """The one reading that fits the whole column, and its first and last time."""
    failures: dict[str, Failure] = {}
    for name, failure in (each for note in notes for each in note.failures.items()):
        failures[name] = min(failure, failures.get(name, failure), key=lambda each: each.row)
    standing = [name for name in readings_for(date_format) if name not in failures]
    if not standing:
        raise BetimesError(refusal(failures, date_format, ""))
    spans = {
        name: (min(ends), max(ends))
        for name in standing
        if (ends := [end for stage in stages for end in stage.spans.get(name, ())])
    }
    distinct: dict[tuple[int | None, ...], str] = {}
    for name in likeliest({name: last - first for name, (first, last) in spans.items()}):
        distinct.setdefault(tuple(note.alike.get(name) for note in notes), name)
    fitting = [usual] if usual is not None and usual in distinct.values() else [*distinct.values()]
    if len(fitting) > 1:
        raise BetimesError(ambiguity(fitting, "that may change the result"))
    if not fitting:
        return None, None
    is_any = len(distinct) == 1 and set(DATE_READINGS) <= set(spans)
    alike = is_any and all(x.alike.get("year-first") == x.alike.get(fitting[0]) for x in notes)
    return "year-first" if alike else fitting[0], spans[fitting[0]]
