"""The interface of a learner, and `fit` on a log in memory."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from betimes.base.arrays import Ints
from betimes.base.errors import BetimesError, argument, noting_warnings, warn
from betimes.base.words import counted, percent
from betimes.learned.learners.fitted import Fitted
from betimes.learned.learners.pooled.learner import PooledLearner
from betimes.learned.learners.provenance import with_provenance
from betimes.learned.learners.scored.learner import ScoredLearner
from betimes.learned.tasks.censoring import excess_stops
from betimes.learned.tasks.labels import CENSORED, KNOWN, NOT_ENDED, Cases, label
from betimes.learned.tasks.realised import Committer
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.logs.values.scalars import spoken_span
from betimes.policies.training import LOOK_UNFINISHED


class Learner(Protocol):
    """Turns labelled cases into a policy. `backtest`, `check`, `sleep` and `refresh` loop over it.

    `cases` are those of known outcome, in the order of their first events, and with the payoff that
    the learner has measured on them.
    """

    cases: Cases

    def fit(self, forgets: bool = True) -> Fitted:
        """A plan from all the cases, with its tests. If it `forgets`, early ones may be dropped."""
        ...

    def policy_from(self, some: Ints) -> Committer:
        """The policy alone, from some of the cases."""
        ...


def learner_for(cases: Cases, attributes: tuple[str, ...] | None = None) -> Learner:
    """`attributes` are the columns that an earlier fit has chosen for the task."""
    return ScoredLearner(cases, attributes) if cases.task.is_scored else PooledLearner(cases)


def fit_log(log: Log, task: Task) -> Fitted:
    task.require_activities(log.activities)
    with noting_warnings() as warnings:
        labelled = label(log, task)
        cases = training_cases(labelled, np.bincount(labelled.status))
        fitted = learner_for(cases).fit(forgets=not warn_if_unfinished(cases))
    assert fitted.training is not None
    training = replace(fitted.training, warnings=list(dict.fromkeys(warnings)))
    return replace(fitted, training=with_provenance(training, log, cases))


def training_cases(labelled: Cases, counts: Ints) -> Cases:
    """The cases to learn from. `counts` has the number of each status in the whole log."""
    log, counts = labelled.log, np.append(counts, np.zeros(NOT_ENDED + 1 - len(counts), int))
    kept = as_they_stand(labelled.task)
    counts[KNOWN] += counts[list(kept)].sum()
    counts[list(kept)] = 0
    if not counts[KNOWN] and not labelled.task.is_scored:
        raise BetimesError(f"no case is left after {argument('cutoff')} and {argument('end')}")
    labelled.labeller.warn_of_left_out(counts, log.dated)
    if log.rank is None:
        warn(f"validation takes the cases in file order, since {log.untimed}")
    return labelled.known(*kept)


def as_they_stand(task: Task) -> tuple[int, ...]:
    """The statuses that are learned from all the same: the paper's tree is of the whole log."""
    return (CENSORED,) if task.min_support == 1 and not task.end else ()


def warn_if_unfinished(cases: Cases) -> bool:
    """Whether some are still running. Those look like a change, so no others may be forgotten."""
    task, labeller, dated = cases.task, cases.labeller, cases.log.dated
    counts_as = f"count as {'reaching' if task.unless else 'missing'} the goal"
    follow_up = labeller.follow_up
    if follow_up and follow_up.is_cut:
        is_young = cases.log.starts > labeller.as_of - follow_up.shortest_time
        if is_young.any():
            long = (
                f"up to {spoken_span(follow_up.time, dated)}"
                if follow_up.time < math.inf
                else "long"
            )
            warn(
                f"{counted(int(is_young.sum()), 'case')} that the plan learns from "
                f"{LOOK_UNFINISHED}, "
                f"since cases take {long}; its chances may be too "
                f"{'high' if task.unless else 'low'}"
            )
        return bool(is_young.any())
    if not (task.end or task.has_deadline or task.cutoff is not None or not len(cases)) and (
        excess := excess_stops(cases.log, cases.outcomes.settling)
    ):
        warn(
            f"the latest cases {LOOK_UNFINISHED}: about {percent(excess)} more of the last fifth "
            f"stop where earlier cases went on, and they {counts_as}; if that is no change in the "
            f"process, give a {argument('cutoff')}, or name the activities that end a case with "
            f"{argument('end')}"
        )
    return False
