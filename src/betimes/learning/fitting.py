"""The learner of pooled plans: from counts to a plan. Both engines end here."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.arrays import Floats, Ints
from betimes.chains.model import compile_statement
from betimes.errors import warn
from betimes.learning.counts import Counts
from betimes.learning.replay import replay
from betimes.learning.validation import Estimate, Validation, history_tree_gains
from betimes.plans.records import Training
from betimes.plans.solution import Solution, solve_model
from betimes.plans.task import Task
from betimes.problems.motion import Routes
from betimes.problems.problem import Motion, Statement

LEARNED_EVENTS = 300_000


@dataclass(frozen=True, eq=False)
class Fit:
    """`held_out` has the gains by path and period of `tested`, the cases that were learned from."""

    solution: Solution
    tested: Counts
    held_out: Floats | None


def learn(counts: Counts, task: Task) -> Fit:
    total, tested, replayed = int(counts.totals.sum()), counts, None
    motion: Motion
    if task.min_support == 1:
        motion = Routes(counts.paths, counts.totals / total, np.arange(len(counts.paths)))
        held_out = history_tree_gains(counts)
    else:
        tested = counts.thinned(LEARNED_EVENTS)
        if tested is not counts:
            warn(f"the plan is learned from a sample of {tested.totals.sum():,} of {total:,} cases")
        motion, held_out = Validation(tested, task.min_support).run()
        if not motion.supported.any():
            warn(
                f"fewer cases than --min-support {task.min_support} are alike, so it never commits"
            )
        replayed = replay(counts, motion)
    reached = int(counts.totals @ counts.arrives)
    training = replace(training_of(task, held_out, tested.cases, total, reached), replay=replayed)
    model = compile_statement(Statement(counts.network, motion, counts.goal))
    return Fit(solve_model(model, training=training), tested, held_out)


def training_of(
    task: Task, held_out: Floats | None, counts: Ints, cases: int, reached: int
) -> Training:
    """`held_out` and `counts` are as `Estimate` takes them."""
    estimate = None if held_out is None else Estimate.of(held_out, counts)
    return Training(
        cases=cases,
        reached_goal=reached,
        expected_value=estimate.mean if estimate else None,
        interval=estimate.interval if estimate else None,
        periods=estimate.periods if estimate else [],
        min_support=task.min_support,
        unit=task.unit,
        end=list(task.end),
        effect=task.effect,
        action=task.action,
        currency=task.currency,
    )
