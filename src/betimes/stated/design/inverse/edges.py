"""Vary the weights of the edges, by local search. Places where one can commit stay so, and no
others become so.

A lead is a minimum over ways, so the programme has two helpers for each node. One is *below* the
lead, as no edge offers a shortcut to it, and prices the policy's own commitments. The other is
*above*, as it is the length of today's shortest way, and prices those of its rivals.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints, ratio
from betimes.stated.design.inverse.programme import (
    Affine,
    Programme,
    Side,
    Space,
    due_today,
    finite,
    matrix,
)
from betimes.stated.design.inverse.search import Search
from betimes.stated.design.inverse.target import Candidate, Target
from betimes.stated.models.statement import Statement
from betimes.stated.motions.demand import Demand

# No lead shrinks or grows by more than this factor.
_EXTREME = 1e4
_PROBE_FACTORS = (0.5, 2.0, 0.1, 10.0, 0.001)


class EdgeSearch(Search):
    """Local search on the edge weights.

    Under demand, weights also steer the cases. The programme ignores that; the trials do not.
    """

    varied = "weights of the edges"

    def __init__(self, target: Target) -> None:
        self._statement = target.model.statement
        self._network = self._statement.network
        weights = self._network.weights
        super().__init__(target, weights, np.arange(len(weights)))
        self._leads = finite(target.model.node_leads)
        self._unit = float(np.median(self._leads[self._leads > 0]))

    def stated(self, z: Floats) -> Statement:
        return replace(self._statement, network=replace(self._network, weights=z))

    def trial(self, z: Floats) -> Candidate:
        if isinstance(self._statement.motion, Demand):
            return self.target.afresh(self.stated(z))
        return self.target.on(replace(self.target.model, statement=self.stated(z)))

    def name(self, index: int) -> str:
        network = self._network
        return f"the weight of {network.spell([network.tails[index], network.heads[index]])}"

    def stride(self, before: Floats, after: Floats) -> float:
        old, new = (finite(self.target.model.leads(z)) for z in (before, after))
        return float(ratio(abs(new - old), np.minimum(old, new)).max())

    def starts(self) -> Iterator[Floats]:
        while True:
            yield self.origin * self.random.lognormal(0, 1, len(self.origin))

    def probes(self) -> Iterator[Floats]:
        """The edges on the shortest ways from the failing decisions come first."""
        today, network = self.target.today, self._network
        exits = network.exits(self._statement.goal.nodes, self.origin, today.model.node_leads)
        failing = network.marks(today.model.layout.node[today.failing])
        for edge in np.argsort(-network.loads(exits, failing.astype(float)), kind="stable"):
            for factor in _PROBE_FACTORS if self.origin[edge] else ():
                probe = self.origin.copy()
                probe[edge] *= factor
                yield probe

    def programme(self, z: Floats, trial: Candidate, radius: float, stride: float) -> Programme:
        model, chain = trial.model, trial.model.chain
        leads, nodes = finite(model.node_leads), len(self._leads)
        below, above, width = len(z), len(z) + nodes, len(z) + 2 * nodes

        # A secant as wide as the likely move sees past the flat stretches of a table.
        spread = 1 + max(stride, 1e-6)
        states = np.flatnonzero(chain.open)
        node = model.layout.node[states]
        near, far = (model.costs(model.node_leads * by)[states] for by in (1 / spread, spread))
        slope = (far - near) / (leads[node] * (spread - 1 / spread))
        here, due = np.r_[z, leads, leads], Affine.fixed(due_today(model), width)

        def side(first: int) -> Side:
            slopes = matrix(states, first + node, slope, (len(chain), width))
            return Side(due, Affine.through(here, finite(chain.cost), slopes))

        need = Affine.fixed(trial.needs, width)
        space = self._space(z, model.node_leads, radius)
        return Programme(
            trial, trial.decisions, chain.probability, side(below), side(above), need, space
        )

    def _space(self, z: Floats, node_leads: Floats, radius: float) -> Space:
        network, goals, leads = self._network, self._statement.goal.nodes, finite(node_leads)
        below, above = len(z), len(z) + len(leads)

        def detours(edges: Ints, first: int) -> Affine:
            columns = np.r_[edges, first + network.heads[edges], first + network.tails[edges]]
            rows, signs = np.tile(np.arange(len(edges)), 3), np.repeat([1, 1, -1.0], len(edges))
            return Affine.linear(matrix(rows, columns, signs, (len(edges), above + len(leads))))

        exits = network.exits(goals, z, node_leads)
        usable = np.flatnonzero(network.passable(goals, z) + node_leads[network.heads] < np.inf)
        least = np.maximum(leads / (1 + radius), np.minimum(self._leads / _EXTREME, leads))
        most = np.minimum(leads * (1 + radius), np.maximum(self._leads * _EXTREME, leads))
        return Space(
            self.origin,
            np.r_[np.zeros(len(z)), least, least],
            np.r_[np.full(len(z), np.inf), most, np.where(leads > 0, np.inf, 0)],
            self._unit,
            zero=detours(exits[exits >= 0], above),
            not_negative=detours(usable, below),
        )
