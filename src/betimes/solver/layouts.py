"""The two shapes that compilers produce: a chain's states, and how parameters enter it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, owners, ratio, totals
from betimes.base.kernels import kernel
from betimes.base.topological import by_tail
from betimes.solver.chain import Chain, reachable


@dataclass(frozen=True, eq=False)
class Tree:
    """A chain whose states are histories, so that each has one parent.

    `node` is the node seen last, or -1 at a root where nothing is. An *ending* is one way for a
    case to finish: in `end_state`, with the probability of `end_route` times `end_factor`, and at
    the goal if `end_arrives`. Where `end_route` is -1, the factor is all of it. An arrival earns
    `end_worth` times the reward. `frozen` is the reason, if any, why the probabilities cannot
    drift.
    """

    parent: Ints
    node: Ints
    step: Ints
    end_state: Ints
    end_route: Ints
    end_factor: Floats
    end_arrives: Mask
    frozen: str = ""
    end_worth: Floats | float = 1.0

    @property
    def end_pays(self) -> Floats:
        """The share of the reward that each ending earns."""
        return np.asarray(self.end_arrives * self.end_worth)

    def at_par(self) -> "Tree":
        """The same layout without a schedule's reward curve."""
        return replace(self, end_worth=1.0)

    def chain(self, probabilities: Floats, cost: Floats) -> Chain:
        shares = self.shares(probabilities)
        mass = sum_up(self.parent, totals(self.end_state, shares, len(cost)))
        arriving = totals(self.end_state, shares * self.end_pays, len(cost))
        offsets, targets = self._children
        onward = ratio(mass[targets], mass[self.parent[targets]])
        return Chain(offsets, targets, onward, ratio(arriving, mass), cost)

    def shares(self, probabilities: Floats) -> Floats:
        """The probability of each ending, from that of each route."""
        return np.asarray(np.append(probabilities, 1.0)[self.end_route] * self.end_factor)

    def gradient(self, probabilities: Floats, losses: Floats) -> Floats:
        """How the expectation of the endings' `losses` changes with each probability."""
        return totals(self.end_route + 1, losses * self.end_factor, len(probabilities) + 1)[1:]

    def history(self, state: int) -> list[int]:
        nodes, parent, node = [], self.parent.data, self.node.data
        while state >= 0 and node[state] >= 0:
            nodes.append(node[state])
            state = parent[state]
        return nodes[::-1]

    @property
    def passage_count(self) -> int:
        return int(self.passage_offsets[-1])

    @cached_property
    def passages(self) -> tuple[Ints, Ints]:
        """Each ending paired with each state on the way to it."""
        states = np.empty(self.passage_count, np.int32)
        _climb(self.parent, self.end_state, states)
        return owners(self.passage_offsets), states

    @cached_property
    def passage_offsets(self) -> Ints:
        """Where each ending's passages begin. It has one for each state on the way to it."""
        depths = sum_down(self.parent, np.ones(len(self.parent)))
        return offsets_of(depths[self.end_state].astype(np.int64))

    @cached_property
    def _children(self) -> tuple[Ints, Ints]:
        offsets, order = by_tail(len(self.parent), self.parent[1:])
        return offsets.astype(np.uint32), np.arange(1, len(self.parent), dtype=np.uint32)[order]


@dataclass(frozen=True, eq=False)
class Graph:
    """A chain whose states are shared by many histories.

    `node` is -1 where nothing is seen or nothing may be decided. A transition has the probability
    of its `parameter` among the motion's, or where that is -1, its `fixed` one. `arrival` is above
    0 at the goal, where it is the share of the reward that falls due.
    """

    offsets: Ints
    targets: Ints
    parameter: Ints
    fixed: Floats
    arrival: Floats
    node: Ints
    step: Ints

    def chain(self, probabilities: Floats, cost: Floats) -> Chain:
        return Chain(self.offsets, self.targets, self.spread(probabilities), self.arrival, cost)

    def at_par(self) -> "Graph":
        """The same layout without a schedule's reward curve."""
        return replace(self, arrival=(self.arrival > 0).astype(float))

    def spread(self, probabilities: Floats) -> Floats:
        """One number for each transition, from one for each parameter."""
        return np.asarray(np.append(probabilities, 0.0)[self.parameter] + self.fixed)

    @cached_property
    def sources(self) -> Ints:
        return owners(self.offsets)

    def reachable(self) -> Mask:
        """The states that a case can get to, counting turns of probability 0."""
        return reachable(self.offsets, self.targets, np.ones(len(self.targets), bool))

    def with_transitions(self, kept: Mask) -> "Graph":
        return replace(
            self,
            offsets=offsets_of(kept)[self.offsets].astype(np.uint32),
            targets=self.targets[kept],
            parameter=self.parameter[kept],
            fixed=self.fixed[kept],
        )


Layout = Tree | Graph


def sum_up(parent: Ints, amounts: Floats) -> Floats:
    """For each state of a tree, the total over it and all below it."""
    sums = amounts.astype(np.float64)
    _sum_up(parent, sums)
    return sums


def sum_down(parent: Ints, amounts: Floats) -> Floats:
    """For each state of a tree, the total over it and all on the way to it."""
    sums = amounts.astype(np.float64)
    _sum_down(parent, sums)
    return sums


def first_marked(parent: Ints, marked: Mask) -> Ints:
    """For each state of a tree, the first marked state on the way to it, itself included, or -1."""
    first = np.where(marked, np.arange(len(parent), dtype=np.int32), np.int32(-1))
    _inherit(parent, first)
    return first


@kernel
def _sum_up(parent: Ints, sums: Floats) -> None:
    for state in range(len(parent) - 1, 0, -1):
        sums[parent[state]] += sums[state]


@kernel
def _inherit(parent: Ints, first: Ints) -> None:
    for state in range(1, len(parent)):
        if first[parent[state]] >= 0:
            first[state] = first[parent[state]]


@kernel
def _sum_down(parent: Ints, sums: Floats) -> None:
    for state in range(1, len(parent)):
        sums[state] += sums[parent[state]]


@kernel
def _climb(parent: Ints, ends: Ints, states: Ints) -> None:
    slot = 0
    for state in ends:
        while state >= 0:
            states[slot] = state
            slot += 1
            state = parent[state]
