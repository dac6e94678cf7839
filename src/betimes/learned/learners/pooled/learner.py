"""The learner of pooled plans: from counts to a plan. Both engines end here."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Ints
from betimes.base.errors import argument, warn
from betimes.learned.learners.forecast import ROLLING_FOLDS, forecast
from betimes.learned.learners.pooled.counts import Counts
from betimes.learned.learners.pooled.rules import in_sample
from betimes.learned.learners.pooled.validation import (
    Estimate,
    FoldGains,
    Validation,
    history_tree_tests,
)
from betimes.learned.tasks.task import Task
from betimes.policies.training import Training
from betimes.stated.models.compiler import compile_statement
from betimes.stated.models.statement import Motion, Statement
from betimes.stated.motions.routes import Routes
from betimes.stated.solutions.solution import Solution, solve_model

LEARNED_EVENTS = 300_000


@dataclass(frozen=True, eq=False)
class PooledFit:
    """`tests` have the gains by path and period of `learned`, the cases that were learned from."""

    solution: Solution
    learned: Counts
    tests: FoldGains | None


def learn(counts: Counts, task: Task, recent: Counts | None = None) -> PooledFit:
    """A plan from the `recent` cases, if those are given. Its value is that on all the `counts`."""
    total, learned, found = int(counts.totals.sum()), counts, None
    motion: Motion
    if task.min_support == 1:
        motion = Routes(counts.paths, counts.totals / total, np.arange(len(counts.paths)))
        tests = history_tree_tests(counts)
    else:
        kept = recent or counts
        learned = kept.thinned(LEARNED_EVENTS)
        if learned is not kept:
            warn(
                f"the plan is learned from a sample of {learned.totals.sum():,} of "
                f"{kept.totals.sum():,} cases"
            )
        motion, tests = Validation(learned, task.min_support).run()
        if not motion.supported.any():
            warn(
                f"fewer cases than {argument('min_support', task.min_support)} are alike, so it "
                "never commits"
            )
        found = in_sample(kept, motion)
        if recent:
            whole = in_sample(counts, motion)
            found = replace(found, value=whole.value, alternatives=whole.alternatives)
    training = replace(
        training_of(task, tests, learned.cases, total, int(counts.totals @ counts.arrives)),
        in_sample=found,
        remembered=int(recent.totals.sum()) if recent else None,
    )
    model = compile_statement(Statement(counts.network, motion, counts.goal))
    return PooledFit(solve_model(model, training=training), learned, tests)


def training_of(
    task: Task, tests: FoldGains | None, counts: Ints, cases: int, reached: int
) -> Training:
    """`counts` are those of the cases behind each of the tests' gains."""
    estimate = None if tests is None else Estimate.of(tests.out_of_fold, counts)
    ahead = tests and forecast(
        [tests.rolling_origin[:, p] for p in ROLLING_FOLDS], [counts[:, p] for p in ROLLING_FOLDS]
    )
    return Training(
        cases=cases,
        reached_goal=reached,
        expected_value=estimate.mean if estimate else None,
        interval=estimate.interval if estimate else None,
        periods=estimate.periods if estimate else [],
        min_support=task.min_support,
        unit=task.unit,
        end=list(task.end),
        forecast=ahead or None,
        effect=task.effect,
        action=task.action,
        currency=task.currency,
    )
