"""Reduce a log to the counts that a pooled plan is learned from."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from betimes.base.arrays import Ints, Mask
from betimes.base.errors import BetimesError, argument, listed, warn
from betimes.learned.learners.pooled.counts import FOLDS, Counts
from betimes.learned.learners.window import remembered_of_activities, tested_stride
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.logs.values.scalars import UNITS
from betimes.logs.values.times import given_time
from betimes.stated.models.statement import Goal
from betimes.stated.networks.activities import Activities


def cutoff_seconds(task: Task, dated: bool) -> float:
    return given_time(task.cutoff, dated, "cutoff", end_of_day=True)


def finished_cases(log: Log, task: Task) -> Log:
    kept = is_finished(log, task)
    report_unfinished(int(kept.sum()), len(kept))
    return log if kept.all() else log.take(np.flatnonzero(kept))


def is_finished(log: Log, task: Task) -> Mask:
    """Not the cases that began after the cut-off, or have come to no goal and no end."""
    kept = np.ones(len(log.paths), bool)
    if task.cutoff is not None:
        starts = log.times_for(argument("cutoff"))[log.paths.offsets[:-1]]
        kept &= ~(starts > cutoff_seconds(task, log.dated))
    if task.end:
        kept &= log.first_step_of(task.goals + task.end) > 0
    return kept


def report_unfinished(kept: int, cases: int) -> None:
    if not kept:
        raise BetimesError(f"no case is left after {argument('cutoff')} and {argument('end')}")
    if kept < cases:
        warn(f"left out {cases - kept:,} of {cases:,} cases as unfinished or after the cut-off")


def ranks(log: Log) -> Ints:
    """Each case's place in the order of first events, or failing that in the file."""
    if log.rank is None:
        warn(f"validation takes the cases in file order, since {log.untimed}")
        return np.arange(len(log.paths))
    return log.rank


def places_and_goal(
    task: Task, activities: Iterable[str], leads: Mapping[str, float] | None
) -> tuple[Activities, Goal]:
    places = Activities.read(sorted({*activities, *task.goals}), leads, list(task.goals))
    return places, Goal(tuple(places.index[goal] for goal in task.goals), task.secured, task.cost)


def count_cases(log: Log, task: Task, leads: Mapping[str, float] | None = None) -> Counts:
    """`leads` are measured on the log, unless they are given."""
    if leads is None and task.needs_leads:
        leads = median_leads(log, task, log.first_step_of(task.goals))
    used = [log.activities[node] for node in np.flatnonzero(np.bincount(log.variants[0].nodes))]
    return _counted(log, *places_and_goal(task, [*used, *(leads or ())], leads), ranks(log))


def count_recent(log: Log, counts: Counts, task: Task) -> Counts | None:
    """The counts of the latest cases alone, if the earlier ones mislead. The tree forgets none."""
    if task.min_support == 1 or log.rank is None:
        return None
    cases = len(log.paths)
    tested = np.flatnonzero(log.rank % tested_stride(cases) == 0)
    tested = tested[np.argsort(log.rank[tested])]
    arrival = log.first_step_of(task.goals)[tested]
    cut = log.take(tested, np.where(arrival > 0, arrival, log.paths.sizes[tested]))
    forgotten = cases - remembered_of_activities(cases, cut, task.goals)
    return _counted(log, counts.network, counts.goal, log.rank - forgotten) if forgotten else None


def _counted(log: Log, network: Activities, goal: Goal, rank: Ints) -> Counts:
    """Cases of negative rank are left out."""
    (paths, variant), kept = log.variants, rank >= 0
    period = rank[kept].astype(np.int64) * FOLDS // kept.sum()
    cases = np.bincount(variant[kept] * FOLDS + period, minlength=len(paths) * FOLDS)
    cases, paths = cases.reshape(-1, FOLDS), paths.renamed(network.numbers(log.activities))
    if not kept.all():
        used = np.flatnonzero(cases.any(axis=1))
        paths, cases = paths.take(used), cases[used]
    return Counts.of(network, goal, paths, cases)


def median_leads(log: Log, task: Task, arrival_step: Ints) -> dict[str, float]:
    """For each activity the median time to the goal, over its events that came before one."""
    medians = waits_of(log, arrival_step).group_by("node").agg(pl.col("wait").median()).sort("node")
    return in_unit(task, ((log.activities[node], wait) for node, wait in medians.iter_rows()))


def waits_of(log: Log, arrival_step: Ints) -> pl.DataFrame:
    """The `node` of each event that came before the goal, and its `wait` for that."""
    times, paths = log.times_for("a cost that depends on lead"), log.paths
    arrival = (paths.offsets[:-1] + arrival_step - 1)[log.case_of]
    before = np.flatnonzero(arrival > np.arange(len(arrival)))
    waits = pl.DataFrame(
        {"node": paths.nodes[before], "wait": times[arrival[before]] - times[before]}
    )
    return waits.drop_nans()


def in_unit(task: Task, medians: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Each activity's lead in the task's unit, from its median wait for the goal."""
    leads = {activity: wait / UNITS[task.unit or "seconds"] for activity, wait in medians}
    if instant := sorted(activity for activity, lead in leads.items() if not lead):
        warn(f"the median lead of {listed(instant)} is 0, so committing there is not possible")
    return leads
