"""`check --log`: is a plan still good on newer cases?"""

from dataclasses import replace

import numpy as np

from betimes.chains.rounding import rounding
from betimes.drift.checking import Check
from betimes.errors import BetimesError
from betimes.learning.backtesting import realised
from betimes.learning.counting import count_cases, finished_cases, median_leads
from betimes.learning.fitting import learn
from betimes.learning.plans import by_period, cases_to_learn_from, warn_if_unfinished
from betimes.learning.scored.cases import Cases
from betimes.learning.scored.fitting import Learner
from betimes.learning.scored.outcomes import known_cases
from betimes.learning.validation import Estimate
from betimes.logs.log import Log
from betimes.plans.scored.scorer import Scored, Scorer
from betimes.plans.solution import Solution
from betimes.plans.task import SUPPORT, Cutoff, Task


def check_on_log(saved: Solution | Scored, log: Log, cutoff: Cutoff) -> Check:
    """The plan is out of date if a refitted one, on cases held out from it, is clearly better."""
    if isinstance(saved, Solution):
        return _check_solution(saved, log, cutoff)
    return _check_scorer(saved.scorer, log, cutoff)


def _check_scorer(scorer: Scorer, log: Log, cutoff: Cutoff) -> Check:
    reader = scorer.setting.inputs
    reader.check(log)
    used = tuple(column.name for column in reader.attributes if column.name in log.attributes)
    task = replace(reader.task, cutoff=cutoff, use=used)
    cases = cases_to_learn_from(known_cases(log, task))[0]
    own = Cases.of(cases.log, scorer.setting)
    ours = own.gains(scorer.judge(own.examples.features, own.moments).commits)
    gain = Estimate.of(*by_period(Learner(cases).held_out - ours, cases.period))
    return _verdict(gain, float(ours.mean()), gain.interval[0] <= 0)


def _verdict(gain: Estimate, value: float, still_optimal: bool) -> Check:
    return Check(
        still_optimal, max(gain.mean, 0.0), value, value + gain.mean, interval=gain.interval
    )


def _check_solution(solution: Solution, log: Log, cutoff: Cutoff) -> Check:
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
            leads |= median_leads(log, task, log.first_step_of(task.goals))
    counts = count_cases(log, task, leads)
    if cutoff is None:
        warn_if_unfinished(counts, task, log)
    refit = learn(counts, task)
    if refit.tests is None:
        raise BetimesError("it has too few cases to hold any out")
    ours = realised(solution, refit.learned)
    # A commitment where no lead is left any more earns nothing, and puts the plan out of date.
    is_possible = ours > -np.inf
    ours[~is_possible] = 0.0
    gain = Estimate.of(refit.tests.held_out - ours[:, None], refit.learned.cases)
    is_good = bool(is_possible.all()) and gain.interval[0] <= rounding(task.secured)
    return _verdict(gain, refit.learned.mean(ours), is_good)
