"""Vary the reward. This is exact."""

import math
from dataclasses import replace

from betimes.designing.inverse import intervals
from betimes.designing.inverse.finding import Change, Finding
from betimes.designing.inverse.target import Target
from betimes.words import figure


def vary_reward(target: Target) -> Finding:
    today, statement = target.today, target.model.statement
    found, old = intervals.rewards(today), statement.goal.reward
    low, high = found.low, max(found.low, found.high)
    if today.holds:
        # The rounding that `evaluate` forgives can leave the reward just outside.
        low, high = (old, old) if found.is_empty else (min(low, old), max(high, old))
    elif found.is_empty:
        obstacles = [today.choice(state) for state in found.obstacles]
        remarks = []
        if len(obstacles) == 2:
            remarks.append(
                f"The first needs a reward of at least {figure(found.low)}, and the second one of "
                f"at most {figure(found.high)}."
            )
        return Finding("reward", True, obstacles=obstacles, remarks=remarks)
    new = min(max(old, low), high)
    return Finding(
        "reward",
        True,
        replace(statement, goal=replace(statement.goal, reward=new)),
        [Change("the reward", old, new)] if new != old else [],
        remarks=[f"That holds {_spoken(low, high)}."],
        rewards=(low, high),
    )


def _spoken(low: float, high: float) -> str:
    if high == math.inf:
        return f"for any reward from {figure(low)} up" if low else "for any reward"
    if math.isclose(low, high):
        return "for no other reward"
    return f"for rewards from {figure(low)} to {figure(high)}"
