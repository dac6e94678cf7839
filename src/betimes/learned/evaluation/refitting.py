"""Fit a saved plan's task again on parts of a log, and see what each fit earns on other parts."""

import warnings
from dataclasses import replace
from typing import Protocol

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import BetimesError, BetimesWarning
from betimes.learned.learners.fit import (
    affordable,
    cases_to_learn_from,
    warn_if_unfinished,
    worth_remembering,
)
from betimes.learned.learners.pooled.counting import (
    count_cases,
    count_recent,
    finished_cases,
    median_leads,
    ranks,
)
from betimes.learned.learners.pooled.learner import learn
from betimes.learned.learners.scored.cross_fit import Learner
from betimes.learned.learners.scored.dataset import Cases
from betimes.learned.scorers.scorer import Scored, Scorer
from betimes.learned.tasks.labels import known_cases
from betimes.learned.tasks.task import Cutoff, Task
from betimes.logs.log import Log
from betimes.logs.values.scalars import spelt_time
from betimes.stated.solutions.chain_policy import ChainPolicy
from betimes.stated.solutions.solution import Solution


class Refitter(Protocol):
    """`log` has the cases whose outcome is known, in the order of their first events.

    No case can earn more than `most`. Cases are given by their numbers, in order.
    """

    log: Log
    most: float

    def own(self, tested: Ints) -> Floats:
        """What the saved plan earns on each case; -inf if it commits where no lead is left."""
        ...

    def refitted(self, learned: Ints, tested: Ints) -> Floats:
        """What a plan that is fitted on some cases earns on each of the others."""
        ...


def refitter_of(saved: Solution | Scored, log: Log, cutoff: Cutoff) -> Refitter:
    task = task_of(saved, log, cutoff)
    return _Pooled(saved, log, task) if isinstance(saved, Solution) else _Scored(saved, log, task)


def task_of(saved: Solution | Scored, log: Log, cutoff: Cutoff) -> Task:
    """The terms that a plan was fitted on. Its cut-off keeps its distance from the log's end."""
    training = saved.training
    if cutoff is None and training and training.cutoff_lag is not None and log.times is not None:
        cutoff = spelt_time(log.last_time - training.cutoff_lag, log.dated)
    if not isinstance(saved, Solution):
        return replace(saved.scorer.featuriser.encoder.task, cutoff=cutoff)
    statement = saved.model.statement
    task = Task(
        statement.goal.reward, statement.goal.cost, tuple(statement.goal_names), cutoff=cutoff
    )
    if training is None:
        return task
    return replace(
        task,
        reward=statement.goal.reward / (training.effect or 1),
        effect=training.effect,
        min_support=training.min_support,
        unit=training.unit,
        end=tuple(training.end),
        action=training.action,
        currency=training.currency,
    )


class _Pooled:
    def __init__(self, solution: Solution, log: Log, task: Task) -> None:
        statement, training = solution.model.statement, solution.training
        if set(log.activities).isdisjoint(statement.network.names):
            raise BetimesError("it has none of the plan's activities or nodes")
        finished, self._leads = finished_cases(log, task), None
        if task.needs_leads:
            self._leads = statement.network.open_leads(solution.model.node_leads)
            if statement.is_fitted:
                if training and bool(training.unit) != log.dated:
                    raise BetimesError(
                        "of this log and the plan's, one has dates and the other plain numbers, so "
                        "their leads are in different units"
                    )
                self._leads |= median_leads(finished, task, finished.first_step_of(task.goals))
        rank = ranks(finished)
        self.log = replace(finished, rank=rank).take(np.argsort(rank))
        self._solution, self._task, self.most = solution, task, task.secured
        self._counts = count_cases(self.log, task, self._leads)
        if task.cutoff is None:
            warn_if_unfinished(self._counts, task, log)

    def own(self, tested: Ints) -> Floats:
        return self._gains(self._solution, tested)

    def refitted(self, learned: Ints, tested: Ints) -> Floats:
        log = self.log.take(learned)
        with warnings.catch_warnings(action="ignore", category=BetimesWarning):
            counts = count_cases(log, self._task, self._leads)
            solution = learn(counts, self._task, count_recent(log, counts, self._task)).solution
        return self._gains(solution, tested)

    def _gains(self, solution: Solution, tested: Ints) -> Floats:
        log, counts = self.log.take(tested), self._counts
        step = ChainPolicy(solution).decisions(log)["step"].fill_null(0).to_numpy()
        at = counts.network.numbers(log.activities)[
            log.paths.nodes[log.paths.offsets[:-1] + step - 1]
        ]
        pay = self._task.secured * (log.first_step_of(self._task.goals) > 0)
        return np.where(step > 0, pay - self._task.cost.at(counts.leads[at], step), 0.0)


class _Scored:
    def __init__(self, scored: Scored, log: Log, task: Task) -> None:
        self._scorer = scored.scorer
        reader = scored.scorer.featuriser.encoder
        reader.check(log)
        # The columns were screened when the plan was fitted.
        use = tuple(column.name for column in reader.attributes if column.name in log.attributes)
        self._known = known_cases(log, replace(task, use=use))
        self.log = self._known.log
        with warnings.catch_warnings(action="ignore", category=BetimesWarning):
            self._featuriser = cases_to_learn_from(self._known)[0].featuriser
        self.most = float(self._known.featuriser.stakes(self._known.fates().reward).max())

    def own(self, tested: Ints) -> Floats:
        return self._gains(self._scorer, tested)

    def refitted(self, learned: Ints, tested: Ints) -> Floats:
        known = self._known.take(learned)
        cases = Cases.of(affordable(known).log, self._featuriser)
        if not len(cases.moments):
            return np.zeros(len(tested))
        return self._gains(Learner(worth_remembering(known, cases)[0]).scorer, tested)

    def _gains(self, scorer: Scorer, tested: Ints) -> Floats:
        parts = Cases.in_parts(self.log.take(tested), scorer.featuriser)
        return np.concatenate(
            [x.gains(scorer.value(x.examples.features, x.moments).commits) for x in parts]
        )
