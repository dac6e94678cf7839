"""What the page says of the plan: its words, its forecast, and when to refit it."""

from betimes.logs.values.scalars import spelt_time
from betimes.plans.plan import Plan
from betimes.server.answers import Earned, Expected, Summary
from betimes.server.clock import ClockReading
from betimes.stated.solutions.solution import Solution


class RefitDate:
    """The time `by` which to refit the `first` plan. A later fit gets as long as that one had.

    With no such time, a plan is due when its forecast ends.
    """

    def __init__(self, first: Plan, by: float | None) -> None:
        self._first, self._by = first, by

    def time_for(self, plan: Plan) -> float | None:
        if self._by is None:
            training = plan._saved.training
            return training.forecast_ends(training.cases_per_day) if training else None
        if plan is self._first:
            return self._by
        then, now = _learned_until(self._first), _learned_until(plan)
        return None if then is None or now is None else self._by + now - then


def summarise(
    plan: Plan, earned: Earned, refit: RefitDate, reading: ClockReading, fault: str | None
) -> Summary:
    saved, training, forecast = plan._saved, plan._saved.training, plan.forecast
    if isinstance(saved, Solution):
        goal = " or ".join(saved.model.statement.goal_names)
    else:
        goal = saved.scorer.featuriser.encoder.task.goal_phrase()
    by, until = refit.time_for(plan), _learned_until(plan)
    value = plan.value if plan.expected_value is None else plan.expected_value
    return Summary(
        goal=goal,
        action=training.action if training else "",
        currency=training.currency if training else "",
        effect=training.effect if training else 1.0,
        fitted=training is not None,
        has_deadline=plan._policy.needs.clock,
        forecast=Expected(**vars(forecast)) if forecast else Expected(value),
        earned=earned,
        learned_until=None if until is None else spelt_time(until, reading.dated),
        refit_by=None if by is None else spelt_time(by, reading.dated),
        refit_due=bool(earned.falls_short) or (by is not None and by <= reading.now),
        fault=fault,
    )


def _learned_until(plan: Plan) -> float | None:
    return plan._saved.training.as_of if plan._saved.training else None
