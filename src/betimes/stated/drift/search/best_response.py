"""Search a range for parameters at which a policy really is beaten."""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Mask, ratio, totals
from betimes.solver.chain import Chain, Outcome
from betimes.solver.layouts import Tree, first_marked
from betimes.solver.ties import regret_of
from betimes.stated.drift.ranges.rates import Range
from betimes.stated.models.model import Model, Point
from betimes.stated.models.report_tree import ReportTree
from betimes.stated.models.simplex import Simplex

_ROUNDS = 4
_POLISH_STATES = 20_000


class BestResponse:
    """Maximises regret by alternating best responses: parameters, then rival, and so on."""

    def __init__(self, model: Model, commit: Mask, simplex: Simplex) -> None:
        self._model, self._commit, self._simplex = model, commit, simplex
        self._last = model.point, model.chain

    def chain_at(self, point: Point) -> Chain:
        """The chain at these parameters, reusing what has not changed since the last call."""
        (before, chain), model = self._last, self._model
        if model.statement.false_reports:  # The costs move with the probabilities too.
            return model.chain_at(point)
        if point.weights is not before.weights:
            chain = chain.with_cost(model.costs(model.leads(point.weights)))
        if point.probabilities is not before.probabilities:
            chain = model.layout.chain(point.probabilities, chain.cost)
        self._last = point, chain
        return chain

    def regret(self, point: Point) -> tuple[float, Mask]:
        """The true regret, and the best other policy."""
        chain = self.chain_at(point)
        best = chain.solve(point.reward)
        regret = regret_of(chain.follow(self._commit, point.reward), best)
        rival = best.commit
        if not regret and best.closest >= 0:
            rival[best.closest] ^= True
        return regret, rival

    def middle(self, box: Range) -> Point:
        low, high = box.low.probabilities, box.high.probabilities
        return Point(
            (box.low.weights + box.high.weights) / 2,
            self._simplex.repair((low + high) / 2, low, high),
            (box.low.reward + box.high.reward) / 2,
        )

    def attack(self, box: Range, rival: Mask, enough: float) -> tuple[float, Point]:
        """The greatest regret found and where. The search ends once that is above `enough`."""
        point = self.middle(box)
        most, worst = -np.inf, point
        for round_ in range(_ROUNDS):
            before, point = point, self.favour(box, point, rival)
            if round_ > 1 and _same(before, point):
                break
            regret, other = self.regret(point)
            if regret > most:
                most, worst = regret, point
            if most > enough:
                break
            # The first answer to a rival is from the middle of the range, so it gets a second.
            rival = other if round_ or regret > 0 else rival
        return most, worst

    def polish(self, box: Range, point: Point, rival: Mask) -> Point:
        """Try each weight that matters across its range, one at a time.

        The gradient sees only today's shortest ways, and misses a turning point inside the range.
        """
        floor, tried = least_weights(box), min(_POLISH_STATES // len(self._model.chain), 8)
        if not tried:
            return self.favour_keeping_weights(box, point, rival)

        def advantage(at: Point) -> float:
            chain = self.chain_at(at)
            return chain.follow(self._commit, at.reward).loss - chain.follow(rival, at.reward).loss

        chain = self.chain_at(point)
        stopping = sum(
            outcome.reach * outcome.stops
            for outcome in (chain.follow(policy, point.reward) for policy in (self._commit, rival))
        )
        loads = sum(
            self.edge_loads(box, weights, np.asarray(stopping))
            for weights in (floor, point.weights, box.high.weights)
        )
        effects = loads * (box.high.weights - floor)
        edges = np.argsort(-effects)[: min(np.count_nonzero(effects), tried)]
        most = advantage(point)
        for edge in edges:
            for weight in np.linspace(floor[edge], box.high.weights[edge], 4):
                other = replace(point, weights=point.weights.copy())
                other.weights[edge] = weight
                if (found := advantage(other)) > most:
                    most, point = found, other
        return self.favour_keeping_weights(box, point, rival)

    def favour_keeping_weights(self, box: Range, point: Point, rival: Mask) -> Point:
        fixed = Range(*(replace(corner, weights=point.weights) for corner in (box.low, box.high)))
        return self.favour(fixed, point, rival)

    def favour(self, box: Range, point: Point, rival: Mask) -> Point:
        """The corner of the range toward which the rival's lead grows fastest."""
        gradient = self.gradient(box, point, rival)
        low, high = box.low.probabilities, box.high.probabilities
        return Point(
            np.where(gradient.weights < 0, least_weights(box), box.high.weights),
            self._simplex.extreme(gradient.probabilities, low, high),
            box.high.reward if gradient.reward > 0 else box.low.reward,
        )

    def gradient(self, box: Range, point: Point, rival: Mask) -> Point:
        """How the rival's value less ours changes with each parameter."""
        chain = self.chain_at(point)
        ours, theirs = (chain.follow(policy, point.reward) for policy in (self._commit, rival))
        stopping = ours.reach * ours.stops - theirs.reach * theirs.stops
        return Point(
            -self.edge_loads(box, point.weights, stopping),
            self._by_probability(chain, ours, theirs, point),
            -float(stopping @ ours.chance),
        )

    def edge_loads(self, box: Range, weights: Floats, stopping: Floats) -> Floats:
        """How fast the spending of those who stop so falls with each weight."""
        model = self._model
        network, node = model.statement.network, model.layout.node
        if np.array_equal(box.low.weights, box.high.weights):
            return np.zeros(len(weights))
        near = model.leads(least_weights(box))
        far = model.leads(box.high.weights)
        dear, cheap = model.costs(near), model.costs(far)
        used = np.flatnonzero((stopping != 0) & (dear < np.inf))
        slope = ratio(dear[used] - cheap[used], far[node[used]] - near[node[used]])
        amounts = totals(node[used], stopping[used] * slope, len(network.names))
        exits = network.exits(model.statement.goal.nodes, weights, model.leads(weights))
        return network.loads(exits, amounts)

    def _by_probability(self, chain: Chain, ours: Outcome, theirs: Outcome, point: Point) -> Floats:
        layout, size = self._model.layout, len(point.probabilities)
        gradient = np.zeros(size)
        for sign, outcome in ((1, ours), (-1, theirs)):
            if isinstance(layout, Tree):
                stop = first_marked(layout.parent, outcome.commit)[layout.end_state]
                loss = np.where(stop >= 0, chain.cost[stop], point.reward * layout.end_pays)
                if isinstance(layout, ReportTree):
                    costs = self._model.route_costs(point.weights)
                    costs = np.where(costs < np.inf, costs, chain.cost[layout.pair_states])
                    loss[stop >= 0] = costs[
                        layout.pair_of(stop[stop >= 0], layout.end_route[stop >= 0])
                    ]
                gradient += sign * layout.gradient(point.probabilities, loss)
            else:
                loss = np.where(outcome.commit, chain.cost, outcome.wait)
                flow = (outcome.reach * ~outcome.commit)[layout.sources] * loss[layout.targets]
                gradient += sign * totals(layout.parameter + 1, flow, size + 1)[1:]
        return gradient


def least_weights(box: Range) -> Floats:
    """The least weights to try. A lead of 0 would close its state rather than make it dear."""
    return np.maximum(box.low.weights, 1e-6 * box.high.weights)


def _same(a: Point, b: Point) -> bool:
    return (
        a.reward == b.reward
        and np.array_equal(a.weights, b.weights)
        and np.array_equal(a.probabilities, b.probabilities)
    )
