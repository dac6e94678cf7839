"""An event log in memory: cases, each a path of activities in order."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from betimes.arrays import Floats, Ints, spans
from betimes.errors import BetimesError
from betimes.paths import Paths

NO_TIMES = "the log has none"


@dataclass(frozen=True, eq=False)
class Log:
    """Cases are in the order in which the file first names them, and activities are sorted.

    `times` has one entry for each event, in seconds if `dated`. It is None if the log has no times
    or if they can be read in two ways, and then `untimed` says why. `rank` is each case's place in
    the order of first events, and None if the two readings disagree on that.
    """

    cases: pl.Series
    activities: tuple[str, ...]
    paths: Paths
    times: Floats | None = None
    untimed: str = NO_TIMES
    dated: bool = True
    rank: Ints | None = None
    origin: str = ""
    detected: dict[str, Any] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)

    @cached_property
    def variants(self) -> tuple[Paths, Ints]:
        """The distinct paths, and which of them each case takes."""
        return self.paths.distinct()

    def times_for(self, purpose: str) -> Floats:
        if self.times is None:
            raise BetimesError(f"{purpose} needs the times of events, but {self.untimed}")
        return self.times

    def take(self, cases: Ints) -> "Log":
        """The log of some of the cases."""
        events = spans(self.paths.offsets[cases], self.paths.sizes[cases])
        return replace(
            self,
            cases=self.cases.gather(cases),
            paths=self.paths.take(cases),
            times=None if self.times is None else self.times[events],
            rank=None if self.rank is None else np.argsort(np.argsort(self.rank[cases])),
        )
