"""What a plan records of the cases that it was learned from, counted over all parts."""

from dataclasses import dataclass

import polars as pl

from betimes.logs.log import Log
from betimes.spark.parts import Part


@dataclass(frozen=True)
class Used:
    """So many `cases`, of which the driver has a `sample`."""

    sample: Log
    cases: int
    first_start: float | None
    last_start: float | None

    @classmethod
    def of(cls, sample: Log, extents: pl.DataFrame) -> "Used":
        """From the `extent_of` each part."""
        cases, first, last = pl.sum("cases"), pl.min("first"), pl.max("last")
        return cls(sample, *extents.select(cases, first, last).row(0))


def extent_of(used: Part) -> pl.DataFrame:
    start = pl.col("start").fill_nan(None)
    return pl.DataFrame({"start": used.starts}).select(
        cases=pl.len().cast(pl.Int64), first=start.min(), last=start.max()
    )
