"""Tell the cases whose outcome is known from those that were still running at the log's end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Ints, Mask
from betimes.base.errors import argument, warn
from betimes.learned.learners.pooled.counting import cutoff_seconds
from betimes.learned.scorers.moments import Outcomes
from betimes.learned.tasks.censoring import Maturity, warn_of_unfinished
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.logs.values.scalars import spoken_time


@dataclass(frozen=True)
class Sieve:
    """The terms for any part of a log that ends `now`.

    Cases that began after the `latest_start`, if there is one, cannot be sure of ending.
    """

    task: Task
    now: float
    latest_start: float | None = None

    @classmethod
    def of(cls, log: Log, task: Task, fates: Outcomes) -> "Sieve":
        sieve = cls(task, log.last_time)
        if task.has_deadline or log.times is None:
            return sieve
        kept, settled = sieve._by_cutoff(log), sieve._settled(log, fates)
        maturity = Maturity(log, settled, log.last_time)
        if task.end:
            are_many = (kept & (settled == 0)).sum() > 0.01 * kept.sum()
            return cls(task, log.last_time, maturity.latest_start()) if are_many else sieve
        is_mended = task.cutoff is not None and maturity.is_mended_by(
            cutoff_seconds(task, log.dated)
        )
        if not is_mended and (excess := maturity.excess(kept)):
            warn_of_unfinished(excess, maturity.cutoff(), "reaching" if task.unless else "missing")
        return sieve

    def sift(self, log: Log, fates: Outcomes) -> tuple[Mask, dict[str, int]]:
        """The cases to keep, and how many are left out for each reason."""
        kept, left_out = np.ones(len(log.paths), bool), {}

        def keep(these: Mask, why: str) -> None:
            left_out[why] = int((kept & ~these).sum())
            kept[:] &= these

        keep(self._by_cutoff(log), "that began after the cut-off")
        if self.task.has_deadline:
            keep(~np.isnan(fates.deadline), "with no deadline")
            # Also those that have settled already: they are the quick ones, and would bias the
            # rest.
            end = spoken_time(self.now, log.dated)
            keep(fates.deadline <= self.now, f"whose deadline lies after the log's end ({end})")
        elif self.task.end:
            if self.latest_start is not None:
                starts = np.nan_to_num(log.times_for("")[log.paths.offsets[:-1]], nan=self.now)
                keep(starts <= self.latest_start, "that began too late to be sure of ending")
            keep(self._settled(log, fates) > 0, "that have not ended")
        return kept, left_out

    def _by_cutoff(self, log: Log) -> Mask:
        if self.task.cutoff is None:
            return np.ones(len(log.paths), bool)
        starts = log.times_for(argument("cutoff"))[log.paths.offsets[:-1]]
        return ~(starts > cutoff_seconds(self.task, log.dated))

    def _settled(self, log: Log, fates: Outcomes) -> Ints:
        settled, end = fates.settling_steps(log.paths), self.task.end
        return np.where(settled > 0, settled, log.first_step_of(end)) if end else settled


def warn_of_left_out(cases: int, left_out: Mapping[str, int]) -> None:
    if reasons := [f"{count:,} {why}" for why, count in left_out.items() if count]:
        warn(f"of {cases:,} cases, left out {' and '.join(reasons)}")
