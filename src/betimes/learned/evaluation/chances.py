"""A plan's view of every event of a log. It loads Polars."""

from dataclasses import replace

import numpy as np
import polars as pl

from betimes.base.arrays import Floats
from betimes.logs.log import Log
from betimes.policies.interface import Policy


def chances_at_events(policy: Policy, log: Log) -> pl.DataFrame:
    """The columns are those of `chances`."""
    case, size = log.case_of, len(log.case_of)
    timed = (
        log if log.times is not None or policy.needs.timed else replace(log, times=np.zeros(size))
    )
    found = policy.assessments(timed, -np.inf, timed.last_time)
    # An event's own moment comes before the ticks that follow it.
    events, moments = np.unique(log.paths.offsets[found.case] + found.step - 1, return_index=True)

    def by_event(values: Floats) -> pl.Series:
        every = np.full(size, np.nan)
        every[events] = values
        return pl.Series(np.where(np.isfinite(every), every, np.nan), nan_to_null=True)

    chance = found.chance[moments]
    worth = np.nan_to_num(chance, nan=1) * found.stake[moments]
    time = pl.Series(np.full(size, np.nan) if log.times is None else log.times, nan_to_null=True)
    if log.dated:
        time = (time * 1e6).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    return pl.DataFrame(
        {
            "case": log.cases.gather(case),
            "step": np.arange(size) - log.paths.offsets[case] + 1,
            "activity": pl.Series(log.activities).gather(log.paths.nodes),
            "time": time,
            "chance": by_event(chance),
            "gain": by_event(worth - found.cost(moments, found.time[moments])),
            "commit": by_event(found.commits[moments].astype(float)).fill_null(0) > 0,
        }
    )
