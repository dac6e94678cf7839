"""The learner of pooled plans: from counts to a plan. Both engines end here."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.arrays import Ints
from betimes.chains.compiler import compile_statement
from betimes.errors import argument, warn
from betimes.learning.counts import Counts
from betimes.learning.forecasting import FORWARD, forecast
from betimes.learning.replay import replay
from betimes.learning.validation import Estimate, Tested, Validation, history_tree_tests
from betimes.plans.records import Training
from betimes.plans.solution import Solution, solve_model
from betimes.plans.task import Task
from betimes.problems.motion import Routes
from betimes.problems.problem import Motion, Statement

LEARNED_EVENTS = 300_000


@dataclass(frozen=True, eq=False)
class Fit:
    """`tests` have the gains by path and period of `learned`, the cases that were learned from."""

    solution: Solution
    learned: Counts
    tests: Tested | None


def learn(counts: Counts, task: Task, recent: Counts | None = None) -> Fit:
    """A plan from the `recent` cases, if those are given. Its value is that on all the `counts`."""
    total, learned, replayed = int(counts.totals.sum()), counts, None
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
        replayed = replay(kept, motion)
        if recent:
            whole = replay(counts, motion)
            replayed = replace(replayed, value=whole.value, alternatives=whole.alternatives)
    training = replace(
        training_of(task, tests, learned.cases, total, int(counts.totals @ counts.arrives)),
        replay=replayed,
        remembered=int(recent.totals.sum()) if recent else None,
    )
    model = compile_statement(Statement(counts.network, motion, counts.goal))
    return Fit(solve_model(model, training=training), learned, tests)


def training_of(
    task: Task, tests: Tested | None, counts: Ints, cases: int, reached: int
) -> Training:
    """`counts` are those of the cases behind each of the tests' gains."""
    estimate = None if tests is None else Estimate.of(tests.held_out, counts)
    ahead = tests and forecast(
        [tests.forward[:, p] for p in FORWARD], [counts[:, p] for p in FORWARD]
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
