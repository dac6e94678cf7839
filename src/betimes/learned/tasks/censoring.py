"""Right censoring: a case that was still running when the log ended looks like a failure.

Leaving out only the running cases would keep the quick ones among the latest, which is a bias too.
So all cases are left out that began less than the *follow-up time* before the end.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, ratio, totals
from betimes.logs.log import Log

# The follow-up time is that within which this share of the outcomes show.
SETTLED = 0.98
# A few slow outcomes should not cost a fit much of its data. To keep the share WANTED of the cases
# it makes do with a follow-up in which MOSTLY_SETTLED show, and it keeps FEWEST_KEPT in any event.
MOSTLY_SETTLED, WANTED, FEWEST_KEPT = 0.9, 0.8, 0.2
# If no more cases than this are running, the log is whole but for them.
STRAGGLERS = 2
# A case is taken to be running if this share of those with its last activity went on.
NEARLY_ALL = 0.95
COMPARED_CASES = 20_000


class Observed(NamedTuple):
    """How far some cases have been seen to get. Arrays have shape (cases,).

    `duration` is the time from a case's `start` until it was settled, and `last` the number of its
    last activity among the `activities`.
    """

    activities: tuple[str, ...]
    start: Floats
    duration: Floats
    is_settled: Mask
    shows_goal: Mask
    last: Ints

    @classmethod
    def of(cls, log: Log, settled: Ints, shows_goal: Mask) -> "Observed":
        """`settled` is each case's step at which its outcome shows, or 0."""
        ends = log.times_for("")[log.paths.offsets[:-1] + np.maximum(settled, 1) - 1]
        duration = ends - log.starts
        return cls(log.activities, log.starts, duration, settled > 0, shows_goal, log.paths.lasts)


@dataclass(frozen=True)
class FollowUp:
    """Which cases of a log have been followed for long enough. Times are in its seconds.

    A case is *young* if it began after `latest_start`. If the log `is_cut`, all young cases are
    censored. Otherwise only stragglers are: young, unsettled, and last seen at an `unfinished`
    activity. A fit may make do with the `relaxed_time`.
    """

    time: float
    relaxed_time: float
    latest_start: float
    is_cut: bool
    unfinished: tuple[str, ...]

    @classmethod
    def of(
        cls, seen: Observed, visits: Ints, as_of: float, goes_on: Mapping[str, float], least: float
    ) -> "FollowUp":
        """`visits` has the number of events of each activity.

        The log's latest cases cannot show how long cases take, nor where they go on. So what is
        known from elsewhere is given: the `least` follow-up time, and the share that `goes_on`
        after each activity.
        """
        is_timed, shows_goal = seen.is_settled & ~np.isnan(seen.duration), seen.shows_goal
        # The earliest cases are cut short least. The others count if they take longer still.
        is_early = seen.start <= np.nanquantile(seen.start, 1 / 3)
        # So does each outcome by itself, since the rare one may be the slow one.
        kinds = [is_timed, is_timed & is_early, is_timed & shows_goal, is_timed & ~shows_goal]
        times = [np.quantile(seen.duration[x], [MOSTLY_SETTLED, SETTLED]) for x in kinds if x.any()]
        relaxed, time = np.max([np.full(2, least), *times], axis=0).tolist()
        if not (times or least):
            relaxed = time = math.inf

        ended = ratio(np.bincount(seen.last, None, len(visits)), visits)
        onward = np.maximum(1 - ended, [goes_on.get(each, 0.0) for each in seen.activities])
        running = onward[seen.last[(seen.start > as_of - time) & ~seen.is_settled]].sum()
        unfinished = tuple(compress(seen.activities, onward >= NEARLY_ALL))
        return cls(time, relaxed, as_of - time, bool(running > STRAGGLERS), unfinished)

    def for_a_fit(self, log: Log, as_of: float, may_relax: bool) -> "FollowUp":
        wanted, fewest = np.nanquantile(log.starts, [WANTED, FEWEST_KEPT]).tolist()
        relaxed = min(wanted, as_of - self.relaxed_time) if may_relax else -math.inf
        return replace(self, latest_start=max(self.latest_start, relaxed, fewest))

    def censors(self, seen: Observed) -> Mask:
        """For the cases of that log, or of any part of it."""
        is_young = seen.start > self.latest_start
        if self.is_cut:
            return is_young
        is_unfinished = np.isin(seen.activities, self.unfinished)[seen.last]
        return np.asarray(is_young & ~seen.is_settled & is_unfinished)


def excess_stops(log: Log, settled: Ints) -> float:
    """By how much the last fifth of the cases stop more often where earlier cases went on.

    This is 0 if it could be chance. It needs no times, only the cases in order.
    """
    cases = np.arange(0, len(settled), len(settled) // COMPARED_CASES + 1)
    paths = log.paths.take(cases, np.where(settled > 0, settled, log.paths.sizes)[cases])
    # Whatever event settles a case, no case goes on from there.
    paths.nodes[paths.offsets[1:][settled[cases] > 0] - 1] = size = len(log.activities)
    is_latest = np.arange(len(cases)) * 5 // len(cases) == 4
    if is_latest.sum() < 10:
        return 0.0
    visits = totals(paths.nodes, np.repeat(~is_latest, paths.sizes), size + 1)
    went_on = (visits - totals(paths.lasts, ~is_latest, size + 1))[paths.lasts]
    # An earlier case is judged without its own ending, as the latest ones are.
    going_on = ratio(went_on, visits[paths.lasts] - ~is_latest)
    before, now = going_on[~is_latest], going_on[is_latest]
    excess = now.mean() - before.mean()
    error = np.sqrt(now.var() / len(now) + before.var() / len(before))
    return float(excess) if excess > max(0.02, 3 * error) else 0.0
