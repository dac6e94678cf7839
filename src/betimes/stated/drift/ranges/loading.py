"""How the shares of destinations become turns, for drift that moves the shares.

A case's route depends on its destination, but not on how many others go there. So the flow along
each turn is a sum of shares with fixed coefficients, none below 0, and a turn's probability is its
part of the flow out of its node.
"""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints, ratio, totals
from betimes.base.kernels import kernel
from betimes.solver.chain import Chain
from betimes.stated.models.model import Model
from betimes.stated.motions.demand import Demand, Trips


class Loading:
    """Network loading: turn probabilities as a function of the trips.

    `shares` has one entry for each listed pair of `origins` and `destinations` with a road.
    """

    def __init__(self, model: Model) -> None:
        assert model.expanded
        self._model, self._graph, each = model, model.expanded.graph, model.demand_flows
        graph, size = self._graph, len(model.statement.network.names)
        owner = np.arange(len(each)).repeat([len(one.destinations) for one in each])
        self.origins: Ints = np.array([one.source for one in each])[owner]
        self.destinations: Ints = np.concatenate([one.destinations for one in each])
        self.shares: Floats = np.concatenate([one.shares[one.destinations] for one in each])
        state = np.zeros(len(model.expanded.copies.node), np.int64)
        state[graph.node] = np.arange(len(graph.node))
        self._ends = state[owner * size + self.destinations]
        # All the cases at a source came by the choice of that source.
        came_by = np.concatenate([*(one.came_by for one in each), np.ones(len(each))])
        self._came_by = came_by[graph.parameter]

    def turns(self, shares: Floats) -> Floats:
        """The motion's probabilities. A node that no case gets to keeps today's."""
        flow, out = self._flows(shares)
        today = self._model.motion.probability[self._graph.parameter]
        return self._by_parameter(np.where(out > 0, ratio(flow, out), today))

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest of each probability, with the shares anywhere in between."""
        (least, least_out), (most, most_out) = self._flows(low), self._flows(high)
        small = ratio(least, least + np.maximum(most_out - most, 0))
        large = np.where(least_out > 0, ratio(most, most + np.maximum(least_out - least, 0)), 1.0)
        return self._by_parameter(np.minimum(small, large)), self._by_parameter(large)

    def gradient(self, shares: Floats, by_turn: Floats) -> Floats:
        """How an amount changes with each share, from how it does with each probability."""
        graph, (flow, out) = self._graph, self._flows(shares)
        slopes, size = by_turn[graph.parameter], len(graph.node)
        mean = totals(graph.sources, ratio(flow, out) * slopes, size)
        on_the_way, gains = np.zeros(size), ratio(slopes - mean[graph.sources], out)
        _gather(graph.sources, graph.targets, self._came_by, gains, on_the_way)
        return np.asarray((on_the_way - ratio(mean, self._passing(shares)))[self._ends])

    def demand(self, shares: Floats) -> Demand | Trips:
        """The problem's demand with other shares."""
        stated, each = self._model.statement.motion, []
        assert isinstance(stated, Demand | Trips)
        for one in stated.each if isinstance(stated, Trips) else [stated]:
            own, amounts = self.origins == one.source, one.shares.copy()
            amounts[self.destinations[own]] = shares[own]
            each.append(replace(one, shares=amounts))
        return Trips(tuple(each)) if isinstance(stated, Trips) else each[0]

    def _passing(self, shares: Floats) -> Floats:
        """For each state, the sum of the shares of the cases that get to it."""
        graph, size = self._graph, len(self._graph.node)
        ending, never = totals(self._ends, shares, size), np.full(size, np.inf)
        return Chain(graph.offsets, graph.targets, self._came_by, ending, never).chance

    def _flows(self, shares: Floats) -> tuple[Floats, Floats]:
        """The flow along each transition, and all that gets to its tail."""
        passing = self._passing(shares)
        return self._came_by * passing[self._graph.targets], passing[self._graph.sources]

    def _by_parameter(self, values: Floats) -> Floats:
        probabilities = self._model.motion.probability.copy()
        probabilities[self._graph.parameter] = values
        return probabilities


@kernel
def _gather(tails: Ints, heads: Ints, came_by: Floats, gains: Floats, sums: Floats) -> None:
    """For each state, the expected sum of the gains along a case's way to it."""
    for edge in range(len(tails)):
        sums[heads[edge]] += came_by[edge] * (sums[tails[edge]] + gains[edge])
