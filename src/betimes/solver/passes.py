"""The backward and forward passes over a `Chain` of n states and m transitions.

    offsets       n + 1   the transitions of state x are offsets[x] … offsets[x + 1] − 1
    targets       m       where each leads: always to a later state
    probability   m       P(x, y)
    arrival       n       the share of the reward that falls due in x
    cost          n       of committing in x; infinite where x is not open

A state's loss is what it gives up against being ready for every arrival at no cost:

    wait(x) = reward · arrival(x) + Σ P(x, y) · loss(y)
    loss(x) = min(cost(x), wait(x))
"""

import math

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.kernels import kernel

TIE = 1e-12


@kernel
def backward(
    offsets: Ints,
    targets: Ints,
    probability: Floats,
    arrival: Floats | Mask,
    cost: Floats,
    reward: float,
    optimise: bool,
    commit: Mask,
    wait: Floats,
) -> None:
    """Fill `wait` from the last state to the first (the paper's Algorithm 1).

    With `optimise` it marks in `commit` the states where cost ≤ wait. Without, it takes the loss of
    a state marked there to be its cost, and of any other its wait.
    """
    # The next state's loss is kept at hand, since reading back what was just written is slow.
    next_loss, first = 0.0, offsets[len(cost)]
    for state in range(len(cost) - 1, -1, -1):
        first, end = offsets[state], first
        later, to_next = reward * arrival[state], 0.0
        edge = first
        while edge < end:
            target = targets[edge]
            if target == state + 1:
                to_next += probability[edge]
            elif optimise:
                later += probability[edge] * min(cost[target], wait[target])
            else:
                later += probability[edge] * (cost[target] if commit[target] else wait[target])
            edge += 1
        later += to_next * next_loss
        wait[state] = later
        if optimise:
            commit[state] = cost[state] <= later * (1 + TIE)
            next_loss = min(cost[state], later)
        else:
            next_loss = cost[state] if commit[state] else later


@kernel
def forward(
    offsets: Ints,
    targets: Ints,
    probability: Floats,
    cost: Floats,
    wait: Floats,
    commit: Mask,
    reach: Floats,
    visited: Mask,
) -> tuple[float, int, int]:
    """Fill `reach`, the share of cases that get to each state uncommitted (Algorithm 2).

    Returns the margin, min reach(x) · |cost(x) − wait(x)|, the state that sets it, and how many of
    the visited states commit.
    """
    margin, closest, commits = math.inf, -1, 0
    visited[0], passed_on = True, 1.0
    for state in range(len(cost)):
        if not visited[state]:
            continue
        share, passed_on = reach[state] + passed_on, 0.0
        reach[state] = share
        # Where the state is not open, the gap is infinite or NaN, and so not the least.
        gap = share * abs(cost[state] - wait[state])
        if gap < margin:
            margin, closest = gap, state
        commits += commit[state]
        edge, end = offsets[state], offsets[state + 1]
        if edge == end or commit[state]:
            continue
        while edge < end:
            target = targets[edge]
            if target == state + 1:
                passed_on += share * probability[edge]
            else:
                reach[target] += share * probability[edge]
            visited[target] = True
            edge += 1
    return margin, closest, commits


@kernel
def mark(offsets: Ints, targets: Ints, usable: Mask, reached: Mask) -> None:
    reached[0] = True
    for state in range(len(reached)):
        if reached[state]:
            for edge in range(offsets[state], offsets[state + 1]):
                reached[targets[edge]] |= usable[edge]
