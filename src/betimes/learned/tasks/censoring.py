"""Cases that are still running look like failures. Notice them, and find the date that mends it."""

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, ratio, totals
from betimes.base.errors import argument, warn
from betimes.base.paths import Paths
from betimes.base.words import percent
from betimes.learned.learners.pooled.counts import FOLDS
from betimes.logs.log import Log
from betimes.logs.values.scalars import DAY, as_datetime

# By the time that this share of cases have their outcome, the rest hardly bias what is learned.
SETTLED = 0.98
FEWEST_KEPT, FEW = 0.2, 0.02


def excess_stops(paths: Paths, earlier: Ints, latest: Ints) -> float:
    """By how much the latest cases stop more often where earlier ones went on; 0 if that is chance.

    The paths are cut at their outcome, and `earlier` and `latest` count the cases that take each.
    """
    if min(earlier.sum(), latest.sum()) < 10:
        return 0.0
    size = int(paths.nodes.max()) + 1
    visits = totals(paths.nodes, np.repeat(earlier, paths.sizes), size)
    went_on = (visits - totals(paths.lasts, earlier, size))[paths.lasts]

    def mean_and_variance(own: int, cases: Ints) -> tuple[float, float]:
        going_on = ratio(went_on, visits[paths.lasts] - own)
        mean = float(np.average(going_on, weights=cases))
        return mean, float(np.average((going_on - mean) ** 2, weights=cases) / cases.sum())

    # An earlier case is judged without its own ending, as the latest ones are.
    (before, first), (now, second) = mean_and_variance(1, earlier), mean_and_variance(0, latest)
    return now - before if now - before > max(0.02, 3 * np.sqrt(first + second)) else 0.0


def warn_of_unfinished(excess: float, cutoff: str | None, count_as: str = "missing") -> None:
    if excess:
        cure = f"give {argument('cutoff', cutoff)}" if cutoff else f"give a {argument('cutoff')}"
        warn(
            f"the latest cases look unfinished: about {percent(excess)} more of the last fifth "
            f"stop where earlier cases went on, and they count as {count_as} the goal; {cure} to "
            f"leave them out, or name the activities that end a case with {argument('end')}"
        )


class Maturity:
    """Cases with the step at which each one's outcome is `settled`, or 0, in a log with times."""

    def __init__(self, log: Log, settled: Ints, now: float) -> None:
        assert log.times is not None
        self._log, self._settled, self._now = log, settled, now
        first = log.paths.offsets[:-1]
        self._sizes = np.where(settled > 0, settled, log.paths.sizes)
        self._start: Floats = np.nan_to_num(log.times[first], nan=now)
        self._length: Floats = np.nan_to_num(log.times[first + self._sizes - 1] - self._start)

    def ripe(self) -> Mask:
        """The cases that began early enough for nearly all to have settled.

        Choosing by the start alone is what keeps this free of bias. Choosing the cases that have
        finished would keep only the quick ones among the latest.
        """
        return self._start <= self.latest_start()

    def is_mended_by(self, cutoff: float) -> bool:
        """Whether every case that began by then is ripe. What still looks unfinished is then a
        change.
        """
        return cutoff <= self.latest_start()

    def misleads(self) -> bool:
        """Whether the latest cases look unfinished, and are young enough for that to be so."""
        return bool(np.mean(~self.ripe()) > FEW and self.excess(np.ones(len(self._start), bool)))

    def cutoff(self) -> str:
        """A value for `cutoff` that keeps the ripe cases.

        Where nearly all are, they may still have been exported early. It then goes back until they
        no longer look unfinished.
        """
        latest, earliest = self.latest_start(), np.quantile(self._start, FEWEST_KEPT)
        is_unexplained = np.mean(~self.ripe()) <= FEW
        while (
            is_unexplained
            and latest > earliest
            and self.excess(self._start <= self._rounded(latest))
        ):
            latest = max(np.quantile(self._start[self._start <= latest], 0.9) - 1e-6, earliest)
        moment = self._rounded(latest)
        if not self._log.dated:
            return repr(moment)
        return f"{as_datetime(moment):{'%Y-%m-%d' if self._by_day else '%Y-%m-%dT%H:%M:%S'}}"

    def excess(self, kept: Mask) -> float:
        cases = np.flatnonzero(kept)
        cases = cases[np.argsort(self._start[cases], kind="stable")]
        paths = self._log.paths.take(cases, self._sizes[cases])
        # Whatever event settles a case, no case goes on from there.
        paths.nodes[paths.offsets[1:][self._settled[cases] > 0] - 1] = len(self._log.activities)
        is_latest = np.arange(len(cases)) * FOLDS // max(len(cases), 1) == FOLDS - 1
        return excess_stops(paths, 1 - is_latest, 0 + is_latest)

    @property
    def _by_day(self) -> bool:
        return self._log.dated and float(np.ptp(self._start)) > 30 * DAY

    def _rounded(self, time: float) -> float:
        """A date stands for the end of its day."""
        return time // DAY * DAY - 1e-3 if self._by_day else time

    def latest_start(self) -> float:
        """Lengths are measured on the earlier cases, which the export has cut short least."""
        early = self._start <= np.quantile(self._start, 1 / 3)
        measured = early & (self._settled > 0) if (early & (self._settled > 0)).any() else early
        horizon = np.quantile(self._length[measured], SETTLED)
        return float(max(self._now - horizon, np.quantile(self._start, FEWEST_KEPT)))
