"""Whether an old plan is still optimal for new parameters."""

from dataclasses import dataclass

import numpy as np

from betimes.base.results import Bars, Result
from betimes.base.words import figure
from betimes.solver.ties import rounding
from betimes.stated.drift.bounds.paper import PaperTest
from betimes.stated.solutions.solution import Solution
from betimes.stated.solutions.transfer import compare_plan


@dataclass(frozen=True, repr=False)
class Check(Result):
    """The old plan's `value` now, the `optimal_value`, and their difference, the `regret`.

    For routes there is also the paper's certificate, `certified`. It rests on `delta_minus` and
    `delta_plus`, the least and the most by which any policy's value changed. `value_bounds` and
    `runner_up_bounds` are Corollary VI.2's for the new best and second best values. For a log,
    `interval` is a 95% interval for what refitting would gain.
    """

    still_optimal: bool
    regret: float
    value: float
    optimal_value: float
    certified: bool | None = None
    delta_minus: float | None = None
    delta_plus: float | None = None
    value_bounds: tuple[float, float] | None = None
    runner_up_bounds: tuple[float, float] | None = None
    interval: tuple[float, float] | None = None

    def _bars(self) -> Bars:
        return [("in use", self.value), ("optimal", self.optimal_value)], "value per case"

    def __str__(self) -> str:
        value, best = figure(self.value), figure(self.optimal_value)
        text = f"The plan is still optimal, and now worth {value} per case."
        if not self.still_optimal:
            text = (
                f"The plan is no longer optimal: it is worth {value} per case where {best} is "
                f"possible, a regret of {figure(self.regret)}."
            )
        if self.delta_minus is None or self.delta_plus is None:
            return text
        return (
            f"{text}\nThe paper's certificate {'holds' if self.certified else 'does not hold'}; "
            f"every policy's value changed by between {figure(self.delta_minus)} and "
            f"{figure(self.delta_plus)}."
        )


def check_plan(solution: Solution, new: Solution) -> Check:
    exact = compare_plan(new, solution)
    figures = (not exact.regret, exact.regret, exact.value, exact.optimal_value)
    test = PaperTest.between(solution, new.model)
    if test is None:
        return Check(*figures)
    found = test.certificate(test.now.point, test.now.chain)
    low, high = found.delta_minus, found.delta_plus
    return Check(
        *figures,
        certified=found.slack >= -rounding(new.outcome.loss),
        delta_minus=low,
        delta_plus=high,
        value_bounds=(found.best + low, found.best + high),
        runner_up_bounds=(found.second + low, found.second + high)
        if found.second > -np.inf
        else None,
    )
