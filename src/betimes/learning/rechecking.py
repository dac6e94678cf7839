"""`check --log`: is a plan still good on newer cases?"""

import numpy as np

from betimes.chains.rounding import rounding
from betimes.drift.checking import Check
from betimes.errors import BetimesError
from betimes.learning.backtesting import realised
from betimes.learning.counts import warn_if_unfinished
from betimes.learning.fitting import learn
from betimes.learning.task import SUPPORT, Cutoff, Task, count_cases, finished_cases, median_leads
from betimes.learning.validation import Estimate
from betimes.logs.log import Log
from betimes.plans.solution import Solution


def check_on_log(solution: Solution, log: Log, cutoff: Cutoff) -> Check:
    """The plan is out of date if a refitted one, on cases held out from it, is clearly better."""
    statement, training = solution.model.statement, solution.training
    task = Task(
        goals=tuple(statement.goal_names),
        reward=statement.goal.reward,
        cost=statement.goal.cost,
        min_support=training.min_support if training else SUPPORT,
        unit=training.unit if training else None,
        end=tuple(training.end) if training else (),
        cutoff=cutoff,
    )
    if not set(log.activities) & set(statement.network.names):
        raise BetimesError("it has none of the plan's activities or nodes")
    log, leads = finished_cases(log, task), None
    if task.needs_leads:
        leads = statement.network.open_leads(solution.model.node_leads)
        if statement.is_fitted:
            if training and bool(training.unit) != log.dated:
                raise BetimesError(
                    "of this log and the plan's, one has dates and the other plain numbers, so "
                    "their leads are in different units"
                )
            leads |= median_leads(log, task)
    counts = count_cases(log, task, leads)
    if not task.end and cutoff is None:
        warn_if_unfinished(counts)
    refit = learn(counts, task)
    if refit.held_out is None:
        raise BetimesError("it has too few cases to hold any out")
    ours = realised(solution, refit.tested)
    # A commitment where no lead is left any more earns nothing, and puts the plan out of date.
    is_possible = ours > -np.inf
    ours[~is_possible] = 0.0
    gain, value = (
        Estimate.of(refit.held_out - ours[:, None], refit.tested.cases),
        refit.tested.mean(ours),
    )
    return Check(
        still_optimal=bool(is_possible.all()) and gain.interval[0] <= rounding(task.reward),
        regret=max(gain.mean, 0.0),
        value=value,
        optimal_value=value + gain.mean,
        interval=gain.interval,
    )
