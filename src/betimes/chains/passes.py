"""The backward and forward passes. `Chain` defines the arrays."""

import math

from betimes.arrays import Floats, Ints, Mask
from betimes.kernels import kernel

TIE = 1e-12

# How a policy gets to a state: not at all, only by steps of probability 0, or with cases.
UNREACHED, POSSIBLE, REACHED = 0, 1, 2

# Smaller probabilities become 0, since arithmetic on subnormal numbers is many times slower.
_TINY = 1e-290


@kernel
def backward(
    offsets: Ints,
    targets: Ints,
    probability: Floats,
    arrival: Floats,
    cost: Floats,
    reward: float,
    optimise: bool,
    commit: Mask,
    wait: Floats,
    loss: Floats,
    chance: Floats,
) -> None:
    """Algorithm 1 as a loss. Writes `commit` if `optimise` is set, and else obeys it."""
    state = len(cost)
    while state > 0:
        state -= 1
        ahead = arrival[state]
        later = reward * ahead
        for edge in range(offsets[state], offsets[state + 1]):
            target = targets[edge]
            later += probability[edge] * loss[target]
            ahead += probability[edge] * chance[target]
        if ahead < _TINY:
            ahead = 0.0
            if later < _TINY:
                later = 0.0
        now = cost[state]
        if optimise:
            commit[state] = now <= later * (1 + TIE)
        loss[state] = now if commit[state] else later
        wait[state] = later
        chance[state] = ahead


@kernel
def forward(
    offsets: Ints,
    targets: Ints,
    probability: Floats,
    cost: Floats,
    wait: Floats,
    optimise: bool,
    commit: Mask,
    reach: Floats,
    status: Ints,
) -> tuple[float, int, int]:
    """Algorithm 2. Returns the margin, the state that sets it, and how many states commit."""
    margin, closest, commits = math.inf, -1, 0
    reach[0] = 1.0
    status[0] = REACHED
    for state in range(len(cost)):
        how = status[state]
        if how == UNREACHED:
            continue
        share = reach[state]
        if cost[state] < math.inf:
            gap = share * abs(cost[state] - wait[state])
            if gap < margin:
                margin, closest = gap, state
        if commit[state]:
            if how == REACHED or not optimise:
                commits += 1
                continue
            commit[state] = False
        if share < _TINY:
            share = 0.0
        for edge in range(offsets[state], offsets[state + 1]):
            target = targets[edge]
            reach[target] += share * probability[edge]
            if how == REACHED and probability[edge] > 0:
                status[target] = REACHED
            elif status[target] == UNREACHED:
                status[target] = POSSIBLE
    return margin, closest, commits
