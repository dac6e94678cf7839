"""Encode events as rows of numbers, the same from a whole log as from a live event."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from betimes.base.arrays import Floats
from betimes.base.errors import BetimesError, listed, warn
from betimes.base.words import counted
from betimes.learned.tasks.columns import Column, TaskColumns, warn_of_moving_deadlines
from betimes.learned.tasks.outcomes import ARRIVES, signal_of, signals_in
from betimes.learned.tasks.task import Task
from betimes.logs.event import Event
from betimes.logs.values.scalars import NUMBERS, is_missing

if TYPE_CHECKING:
    from betimes.logs.log import Log

# The places in a row. The attributes that the trees may look at follow from ATTRIBUTES on.
ACTIVITY, TIME, SIGNAL, REWARD, DEADLINE, ATTRIBUTES = range(6)

_SLOTS = {"goal": SIGNAL, "reward": REWARD, "deadline": DEADLINE}
_IF_LACKING = {REWARD: "those count as having the usual reward", DEADLINE: "those never fall due"}


@dataclass(frozen=True, eq=False)
class Encoder:
    """Turns each event into a row: its activity, time, signal, reward, deadline and attributes.

    An activity becomes its index in `activities`, and an unknown one the index after them. `stated`
    has the task's own columns. The plan is `timed` if it looks at times, which its log spelt as
    `reading`.
    """

    task: Task
    activities: tuple[str, ...]
    attributes: tuple[Column, ...]
    stated: TaskColumns
    timed: bool
    reading: str

    @property
    def dated(self) -> bool:
        return self.reading not in NUMBERS

    @cached_property
    def places(self) -> dict[int, Column]:
        stated = {_SLOTS[key]: column for key, column in self.stated.items()}
        return stated | dict(enumerate(self.attributes, ATTRIBUTES))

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
        row[0, SIGNAL] = ARRIVES if row[0, SIGNAL] == 0 else signal_of(self.task, event.activity)
        return row

    def of_log(self, log: "Log") -> Floats:
        nodes, other = log.paths.nodes, len(self.activities)
        rows = np.full((len(nodes), ATTRIBUTES + len(self.attributes)), np.nan)
        rows[:, ACTIVITY] = np.array([self.codes.get(each, other) for each in log.activities])[
            nodes
        ]
        if log.times is not None and log.dated == self.dated:
            rows[:, TIME] = log.times
        for place, column in self._places_in(log).items():
            if place != SIGNAL:
                rows[:, place] = column.values_in(log)
        rows[:, SIGNAL] = signals_in(log, self.task, self.stated.get("goal"))
        return rows

    def stated_in(self, log: "Log") -> TaskColumns:
        """The task's columns as that log spells them."""
        return {key: self._places_in(log)[_SLOTS[key]] for key in self.stated}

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
            if (texts := column.texts_in(log)) is None:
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
            if (texts := column.texts_in(log)) is None or place == SIGNAL:
                continue
            if place in _IF_LACKING:
                values = converted(texts, column.many)
                lacks = log.paths.first_step(~np.isnan(values)) == 0
                if lacks.any():
                    cases = counted(int(lacks.sum()), "case")
                    example = log.cases[int(lacks.argmax())]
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
