"""Reduce a log to the counts that a pooled plan is learned from."""

from collections.abc import Iterable, Mapping

import numpy as np

from betimes.learned.learners.folds import FOLDS, folds_of
from betimes.learned.learners.pooled.counts import Counts
from betimes.learned.learners.window import remembered_of_activities, tested_stride
from betimes.learned.tasks.labels import Cases
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.stated.models.statement import Goal
from betimes.stated.networks.activities import Activities


def places_and_goal(
    task: Task, activities: Iterable[str], leads: Mapping[str, float] | None
) -> tuple[Activities, Goal]:
    places = Activities.read(sorted({*activities, *task.goals}), leads, list(task.goals))
    return places, Goal(tuple(places.index[goal] for goal in task.goals), task.secured, task.cost)


def count_cases(cases: Cases) -> Counts:
    log, leads = cases.log, cases.payoff.leads
    used = [log.activities[node] for node in np.flatnonzero(np.bincount(log.variants[0].nodes))]
    return _counted(log, *places_and_goal(cases.task, [*used, *(leads or ())], leads), 0)


def count_recent(cases: Cases, counts: Counts) -> Counts | None:
    """The counts of the latest cases alone, if the earlier ones mislead. The tree forgets none."""
    log, total = cases.log, len(cases)
    if cases.task.min_support == 1 or log.rank is None:
        return None
    tested = np.arange(0, total, tested_stride(total))
    arrival = cases.outcomes.settling[tested]
    cut = log.take(tested, np.where(arrival > 0, arrival, log.paths.sizes[tested]))
    forgotten = total - remembered_of_activities(total, cut, cases.task.goals)
    return _counted(log, counts.network, counts.goal, forgotten) if forgotten else None


def _counted(log: Log, network: Activities, goal: Goal, first: int) -> Counts:
    """Of the cases from the number `first` on."""
    paths, variant = log.variants
    cell = variant[first:] * FOLDS + folds_of(len(variant) - first)
    cases = np.bincount(cell, minlength=len(paths) * FOLDS).reshape(-1, FOLDS)
    used = np.flatnonzero(cases.any(axis=1))
    paths = paths.renamed(network.numbers(log.activities))
    return Counts.of(network, goal, paths.take(used) if first else paths, cases[used])
