"""The chain: what every kind of motion compiles to, and the one solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, owners, totals
from betimes.base.errors import BetimesError
from betimes.base.topological import by_tail, find_cycle, topological_order
from betimes.files.documents import number
from betimes.solver import passes


@dataclass(frozen=True, eq=False)
class Outcome:
    """A policy's evaluation on a chain: its value, and arrays of shape (states,).

    `loss` is what `value` lacks of being ready for every arrival at no cost. `wait` is the expected
    loss of waiting, `chance` that of the goal, and `reach` the share of cases that get to the state
    uncommitted. `visited` counts steps of probability 0 as well. `closest` is the state that sets
    the margin, or -1.
    """

    value: float
    loss: float
    margin: float
    closest: int
    commit: Mask
    wait: Floats
    chance: Floats
    reach: Floats
    visited: Mask

    @property
    def stops(self) -> Mask:
        """The states at which a case can first be committed to."""
        return self.commit & self.visited


@dataclass(frozen=True, eq=False)
class Chain:
    """An acyclic Markov chain with a stopping cost in each state, as compressed sparse rows. States
    are in topological order, and cases start in state 0.

    From state x a case moves to `targets[e]` with `probability[e]`, for e from `offsets[x]` up to
    `offsets[x + 1]`. With `arrival[x]` it counts as at the goal, and otherwise it ends elsewhere.
    `cost[x]` is infinite where x is not open.
    """

    offsets: Ints
    targets: Ints
    probability: Floats
    arrival: Floats | Mask
    cost: Floats

    def __len__(self) -> int:
        return len(self.cost)

    @cached_property
    def sources(self) -> Ints:
        return owners(self.offsets)

    @property
    def open(self) -> Mask:
        return self.cost < np.inf

    def with_cost(self, cost: Floats) -> "Chain":
        """The same moves, and so the same chances, which are not found again."""
        other = replace(self, cost=cost)
        vars(other).update(chance=self.chance, _reached=self._reached)
        return other

    def among(self, kept: Ints) -> "Chain":
        """Only these states, in order and with the first. A case that leaves them is never
        committed to.
        """
        state = np.full(len(self), -1)
        state[kept] = np.arange(len(kept))
        sources, targets = state[self.sources], state[self.targets]
        stays, leaves = (sources >= 0) & (targets >= 0), (sources >= 0) & (targets < 0)
        lost = self.probability[leaves] * self.chance[self.targets[leaves]]
        return Chain(
            _narrow(offsets_of(np.bincount(sources[stays], minlength=len(kept)))),
            _narrow(targets[stays]),
            self.probability[stays],
            self.arrival[kept] + totals(sources[leaves], lost, len(kept)),
            self.cost[kept],
        )

    def solve(self, reward: float) -> Outcome:
        """The optimal policy, its value and its margin."""
        return self._run(reward, np.empty(len(self), bool), optimise=True)

    def follow(self, commit: Mask, reward: float) -> Outcome:
        """What the policy earns that commits at the first open state marked in `commit`."""
        return self._run(reward, commit & self.open, optimise=False)

    @cached_property
    def chance(self) -> Floats:
        """The probability of the goal from each state: the loss of never committing, per reward."""
        return self._waits(1.0, np.zeros(len(self), bool), optimise=False)

    @cached_property
    def _reached(self) -> Mask | None:
        """The states that some case reaches, if a probability is 0. The others wait."""
        if self.probability.all():
            return None
        return reachable(self.offsets, self.targets, self.probability > 0)

    def _waits(self, reward: float, commit: Mask, optimise: bool) -> Floats:
        wait = np.empty(len(self))
        moves = (self.offsets, self.targets, self.probability)
        passes.backward(*moves, self.arrival, self.cost, float(reward), optimise, commit, wait)
        return wait

    def _run(self, reward: float, commit: Mask, optimise: bool) -> Outcome:
        wait = self._waits(reward, commit, optimise)
        if optimise and self._reached is not None:
            commit &= self._reached
        loss = float(self.cost[0] if commit[0] else wait[0])
        value = float(reward * self.chance[0] - loss)
        reach, visited = np.zeros(len(self)), np.zeros(len(self), bool)
        moves = (self.offsets, self.targets, self.probability)
        margin, closest, commits = passes.forward(*moves, self.cost, wait, commit, reach, visited)
        if not commits or (optimise and value < 1e-14 * loss):
            value = 0.0
        return Outcome(value, loss, margin, closest, commit, wait, self.chance, reach, visited)


def reachable(offsets: Ints, targets: Ints, usable: Mask) -> Mask:
    """The states that the usable transitions lead to from state 0."""
    reached = np.zeros(len(offsets) - 1, bool)
    passes.mark(offsets, targets, usable, reached)
    return reached


def sort_states(
    size: int, tails: Ints, heads: Ints, start: int
) -> tuple[Ints | slice, Ints | slice, Ints, Ints]:
    """Put a graph in a chain's order, from `start` on.

    Returns the node of each state, the edge of each transition, the offsets and the targets.
    """
    if start == 0 and (heads > tails).all():
        offsets, edges = by_tail(size, tails)
        return slice(None), edges, _narrow(offsets), _narrow(heads[edges])
    order = topological_order(size, tails, heads, start)
    if len(order) < size:
        cycle = " → ".join(map(str, find_cycle(size, tails, heads)[:20]))
        raise BetimesError(f"the edges form a cycle: {cycle}")
    order = order[int(np.argmax(order == start)) :]
    state = np.full(size, -1, np.int32)
    state[order] = np.arange(len(order), dtype=np.int32)
    sources = state[tails]
    kept = np.flatnonzero(sources >= 0) if len(order) < size else slice(None)
    offsets, edges = by_tail(len(order), sources[kept])
    edges = edges if isinstance(kept, slice) else kept[edges]
    return order, edges, _narrow(offsets), _narrow(state[heads[edges]])


def chain_from_edges(
    tails: ArrayLike,
    heads: ArrayLike,
    probability: ArrayLike,
    cost: ArrayLike,
    goal: ArrayLike,
    start: int = 0,
) -> tuple[Chain, Ints | slice]:
    """Check a user's arrays and build their chain. Also returns the node of each state."""
    costs, shares = _floats(cost, "cost"), _floats(probability, "probability")
    size = len(costs)
    sources, targets = _indices(tails, "tails", size), _indices(heads, "heads", size)
    if not len(sources) == len(targets) == len(shares):
        raise BetimesError("tails, heads and probability must have the same length")
    leaving = totals(sources, shares, size)
    if leaving.max(initial=0) > 1 + 1e-9:
        node = int(leaving.argmax())
        raise BetimesError(f"probability: those from node {node} sum to {leaving[node]:.10g}")
    goals = _indices(np.atleast_1d(goal), "goal", size)
    leaves_goal = leaving[goals].any()
    del leaving
    arrival = np.zeros(size, bool)
    arrival[goals] = True
    if leaves_goal:
        onward = ~arrival[sources]
        sources, targets, shares = sources[onward], targets[onward], shares[onward]
    first = int(_indices([start], "start", size)[0])
    nodes, edges, offsets, targets = sort_states(size, sources, targets, first)
    costs = costs.copy()
    costs[goals] = np.inf
    return Chain(offsets, targets, shares[edges], arrival[nodes], costs[nodes]), nodes


def _narrow(indices: Ints) -> Ints:
    # Unsigned, so that compiled code need not allow for indices that count from the end.
    return indices.astype(np.int32, copy=False).view(np.uint32)


def _floats(values: Any, place: str) -> Floats:
    try:
        array = np.ascontiguousarray(values, np.float64)
    except (TypeError, ValueError):
        raise BetimesError(f"{place}: expected an array of numbers") from None
    if array.ndim != 1:
        raise BetimesError(f"{place}: expected an array of one dimension")
    if not array.min(initial=0) >= 0:
        entry = int(np.argmin(array >= 0))
        number(array[entry], f"{place}[{entry}]")
    return array


def _indices(values: Any, place: str, size: int) -> Ints:
    array = np.asarray(values)
    if array.ndim != 1 or (len(array) and array.dtype.kind not in "iu"):
        raise BetimesError(f"{place}: expected an array of whole numbers")
    if len(array) and (array.min() < 0 or array.max() >= size):
        raise BetimesError(f"{place}: a node is outside 0 … {size - 1}, the entries of cost")
    return np.ascontiguousarray(array, np.int32)
