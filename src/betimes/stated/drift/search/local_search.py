"""Raise the regret by making short ways all quick or all slow, one at a time.

A slope sees only today's shortest ways. A move can open another, for our cases and not the rival's.
"""

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, owners, ratio
from betimes.base.topological import by_tail
from betimes.solver.chain import Chain
from betimes.stated.drift.ranges.outward import outward
from betimes.stated.drift.ranges.rates import Range
from betimes.stated.drift.search.best_response import least_weights
from betimes.stated.drift.search.incremental import IncrementalRegret, try_moves
from betimes.stated.models.model import Model

_KNOTS = 17
_LONGEST_MOVE = 8
_MOVES_PER_NODE, _MOST_MOVES = 5, 10_000
_MOST_WAYS = 60


class LocalSearch:
    """Hill climbing on the edge weights, to raise the regret.

    For the `chain` among the `kept` states, with its probabilities and the `reward` held still.

    Only edges toward the goal move, and costs are interpolated, so its answers are only guesses.
    """

    def __init__(
        self, model: Model, box: Range, kept: Ints, chain: Chain, commit: Mask, reward: float
    ) -> None:
        self._model, self._box, self._chain, self._reward = model, box, chain, reward
        self._node, self._step = model.layout.node[kept], model.layout.step[kept]
        ours, ways = chain.follow(commit, reward), outward(model)
        self._paid = ours.reach * ours.stops
        tails = owners(ways.offsets)
        is_inward = ways.heads < tails
        self._order, self._edges = ways.order, ways.edges[is_inward]
        self._tails, self._heads = tails[is_inward], ways.heads[is_inward]
        self._low, high = least_weights(box), box.high.weights
        self._spread = (high - self._low)[self._edges]

        last, node = len(ways.order) + len(chain) - 1, self._node
        rank, priced = np.where(chain.open, ways.rank[node], -1), np.flatnonzero(chain.open)
        cells = np.concatenate([self._tails, last - chain.sources])
        inputs = np.concatenate([self._heads, last - chain.targets.astype(np.int64)])
        offsets, by_cell = by_tail(last + 1, cells)
        reader_offsets, by_input = by_tail(last + 1, np.concatenate([inputs, rank[priced]]))
        readers = np.concatenate([cells, last - priced])[by_input]
        near, far = (np.where(chain.open, model.leads(x)[node], 0) for x in (self._low, high))
        cost, knots = model.statement.goal.cost, np.linspace(near, far, _KNOTS)
        costs = np.stack([cost.at(leads, self._step) for leads in knots], 1)
        density = ratio(np.full(len(chain), _KNOTS - 1), far - near)
        rows = rank, reward * chain.arrival, self._paid, costs, near, density
        self._circuit = IncrementalRegret(
            offsets.astype(np.uint32),
            inputs[by_cell].astype(np.uint32),
            np.concatenate([self._low[self._edges], chain.probability])[by_cell],
            self._spread,
            reader_offsets.astype(np.uint32),
            readers.astype(np.uint32),
            *(np.ascontiguousarray(row[::-1]) for row in rows),
        )

    def one_quick_way(self, random: np.random.Generator) -> Floats:
        """All edges slow but those of one way from a commitment: the best of some random ones."""
        model = self._model
        network = self._model.statement.network
        goal = self._model.statement.goal
        low, high, stops = self._low, self._box.high.weights, np.flatnonzero(self._paid)
        if not len(stops):
            return high
        most, best, paid = -np.inf, high, self._paid[stops]
        count = min(len(self._order), _MOST_WAYS)
        for start in random.choice(self._node[stops], count, p=paid / paid.sum()):
            shaken = low + (high - low) * random.random(len(low)) * random.choice([1, 3])
            exits = network.exits(goal.nodes, shaken, model.leads(shaken))
            is_used = network.loads(exits, (np.arange(len(exits)) == start).astype(float)) > 0
            weights = np.where(is_used, low, high)
            cost = goal.cost.at(np.append(model.leads(weights), np.inf)[self._node], self._step)
            regret = (
                float(paid @ cost[stops]) - self._chain.with_cost(cost).solve(self._reward).loss
            )
            if regret > most:
                most, best = regret, weights
        return best

    def improved(self, weights: Floats, random: np.random.Generator) -> Floats:
        """Other weights in range, after some random moves."""
        if not len(self._edges):
            return weights
        leads, low = self._model.leads(weights)[self._order], self._low[self._edges]
        # One place for all of a node's edges can give it the lead that it has.
        place, needed = np.zeros(len(leads)), leads[self._tails] - leads[self._heads] - low
        np.maximum.at(place, self._tails, np.minimum(ratio(needed, self._spread), 1))
        moves = min(_MOVES_PER_NODE * len(leads), _MOST_MOVES)
        try_moves(self._circuit, place, *self._walks(moves, random))
        moved = self._box.high.weights.copy()
        moved[self._edges] = low + self._spread * place[self._tails]
        return np.minimum(moved, self._box.high.weights)

    def _walks(self, count: int, random: np.random.Generator) -> tuple[Ints, Ints]:
        """Where each random walk toward the goal starts, among the nodes of them all."""
        exits = np.bincount(self._tails, minlength=len(self._order))
        firsts, sizes = offsets_of(exits), np.minimum(random.geometric(0.55, count), _LONGEST_MOVE)
        starts = offsets_of(sizes)
        nodes, at = np.empty(starts[-1], np.int64), random.choice(np.flatnonzero(exits), count)
        for step in range(_LONGEST_MOVE):
            nodes[starts[:-1][sizes > step] + step] = at[sizes > step]
            onward = self._heads[firsts[at] + random.integers(exits[at])]
            at = np.where(exits[onward] > 0, onward, at)
        return starts, nodes
