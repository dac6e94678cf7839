"""The rewards, or the factors on the cost, at which the policy is optimal.

Fix what follows a decision. Then waiting there loses `reward · missed + factor · spent`, a line in
either number, so the decision bounds that number on one side. Such bounds hold whatever is fixed.
Go to the nearest number within them, solve there for the best way on, and repeat until the number
stays. This is Newton's method on a concave, piecewise linear function, and it ends exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.solver.chain import Chain
from betimes.solver.ties import rounding
from betimes.stated.design.inverse.target import Candidate


@dataclass(frozen=True)
class Interval:
    """An interval of rewards or cost factors.

    Bounds, each with the decision that sets it, or -1. No number suits one with `low` = ∞.
    """

    low: float = 0.0
    high: float = math.inf
    low_by: int = -1
    high_by: int = -1

    @property
    def is_empty(self) -> bool:
        return self.low == math.inf or self.low > self.high + rounding(abs(self.high))

    @property
    def obstacles(self) -> list[int]:
        """The one or two decisions that leave it empty."""
        if self.low == math.inf:
            return [self.low_by]
        return [self.high_by] if self.high < 0 else [self.low_by, self.high_by]

    def nearest(self, number: float) -> float:
        return max(min(number, self.high), self.low)

    def narrowed(self, states: list[int], slope: Floats, least: Floats) -> "Interval":
        """With `slope · number ≥ least` at each of the states."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            lows = np.where((slope >= 0) & (least > 0), least / abs(slope), 0.0)
            highs = np.where(slope < 0, least / slope + 0.0, np.inf)
        found = self
        if lows.max(initial=0) > self.low:
            found = replace(found, low=float(lows.max()), low_by=states[lows.argmax()])
        if highs.min(initial=np.inf) < self.high:
            found = replace(found, high=float(highs.min()), high_by=states[highs.argmin()])
        return found


def rewards(trial: Candidate) -> Interval:
    """The rewards at which the policy is optimal.

    Only waiting limits a reward from above, and what follows that is the policy's own. So the
    search for the low end finds the high end too.
    """
    chain, lines = trial.model.chain, _Lines(trial)

    def narrow(found: Interval, reward: float) -> Interval:
        by_reward, by_factor = lines.gaps(chain.solve(reward).commit)
        return found.narrowed(lines.states, by_reward, lines.needs - by_factor)

    return _search(narrow, 0.0)


def factors(trial: Candidate, start: float) -> Interval:
    """Bounds on a factor for all costs. Only the end that is nearest to `start` is tight."""
    chain, reward, lines = trial.model.chain, trial.model.reward, _Lines(trial)

    def narrow(found: Interval, factor: float) -> Interval:
        cost = chain.cost.copy()
        with np.errstate(over="ignore"):
            cost[chain.open] *= factor
        by_reward, by_factor = lines.gaps(replace(chain, cost=cost).solve(reward).commit)
        return found.narrowed(lines.states, by_factor, lines.needs - reward * by_reward)

    return _search(narrow, start)


def _search(narrow: Callable[[Interval, float], Interval], start: float) -> Interval:
    found, number = Interval(), start
    while True:
        found = narrow(found, number)
        if found.is_empty or found.nearest(start) == number:
            return found
        number = found.nearest(start)


class _Lines:
    """By how much the policy's choice beats the other, for each case at each decision."""

    def __init__(self, trial: Candidate) -> None:
        self._chain, self._at = trial.model.chain, trial.decisions
        self._commits = trial.ours.commit[self._at]
        self._ours = self._waiting(trial.ours.commit)
        self.states: list[int] = np.flatnonzero(self._at).tolist()
        self.needs = trial.needs[self._at]

    def gaps(self, rival: Mask) -> tuple[Floats, Floats]:
        """The parts that grow with the reward and with the costs, if `rival` is the way on."""
        missed, spent = np.where(self._commits, self._waiting(rival), self._ours)
        cost, sign = self._chain.cost[self._at], np.where(self._commits, 1.0, -1.0)
        dearer = np.where(abs(spent - cost) > 0.1 * rounding(1.0) * cost, spent - cost, 0.0)
        return sign * missed, sign * dearer

    def _waiting(self, commit: Mask) -> Floats:
        chain = self._chain
        free: Chain = replace(chain, cost=np.where(chain.open, 0.0, np.inf))
        return np.array([free.follow(commit, 1.0).wait, chain.follow(commit, 0.0).wait])[
            :, self._at
        ]
