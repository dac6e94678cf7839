"""How an attribute's text becomes a number, the same in a log and in a live event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from betimes.base.arrays import Floats
from betimes.base.errors import BetimesError, warn
from betimes.base.words import counted
from betimes.logs.values.scalars import as_flag, as_label, as_number, is_missing
from betimes.logs.values.times import one_time, seconds_of

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log


@dataclass(frozen=True)
class Column:
    """An attribute's name, kind and spelling.

    A category becomes its index in `values`, and any other value the index after them. `shift` is
    added to a time, in seconds. It is `sparse` if some cases never have it.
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

    def texts_in(self, log: "Log") -> "pl.Series | None":
        """None for a sparse attribute that no event of an XES file has, as XES has no header."""
        try:
            return log.column(self.name)
        except BetimesError:
            if self.sparse and log.detected.get("format") == "XES":
                return None
            raise

    def values_in(self, log: "Log") -> Floats:
        """A number for each event, and NaN where there is none."""
        from betimes.logs.values.kinds import converted

        texts = self.texts_in(log)
        return (
            np.full(len(log.paths.nodes), np.nan) if texts is None else converted(texts, self.many)
        )


# The columns that state a task, under the keys "goal", "reward" and "deadline".
TaskColumns = dict[str, Column]


def warn_of_moving_deadlines(log: "Log", name: str, times: Floats) -> None:
    least, most = (each.reduceat(times, log.paths.offsets[:-1]) for each in (np.fmin, np.fmax))
    if moving := int((least < most).sum()):
        warn(f"{name!r} changes in {counted(moving, 'case')}; the first value is the deadline")
