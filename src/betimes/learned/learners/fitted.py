"""What either learner returns, and the terms on which it was fitted."""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from betimes.learned.tasks.payoff import Payoff
from betimes.learned.tasks.task import Task
from betimes.logs.values.calendars import Calendar
from betimes.policies.exploration import Exploration
from betimes.policies.interface import Policy
from betimes.stated.solutions.scheduled_policy import policy_for
from betimes.stated.solutions.solution import Solution

if TYPE_CHECKING:
    from betimes.learned.scorers.scorer import Scored

# What a plan is inside. A `Solution` may also be that of a stated problem.
Fitted: TypeAlias = "Solution | Scored"


def policy_of(fitted: Fitted, explores: bool = False) -> Policy:
    """A plan is judged by its own choices. Only when it is put to use does it explore."""
    if isinstance(fitted, Solution):
        return policy_for(fitted)
    from betimes.learned.scorers.policy import ScoredPolicy

    return ScoredPolicy(fitted.scorer, fitted.training.exploration if explores else Exploration())


def on_calendar(fitted: Fitted, calendar: Calendar) -> Fitted:
    """The same plan in another zone, or with other working hours. A stated one has no calendar."""
    if fitted.training is None or fitted.training.calendar == calendar:
        return fitted
    training = replace(fitted.training, calendar=calendar)
    if isinstance(fitted, Solution):
        return replace(fitted, training=training)
    old = fitted.scorer.featuriser
    scorer = replace(fitted.scorer, featuriser=old.with_encoder(old.encoder.on_calendar(calendar)))
    return replace(fitted, scorer=scorer, training=training)


def payoff_of(fitted: Fitted) -> Payoff:
    """With the task. A stated plan's is to reach its goal, at its own cost and reward."""
    payoff = (
        _of_solution(fitted) if isinstance(fitted, Solution) else fitted.scorer.featuriser.payoff
    )
    if training := fitted.training:
        task = replace(payoff.task, holdout=training.holdout, holdout_since=training.holdout_since)
        return replace(payoff, task=replace(task, explore=training.exploration.share))
    return payoff


def _of_solution(fitted: Solution) -> Payoff:
    statement, training = fitted.model.statement, fitted.training
    reward = statement.goal.reward / ((training.effect if training else 1) or 1)
    task = Task(reward, statement.goal.cost, tuple(statement.goal_names))
    if training:
        terms = {
            key: getattr(training, key)
            for key in ("effect", "min_support", "unit", "action", "currency", "calendar")
        }
        task = replace(task, end=tuple(training.end), goal_name=training.goal_name, **terms)
    leads = statement.network.open_leads(fitted.model.node_leads) if task.needs_leads else None
    return Payoff(task, reward, leads, bool(statement.schedule) or statement.sensors is not None)
