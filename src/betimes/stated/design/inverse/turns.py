"""Vary the probabilities of turns, by local search.

The parameters are the turns, and then the chance to end at each node that has both turns and an
end. Those of one node sum to 1.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Mask, ratio, totals
from betimes.solver.chain import Chain, Outcome
from betimes.solver.layouts import Graph
from betimes.stated.design.inverse.programme import (
    Affine,
    Programme,
    Side,
    Space,
    due_today,
    finite,
    matrix,
    stacked,
)
from betimes.stated.design.inverse.search import Search
from betimes.stated.design.inverse.target import Candidate, Target
from betimes.stated.models.statement import Statement
from betimes.stated.motions.turns import Turns

_NUDGE = 1e-7


class TurnSearch(Search):
    varied = "probabilities of the turns"

    def __init__(self, target: Target, turns: Turns) -> None:
        self._turns, self._network = turns, target.model.statement.network
        self._size = len(self._network.names)
        ends = np.intersect1d(turns.ends, turns.tails)
        left = np.maximum(1 - totals(turns.tails, turns.probability, self._size), 0)
        self._node = np.r_[turns.tails, ends]
        super().__init__(target, np.r_[turns.probability, left[ends]], self._node)

    def stated(self, z: Floats) -> Statement:
        return replace(self.target.model.statement, motion=self._moved(z))

    def trial(self, z: Floats) -> Candidate:
        model = self.target.model
        if isinstance(model.layout, Graph):
            return self.target.on(replace(model, statement=self.stated(z), motion=self._moved(z)))
        return self.target.afresh(self.stated(z))

    def name(self, index: int) -> str:
        network, node = self._network, self._node[index]
        if index < len(self._turns.heads):
            return f"the turn {network.spell([node, self._turns.heads[index]])}"
        return f"the chance to end at {network.spoken(network.names[node])}"

    def stride(self, before: Floats, after: Floats) -> float:
        return 2 * float(abs(after - before).max())

    def starts(self) -> Iterator[Floats]:
        """A decision that no case gets to cannot be wrong, so some starts shut turns."""
        today, size = self.target.today, len(self.origin)
        heads = np.r_[self._turns.heads, np.full(size - len(self._turns.heads), -1)]
        failing = today.model.layout.node[today.failing]
        yield self._scaled(self.origin * ~np.isin(heads, failing))
        if len(failing) > 1:
            yield self._scaled(self.origin * (heads != failing[0]))
        while True:
            yield self._scaled(self.random.exponential(size=size))
            yield self._scaled(self.origin * (self.random.random(size) < 0.6))

    def probes(self) -> Iterator[Floats]:
        for index, node in enumerate(self._node):
            itself = np.arange(len(self._node)) == index
            yield self._scaled(self.origin * ~itself)
            yield np.where(self._node == node, itself, self.origin)

    def programme(self, z: Floats, trial: Candidate, radius: float, stride: float) -> Programme:
        low, high = np.maximum(z - radius / 2, 0), np.minimum(z + radius / 2, 1)
        if isinstance(trial.model.layout, Graph):
            return self._on_graph(z, trial, trial.model.layout, low, high)
        return self._by_differences(z, trial, low, high)

    def _on_graph(
        self, z: Floats, trial: Candidate, graph: Graph, low: Floats, high: Floats
    ) -> Programme:
        """The helpers are the reach of each state, on which a margin's need depends."""
        chain, ours, size = trial.model.chain, trial.ours, len(trial.model.chain)
        turning = graph.parameter >= 0
        sources, targets = graph.sources[turning], graph.targets[turning].astype(np.int64)
        turn, shape = graph.parameter[turning], (size, len(z) + size)
        here, states = np.r_[z, ours.reach], np.arange(size)
        cost = Affine.fixed(finite(chain.cost), shape[1])

        def side(outcome: Outcome) -> Side:
            slope = matrix(sources, turn, _losses(chain, outcome)[targets], shape)
            return Side(Affine.through(here, due_today(trial.model), slope), cost)

        waits = ~ours.commit[graph.sources]
        inflow = matrix(targets, turn, (ours.reach * ~ours.commit)[sources], shape)
        inflow += matrix(
            graph.targets.astype(np.int64), len(z) + graph.sources, chain.probability * waits, shape
        )
        inflow -= matrix(states, len(z) + states, 1.0, shape)
        balance = Affine.through(here, np.zeros(size), inflow)

        # No choice gains more than the reward or its cost, so less reach cannot give the margin.
        reach = np.maximum(ours.reach, ratio(np.full(size, trial.margin), _stakes(trial)))
        need = ratio(np.full(size, trial.margin), reach)
        slope = matrix(states, len(z) + states, -ratio(need, reach), shape)

        if not trial.margin:
            high[turn[self._kept_shut(trial, graph)[turning]]] = 0
        free = np.full(size, np.inf)
        zero = stacked([self._sums(z, shape[1]), balance])
        space = Space(self.origin, np.r_[low, -free], np.r_[high, free], zero=zero)
        sides = side(ours), side(trial.best)
        needs = Affine.through(np.r_[z, reach], need, slope)
        return Programme(trial, trial.decisions, chain.probability, *sides, needs, space)

    def _kept_shut(self, trial: Candidate, graph: Graph) -> Mask:
        """The transitions of probability 0 that would lead cases on to a wrong decision."""
        chain, ours = trial.model.chain, trial.ours
        best = np.minimum(chain.cost, trial.best.wait)
        wrong = (_losses(chain, ours) > best * (1 + 1e-9)) & (ours.reach == 0)
        leaving = (ours.reach > 0) & ~ours.commit
        return np.asarray((chain.probability == 0) & leaving[graph.sources] & wrong[graph.targets])

    def _by_differences(self, z: Floats, trial: Candidate, low: Floats, high: Floats) -> Programme:
        """For a tree of sightings, whose every number depends on many turns."""
        chain, reward = trial.model.chain, trial.model.reward
        losses = [_losses(chain, outcome) for outcome in (trial.ours, trial.best)]

        def amounts(of: Chain) -> Floats:
            later = [totals(of.sources, of.probability * x[of.targets], len(of)) for x in losses]
            return np.vstack([reward * of.arrival + np.array(later), finite(of.cost)])

        now, slopes = amounts(chain), []
        for index, node in enumerate(self._node):
            nudged = np.where(self._node == node, z * (1 - _NUDGE), z)
            nudged[index] += _NUDGE
            slopes.append((amounts(self.trial(nudged).model.chain) - now) / _NUDGE)
        own, best, cost = np.stack(slopes, axis=-1)
        costs = Affine.through(z, now[-1], cost)
        sides = [Side(Affine.through(z, due_today(trial.model), x), costs) for x in (own, best)]
        need = Affine.fixed(np.minimum(trial.needs, _stakes(trial)), len(z))
        space = Space(self.origin, low, high, zero=self._sums(z, len(z)))
        return Programme(trial, trial.decisions, chain.probability, sides[0], sides[1], need, space)

    def _sums(self, z: Floats, width: int) -> Affine:
        """What each node's parameters add to their sum."""
        members = matrix(self._node, np.arange(len(z)), 1.0, (self._size, width))
        return Affine(-totals(self._node, self.origin, self._size), members)

    def _scaled(self, odds: Floats) -> Floats:
        """Probabilities in those ratios. A node that has none keeps its own."""
        sums = totals(self._node, odds, self._size)[self._node]
        changed = totals(self._node, odds != self.origin, self._size)[self._node] > 0
        return np.where((sums > 0) & changed, ratio(odds, sums), self.origin)

    def _moved(self, z: Floats) -> Turns:
        return self._turns.moved(z[: len(self._turns.heads)])


def _losses(chain: Chain, outcome: Outcome) -> Floats:
    return np.where(outcome.commit, chain.cost, outcome.wait)


def _stakes(trial: Candidate) -> Floats:
    chain = trial.model.chain
    return np.maximum(finite(chain.cost), trial.model.reward)
