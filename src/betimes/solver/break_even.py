"""The rewards at which a plan stops being optimal.

A policy's value is a line in the reward, and the best value is the upper edge of all the lines. So
Newton's method finds exactly where the plan's line leaves that edge: cross it with a rival's, solve
there for a better rival, and repeat until there is none.
"""

import math
from dataclasses import dataclass

import numpy as np

from betimes.solver.chain import Chain, Outcome

NEARLY = 0.02

# The share of cases that a policy prepares for in time, and what it spends.
Line = tuple[float, float]


@dataclass(frozen=True)
class BreakEven:
    """The plan is optimal for rewards from `low` to `high`. Committing pays above `pays_above`.

    `high` is infinite if no reward is too large, and `pays_above` if no reward is large enough.
    """

    low: float
    high: float
    pays_above: float


def break_even(chain: Chain, plan: Outcome, reward: float) -> BreakEven:
    never = chain.follow(np.zeros(len(chain), bool), reward)
    hopeful = (never.reach > 0) & (never.chance > 0) & chain.open
    with np.errstate(over="ignore"):
        pays_above = float((chain.cost[hopeful] / never.chance[hopeful]).min(initial=math.inf))

    ours = _line(chain, plan)
    low = _crossing(ours, (0.0, 0.0), -1)
    high = _crossing(ours, _line(chain, chain.follow(chain.open, reward)), 1)
    if reward > 0:
        # Rivals that differ from the plan at one state start the search near its end.
        spending = chain.follow(plan.commit, 0.0).wait
        missing = (plan.wait - spending) / reward
        usable = (plan.reach > 0) & chain.open & (missing > 1e-6 * plan.chance)
        with np.errstate(over="ignore"):
            ties = (chain.cost - spending)[usable] / missing[usable]
        low = max(low, float(ties[plan.commit[usable]].max(initial=-math.inf)))
        high = min(high, float(ties[~plan.commit[usable]].min(initial=math.inf)))
    low, high = _refine(chain, ours, low, -1), _refine(chain, ours, high, 1)
    return BreakEven(min(max(low, 0.0), reward), max(high, reward), pays_above)


def nearly_optimal(chain: Chain, plan: Outcome, reward: float) -> tuple[float, float]:
    """The rewards between which the plan falls short of the best by at most NEARLY of that.

    That is where its line, raised by that share, lies above every other, so the same search finds
    it.
    """
    prepared, spent = _line(chain, plan)
    ours = prepared / (1 - NEARLY), spent / (1 - NEARLY)
    low = _crossing(ours, (0.0, 0.0), -1)
    high = _crossing(ours, _line(chain, chain.follow(chain.open, reward)), 1)
    return min(max(_refine(chain, ours, low, -1), 0.0), reward), max(
        _refine(chain, ours, high, 1), reward
    )


def _line(chain: Chain, outcome: Outcome) -> Line:
    stops = np.flatnonzero(outcome.stops)
    reach = outcome.reach[stops]
    return float(reach @ outcome.chance[stops]), float(reach @ chain.cost[stops])


def _crossing(ours: Line, rival: Line, direction: int) -> float:
    """The reward at which the rival overtakes, going up or down; infinite if it never does."""
    if direction * (rival[0] - ours[0]) <= 1e-12 * max(rival[0], ours[0]):
        return math.inf * direction
    return (rival[1] - ours[1]) / (rival[0] - ours[0])


def _refine(chain: Chain, ours: Line, reward: float, direction: int) -> float:
    while 0 < reward < math.inf:
        nearer = _crossing(ours, _line(chain, chain.solve(reward)), direction)
        if not direction * (reward - nearer) > 1e-12 * reward:
            break
        reward = nearer
    return reward
