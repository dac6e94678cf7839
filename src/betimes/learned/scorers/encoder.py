"""Turn events into numbers: a row for each, the same from a whole log as from a live event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from betimes.base.arrays import Floats
from betimes.base.errors import BetimesError, listed, warn
from betimes.base.words import counted
from betimes.learned.tasks.task import Task
from betimes.logs.event import Event
from betimes.logs.values.scalars import NUMBERS, as_flag, as_label, as_number, is_missing
from betimes.logs.values.times import one_time, seconds_of

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log

# The places in a row. The attributes that the trees may look at follow from ATTRIBUTES on.
ACTIVITY, TIME, SIGNAL, REWARD, DEADLINE, ATTRIBUTES = range(6)
# What an event says of its case. After SHUTS no commitment is possible, but the goal still is.
GOES_ON, ARRIVES, MISSES, ENDS, SHUTS = range(5)

_IF_LACKING = {REWARD: "those count as having the usual reward", DEADLINE: "those never fall due"}


@dataclass(frozen=True)
class Column:
    """An attribute as the plan reads it. A category is its place among the `values`, and any other
    value comes after them. A time is moved by `shift`. It is `sparse` if some cases never have it.
    """

    name: str
    kind: Literal["number", "category", "flag", "time"]
    reading: str = "decimal-point"
    values: tuple[str, ...] = ()
    shift: float = 0.0
    sparse: bool = False

    @cached_property
    def _codes(self) -> dict[str, int]:
        """A value in other letter case is the known one, unless that is known in its own right."""
        codes = {value: code for code, value in enumerate(self.values)}
        return {value.casefold(): code for value, code in reversed(codes.items())} | codes

    def one(self, text: str) -> float:
        if is_missing(text):
            return math.nan
        if self.kind == "category":
            label = as_label(text)
            return self._codes.get(label, self._codes.get(label.casefold(), len(self.values)))
        if self.kind == "time":
            return one_time(text, self.reading) + self.shift
        return as_flag(text) if self.kind == "flag" else as_number(text, self.reading)

    def many(self, texts: Sequence[str]) -> Floats:
        if self.kind == "time":
            return seconds_of(texts, self.reading) + self.shift
        return np.array([self.one(text) for text in texts], np.float64)

    def unread(self, texts: Sequence[str]) -> Floats:
        """1 for each text that is not of the column's kind, and else 0."""
        return np.isnan(self.many(texts)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Encoder:
    """An activity is its place among the `activities`, and an unknown one comes after them.

    The plan is `timed` if it looks at times, which its log spelt in the `reading`. `stated` has the
    task's own columns, by their place in a row.
    """

    task: Task
    activities: tuple[str, ...]
    attributes: tuple[Column, ...]
    stated: dict[int, Column]
    timed: bool
    reading: str

    @property
    def dated(self) -> bool:
        return self.reading not in NUMBERS

    @cached_property
    def places(self) -> dict[int, Column]:
        return self.stated | dict(enumerate(self.attributes, ATTRIBUTES))

    @cached_property
    def codes(self) -> dict[str, int]:
        return {activity: code for code, activity in enumerate(self.activities)}

    @cached_property
    def _warned(self) -> set[int]:
        return set()

    def of_event(self, event: Event) -> Floats:
        row = np.full((1, ATTRIBUTES + len(self.attributes)), np.nan)
        row[0, ACTIVITY] = self.codes.get(event.activity, len(self.activities))
        row[0, TIME] = math.nan if event.time is None else event.time
        for place, column in self.places.items():
            row[0, place] = column.one(text := event.attributes.get(column.name, ""))
            if math.isnan(row[0, place]) and not is_missing(text) and place not in self._warned:
                self._warned.add(place)
                warn(
                    f"{column.name!r} is {text[:40]!r}, which is no {column.kind}, and counts as "
                    "missing"
                )
        row[0, SIGNAL] = ARRIVES if row[0, SIGNAL] == 0 else self._signal(event.activity)
        return row

    def of_log(self, log: "Log") -> Floats:
        from betimes.logs.values.kinds import converted

        nodes, other = log.paths.nodes, len(self.activities)
        rows = np.full((len(nodes), ATTRIBUTES + len(self.attributes)), np.nan)
        rows[:, ACTIVITY] = np.array([self.codes.get(each, other) for each in log.activities])[
            nodes
        ]
        if log.times is not None and log.dated == self.dated:
            rows[:, TIME] = log.times
        for place, column in self._places_in(log).items():
            if (texts := self._texts(log, column)) is not None:
                rows[:, place] = converted(texts, column.many)
        signals = np.array(list(map(self._signal, log.activities)))[nodes]
        rows[:, SIGNAL] = np.where(rows[:, SIGNAL] == 0, ARRIVES, signals)
        return rows

    def check(self, log: "Log") -> None:
        """Refuse a log that lacks what the plan reads, and warn of what it cannot read."""
        from betimes.logs.values.kinds import converted

        if self.timed:
            log.times_for("this plan")
            if log.dated != self.dated:
                raise BetimesError(
                    "of this log and the plan's, one has dates and the other plain numbers"
                )
        for column in {column.name: column for column in self._places_in(log).values()}.values():
            if (texts := self._texts(log, column)) is None:
                warn(f"no event has the attribute {column.name!r}, so it counts as missing")
            elif column.kind == "category":
                continue
            elif (unread := converted(texts, column.unread) == 1).any():
                example = texts[int(unread.argmax())][:40]
                warn(
                    f"{unread.sum():,} of the values of {column.name!r}, such as {example!r}, are "
                    f"no {column.kind}, and count as missing"
                )

    def warn_of_doubts(self, log: "Log") -> None:
        """Of a reward or deadline that cases lack, of deadlines that move, and of foreign
        categories.
        """
        from betimes.logs.values.kinds import converted

        for place, column in self._places_in(log).items():
            if (texts := self._texts(log, column)) is None or place == SIGNAL:
                continue
            if place in _IF_LACKING:
                values = converted(texts, column.many)
                lacks = log.paths.first_step(~np.isnan(values)) == 0
                if lacks.any():
                    cases, example = (
                        counted(int(lacks.sum()), "case"),
                        log.cases[int(lacks.argmax())],
                    )
                    warn(
                        f"{column.name!r} is empty in {cases}, such as {example!r}; "
                        f"{_IF_LACKING[place]}"
                    )
                if place == DEADLINE:
                    warn_of_moving_deadlines(log, column.name, values)
            elif column.values and len(log.paths) >= 20:
                codes = converted(texts, column.many)
                if (codes == len(column.values)).any() and not (codes < len(column.values)).any():
                    warn(
                        f"the plan knows no value of {column.name!r} here, only "
                        f"{listed(column.values, 3)}"
                    )

    def _places_in(self, log: "Log") -> dict[int, Column]:
        """A log whose events' dates are spelt another way than the plan's has its other dates so
        too.
        """
        if not (log.dated and self.dated) or log.reading in (self.reading, "year-first"):
            return self.places
        return {
            place: replace(column, reading=log.reading) if column.kind == "time" else column
            for place, column in self.places.items()
        }

    def _texts(self, log: "Log", column: Column) -> "pl.Series | None":
        """XES has no header, so it cannot tell a missing attribute from one that is always
        empty.
        """
        try:
            return log.column(column.name)
        except BetimesError:
            if column.sparse and log.detected.get("format") == "XES":
                return None
            raise

    def _signal(self, activity: str) -> int:
        task = self.task
        named = {ARRIVES: task.goals, MISSES: task.unless, ENDS: task.end, SHUTS: task.too_late}
        return next((signal for signal, some in named.items() if activity in some), GOES_ON)


def warn_of_moving_deadlines(log: "Log", name: str, times: Floats) -> None:
    least, most = (each.reduceat(times, log.paths.offsets[:-1]) for each in (np.fmin, np.fmax))
    if moving := int((least < most).sum()):
        warn(f"{name!r} changes in {counted(moving, 'case')}; the first value is the deadline")
