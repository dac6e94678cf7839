"""An event log in memory: cases, each a path of activities in order."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from betimes.base.arrays import Floats, Ints, Mask, owners, spans
from betimes.base.errors import BetimesError, listed
from betimes.base.paths import Paths
from betimes.files.tables import plain
from betimes.logs.values.scalars import NUMBERS

NO_TIMES = "the log has none"


@dataclass(frozen=True, eq=False)
class Log:
    """Cases are in the order in which the file first names them, and activities are sorted.

    `times` has one entry for each event, in seconds if `dated`. It is None if the log has no times
    or if they can be read in two ways, and then `untimed` says why. `rank` is each case's place in
    the order of first events, and None if the two readings disagree on that.

    `reading` is how the times were spelt. Each of the `attributes` that were asked for has text,
    plain or categorical, for each event that is `carried`. `preview` has the first few values of
    all that there are.
    """

    cases: pl.Series
    activities: tuple[str, ...]
    paths: Paths
    times: Floats | None = None
    untimed: str = NO_TIMES
    reading: str = "year-first"
    attributes: dict[str, pl.Series] = field(default_factory=dict)
    carried: Mask | None = None
    rank: Ints | None = None
    origin: str = ""
    detected: dict[str, Any] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)
    preview: dict[str, list[str]] = field(default_factory=dict)

    @property
    def dated(self) -> bool:
        return self.reading not in NUMBERS

    @cached_property
    def case_of(self) -> Ints:
        return owners(self.paths.offsets)

    @cached_property
    def last_time(self) -> float:
        return -np.inf if self.times is None else float(np.nanmax(self.times, initial=-np.inf))

    @cached_property
    def starts(self) -> Floats:
        """When each case began, or NaN."""
        if self.times is None:
            return np.full(len(self.paths), np.nan)
        return self.times[self.paths.offsets[:-1]]

    @cached_property
    def variants(self) -> tuple[Paths, Ints]:
        """The distinct paths, and which of them each case takes."""
        return self.paths.distinct()

    def times_for(self, purpose: str) -> Floats:
        if self.times is None:
            raise BetimesError(f"{purpose} needs the times of events, but {self.untimed}")
        return self.times

    def first_step_of(self, activities: tuple[str, ...]) -> Ints:
        """For each case the step at which one of them first occurs, or 0."""
        marked = np.array([activity in activities for activity in self.activities])
        return self.paths.first_step(marked[self.paths.nodes])

    def column(self, name: str) -> pl.Series:
        """The attribute of that name, in any letter case and spacing."""
        for alike in (str, plain):
            for known, column in self.attributes.items():
                if alike(known) == alike(name):
                    return column
        others = f"; the attributes are {listed(self.preview, 60)}" if self.preview else ""
        raise BetimesError(f"there is no column {name!r}{others}")

    def take(self, cases: Ints, sizes: Ints | None = None) -> "Log":
        """The log of some of the cases, or of the first `sizes` events of each."""
        paths = self.paths.take(cases, sizes)
        events = spans(self.paths.offsets[cases], paths.sizes)
        return replace(
            self,
            cases=self.cases.gather(cases),
            paths=paths,
            times=None if self.times is None else self.times[events],
            attributes={name: column.gather(events) for name, column in self.attributes.items()},
            carried=None if self.carried is None else self.carried[events],
            rank=None if self.rank is None else np.argsort(np.argsort(self.rank[cases])),
        )

    def until(self, time: float, purpose: str) -> "Log":
        """The log as it stood at a time, without the cases that had not begun."""
        later = self.paths.first_step(self.times_for(purpose) > time)
        if not later.any():
            return self
        sizes = np.where(later > 0, later - 1, self.paths.sizes)
        return self.take(np.flatnonzero(sizes), sizes[sizes > 0])
