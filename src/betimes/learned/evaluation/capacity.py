"""Replay the worklist day by day, with only so many commitments a day."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.progress import progress
from betimes.learned.evaluation.backlog import Backlog, Due
from betimes.learned.tasks.payoff import net_gain
from betimes.logs.log import Log
from betimes.policies.interface import Assessments

Order = Callable[[Due], Ints]


@dataclass(frozen=True)
class Capacity:
    """What a daily limit costs.

    `per_day` commitments were allowed, where the plan `asks_for` so many on an average day.

    Per test case, `unlimited` is what a daily list with no limit earns, and `one_more` what one
    more commitment a day would add.
    """

    per_day: int
    asks_for: float
    unlimited: float
    one_more: float


@dataclass(frozen=True)
class Replayed:
    """Each case's gain when the list is taken by urgency, and in the two usual orders."""

    gains: dict[str, Floats]
    capacity: Capacity


def first_come(due: Due) -> Ints:
    return np.lexsort((due.case, due.since))


def highest_chance(due: Due) -> Ints:
    return np.lexsort((due.case, due.since, -due.chance))


def replay_days(
    log: Log, assessments: Assessments, backlog: Backlog, pay: Floats, per_day: int
) -> Replayed:
    """Draw the list each morning, and commit to its first `per_day` cases.

    `pay` is what being ready for each case earns in the end.
    """
    cases, day = len(log.paths), backlog.calendar.day if log.dated else 1.0
    runs: list[tuple[Order, int]] = [(Due.by_urgency, per_day), (first_come, per_day)]
    runs += [(highest_chance, per_day), (Due.by_urgency, per_day + 1), (Due.by_urgency, cases)]
    done, earned = np.zeros((len(runs), cases), bool), np.zeros((len(runs), cases))
    coming = np.flatnonzero(assessments.commits & np.isfinite(assessments.time))
    coming = coming[np.argsort(assessments.time[coming], kind="stable")]
    morning: Callable[[Floats], Floats] = backlog.calendar.next_morning if log.dated else np.ceil
    mornings = morning(assessments.time[coming])
    end = np.nanmax(np.append(assessments.deadline, log.last_time))
    listed, taken, now = coming[:0], 0, -np.inf
    with progress("replaying", len(coming)) as reach:
        while taken < len(coming) or (len(listed) and now < end):
            now = float(morning(np.array(now + day / 24))) if len(listed) else mornings[taken]
            arrived = int(np.searchsorted(mornings, now, "right"))
            listed = backlog.still_open(np.r_[listed, coming[taken:arrived]], now)
            due, taken = backlog.due(listed, now), arrived
            orders = {order: order(due) for order, _ in runs}
            for run, (order, limit) in enumerate(runs):
                chosen = orders[order][~done[run, due.case[orders[order]]]][:limit]
                done[run, due.case[chosen]] = True
                earned[run, due.case[chosen]] = net_gain(pay[due.case[chosen]], due.cost[chosen])
            listed = listed[~done[:, assessments.case[listed]].all(axis=0)]
            reach(taken)
    value, *_, one_more, unlimited = earned.mean(axis=1).tolist()
    # The pace of the middle cases counts, since an export often has stragglers months from the
    # rest.
    days = max(
        float(np.ptp(backlog.calendar.worked(np.nanquantile(log.starts, [0.1, 0.9])))) / 0.8 / day,
        1,
    )
    asked = len(np.unique(assessments.case[coming])) / days
    gains = dict(zip(("plan", "first_come", "highest_chance"), earned, strict=False))
    return Replayed(gains, Capacity(per_day, asked, unlimited, one_more - value))
