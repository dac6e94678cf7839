"""The bounded sample of whole cases that the driver sees."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from betimes.files.delimited import ROW
from betimes.logs.log import Log
from betimes.spark.parted_log import PartedLog
from betimes.spark.parts import Keys, Part

SAMPLED_EVENTS = 500_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Some cases, in the order of their first rows, out of so many `cases`."""

    part: Part
    cases: int

    @cached_property
    def log(self) -> Log:
        return replace(self.part.log, rank=np.argsort(np.argsort(self.part.keys)))

    def keys_of(self, some: Log) -> Keys:
        """Of a log that was taken from this one."""
        places = self.log.cases.to_frame().with_row_index()
        found = some.cases.to_frame().join(places, "case", maintain_order="left")
        return np.take(self.part.keys, found["index"].to_numpy())


def sample_of(cases: PartedLog, since: complex = -np.inf, share: float = 1.0) -> Sample:
    """A sample of about SAMPLED_EVENTS events, always the same.

    One case has the log's last event, so that the sample ends when the log does. It may be drawn
    from the cases with a key `since` some other, which are that `share` of the log.
    """
    chance = SAMPLED_EVENTS / (cases.events * share)
    drawn, last, counts = cases.ask(partial(_drawn, since=since, chance=chance))
    frame = pl.concat([drawn, last.sort(ROW).head(1)]).unique(ROW).sort(ROW)
    return Sample(Part(frame, cases.outline), int(counts["cases"].sum()))


def _drawn(part: Part, since: complex, chance: float) -> list[pl.DataFrame]:
    is_among, last = part.keys >= since, part.frame.head(1)
    if part.outline.times is not None:
        last = part.frame.filter(pl.col("times").list.last() == part.outline.last_time).head(1)
    drawn = part.frame.filter(is_among & (part.draws < chance))
    return [drawn, last, pl.DataFrame({"cases": [int(is_among.sum())]})]
