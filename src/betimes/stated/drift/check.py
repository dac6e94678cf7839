"""Whether an old plan is still optimal for new parameters."""

from dataclasses import dataclass

import numpy as np

from betimes.base.errors import error_context
from betimes.base.results import Bars, Result
from betimes.base.words import figure
from betimes.logs.event import Event
from betimes.policies.interface import COMMIT, walk
from betimes.policies.training import Training
from betimes.solver.ties import beyond_rounding, rounding
from betimes.stated.drift.bounds.paper import PaperTest
from betimes.stated.models.model import Model
from betimes.stated.solutions.chain_policy import ChainPolicy
from betimes.stated.solutions.solution import Solution, solve_model
from betimes.stated.solutions.transfer import compare_plan, require_same_goal, same_pooling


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


def check_plan(solution: Solution, model: Model, training: Training | None) -> Check:
    new = solve_model(model, training=training)
    with error_context(new.model.statement.origin):
        if new.in_sample and not same_pooling(solution.model, new.model):
            return _on_cases(solution, new, new.in_sample.variants)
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


def _on_cases(solution: Solution, new: Solution, variants: list[tuple[list[int], int]]) -> Check:
    """Two poolings share no states, so both plans run on the cases that the new one keeps."""
    require_same_goal(solution.model, new.model)
    statement, values = new.model.statement, []
    for policy in (ChainPolicy(solution), ChainPolicy(new)):
        total = 0.0
        for path, cases in variants:
            at = walk(policy, (Event(statement.network.names[node]) for node in path))
            if at.action == COMMIT:
                lead = new.model.node_leads[[path[at.step - 1]]]
                cost = statement.goal.cost.at(lead, np.array([at.step]))[0]
                cost = cost if cost < np.inf else at.context.cost
                total += cases * (statement.goal.reward * (path[-1] in statement.goal.nodes) - cost)
        values.append(float(total) / max(sum(cases for _, cases in variants), 1))
    regret = beyond_rounding(values[1] - values[0], new.model.stake)
    return Check(not regret, regret, values[0], max(values))
