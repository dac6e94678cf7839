"""One wake-up of the self-triggered loop (Algorithm 3): keep the plan, or solve again."""

from dataclasses import dataclass

from betimes.base.arrays import Mask
from betimes.base.errors import BetimesError, error_context
from betimes.policies.training import Training
from betimes.solver.ties import regret_of, rounding
from betimes.stated.drift.bounds.paper import PaperTest, require_routes
from betimes.stated.models.model import Model
from betimes.stated.solutions.solution import Solution, solve_model
from betimes.stated.solutions.transfer import require_same_goal, transfer


@dataclass(frozen=True)
class Waking:
    """The plan after a measurement. `commit` is its policy on the measured model."""

    solution: Solution
    commit: Mask
    replaced: bool


def wake(solution: Solution | None, now: Model, training: Training | None, method: str) -> Waking:
    """Keep the plan if the method's own test shows it optimal for the measurement, else solve."""
    with error_context(now.statement.origin):
        if method == "paper":
            require_routes(now)
        commit = None if solution is None else _if_still_optimal(solution, now, method)
        if solution is not None and commit is not None:
            return Waking(solution, commit, False)
        solution = solve_model(now, bool(solution and solution.reduction), training)
    return Waking(solution, solution.outcome.commit, True)


def _if_still_optimal(solution: Solution, now: Model, method: str) -> Mask | None:
    require_same_goal(solution.model, now)
    try:
        commit = transfer(solution, now)
    except BetimesError:  # The measurement has other states, so the plan cannot be shown optimal.
        return None
    ours = now.chain.follow(commit, now.reward)
    if (commit & ~now.chain.open & ours.visited).any():
        return None
    if method == "tight":
        return None if regret_of(ours, now.chain.solve(now.reward)) else commit
    paper = PaperTest.between(solution, now)
    if paper is None or len(paper.now.point.probabilities) != len(now.point.probabilities):
        return None
    slack = paper.certificate(now.point, now.chain).slack
    return commit if slack >= -rounding(now.loss) else None
