"""Record on a log which cases were acted on, from its own events or from a list of actions."""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of, totals
from betimes.base.paths import Paths
from betimes.logs.log import Actions, Log


def from_events(log: Log, activities: tuple[str, ...]) -> Log:
    """Take the events of these activities out of the log, as its actions.

    A case that has no other event keeps them, and counts as acted on before it began.
    """
    paths, is_action = log.paths, np.isin(log.activities, activities)[log.paths.nodes]
    step, time = paths.first_step(is_action) - 1, np.full(len(paths), np.nan)
    if not is_action.any():
        return replace(log, actions=Actions(step, time, activities))
    last_time = log.last_time
    if log.times is not None:
        time = np.where(step >= 0, log.times[paths.offsets[:-1] + step], np.nan)
    is_kept = ~is_action | (totals(log.case_of, ~is_action, len(paths)) == 0)[log.case_of]
    kept = np.flatnonzero(is_kept)
    return replace(
        log,
        paths=Paths(offsets_of(np.bincount(log.case_of[kept])), paths.nodes[kept]),
        times=None if log.times is None else log.times[kept],
        attributes={name: column.gather(kept) for name, column in log.attributes.items()},
        carried=None if log.carried is None else log.carried[kept],
        actions=Actions(step, time, activities, last_time),
    )


def from_times(log: Log, cases: Ints, times: Floats) -> Log:
    """Add actions on these cases. One comes after the events at its own time."""
    time = np.full(len(log.paths), np.nan)
    np.fmin.at(time, cases, times)
    before = totals(
        log.case_of, log.times_for("a table of actions") <= time[log.case_of], len(time)
    )
    known = log.actions or Actions(np.full(len(time), -1), np.full(len(time), np.nan), None)
    is_first = ~np.isnan(time) & ((known.step < 0) | (time < known.time))
    step = np.where(is_first, before, known.step).astype(np.int64)
    time, activities = np.where(is_first, time, known.time), known.activities or None
    return replace(log, actions=Actions(step, time, activities, known.last_time))
