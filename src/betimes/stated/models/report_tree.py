"""With false reports the motion is a hidden Markov model, and a state is a sequence of reports.

The forward algorithm gives each sequence a mass for every place where the case may truly be. One
prepares at the pace of the reported node, and must hurry if the case is nearer. So a commitment
costs the mean, over those places, of the cost at the shorter of the two leads.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, owners, ratio, spans, totals
from betimes.base.errors import BetimesError
from betimes.base.paths import Paths
from betimes.base.topological import by_tail
from betimes.files import limits
from betimes.policies.costs import Cost
from betimes.solver.chain import Chain
from betimes.solver.layouts import Graph, Tree
from betimes.stated.models.node_graph import step_range
from betimes.stated.models.statement import Statement

PLACE_IS_GUESSED = (
    "with false reports, where a case truly is moves with the turns and the destinations, and so "
    "does the cost of committing; no sound bound is known for that, so state the motion as routes, "
    "or let only the weights and the reward drift"
)


class Whereabouts(NamedTuple):
    """Where a case may truly be in each `state`: at a `node` after so many steps, on a `route`.

    Its mass is that route's probability times the `factor`. Where the route is -1, the factor is
    all of it.
    """

    state: Ints
    node: Ints
    step: Floats
    route: Ints
    factor: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportTree(Tree):
    """A tree whose `node` is the one that was reported last, beside the true `places`."""

    places: Whereabouts

    def without_lead(self, leads: Floats, probabilities: Floats) -> Ints:
        """For each state, a node with no lead at which the case may truly be, or else -1."""
        places, nodes = self.places, np.full(len(self.node), -1)
        masses = _or_alike(places.state, len(nodes), self._masses(probabilities))
        blocks = (masses > 0) & (leads[places.node] <= 0)
        nodes[places.state[blocks]] = places.node[blocks]
        return nodes

    def costs(self, cost: Cost, leads: Floats, probabilities: Floats) -> Floats:
        """The mean cost in each state, from the lead of each node."""
        return self._mean(
            self.places.state, len(self.node), cost, leads, self._masses(probabilities)
        )

    def route_costs(self, cost: Cost, leads: Floats) -> Floats:
        """The mean cost for each pair of a state and a route. No route's probability enters it."""
        keys, pair = self._pairs
        return self._mean(pair, len(keys), cost, leads, self.places.factor)

    def pair_of(self, states: Ints, routes: Ints) -> Ints:
        """The numbers of some pairs. Each is of a state and a route that leads there."""
        return np.asarray(np.searchsorted(self._pairs[0], self._key(states, routes)))

    @cached_property
    def pair_states(self) -> Ints:
        return np.asarray(self._pairs[0] >> 32)

    @cached_property
    def pair_routes(self) -> Ints:
        return np.asarray((self._pairs[0] & 0xFFFFFFFF) - 1)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        keys, pair = np.unique(self._key(self.places.state, self.places.route), return_inverse=True)
        return keys, pair

    def _key(self, states: Ints, routes: Ints) -> Ints:
        return np.asarray((states.astype(np.int64) << 32) + routes + 1)

    def _masses(self, probabilities: Floats) -> Floats:
        return np.asarray(np.append(probabilities, 1.0)[self.places.route] * self.places.factor)

    def _mean(self, group: Ints, size: int, cost: Cost, leads: Floats, masses: Floats) -> Floats:
        """Over each group of places. It is infinite if a case may be at one with no lead."""
        masses, places = _or_alike(group, size, masses), self.places
        reported = leads[self.node[places.state]]
        lead = np.minimum(reported, leads[places.node])
        is_open, mass = (lead > 0) & (reported < np.inf), totals(group, masses, size)
        is_closed = (mass == 0) | (totals(group, masses * ~is_open, size) > 0)
        group, masses = group[is_open], masses[is_open]
        paid = masses / mass[group] * cost.at(lead[is_open], places.step[is_open])
        return np.where(is_closed, np.inf, totals(group, np.where(masses > 0, paid, 0), size))


def _or_alike(group: Ints, size: int, masses: Floats) -> Floats:
    """A group that no case gets to today counts its places alike."""
    return np.where(totals(group, masses, size)[group] > 0, masses, 1.0)


class _Cases(NamedTuple):
    """Masses of cases `at` states of the motion, each with a `sequence` of reports so far.

    `steps` is the mass times its mean step.
    """

    at: Ints
    sequence: Ints
    mass: Floats
    steps: Floats

    def take(self, rows: Ints | Mask) -> "_Cases":
        return _Cases(self.at[rows], self.sequence[rows], self.mass[rows], self.steps[rows])

    def scaled(self, factor: Floats) -> "_Cases":
        return self._replace(mass=self.mass * factor, steps=self.steps * factor)


def reports_on_routes(paths: Paths, statement: Statement) -> ReportTree:
    """Each route is a chain of its own from a common root, with a mass of 1."""
    paths = paths.cut_at(statement.is_goal)
    size, is_last = len(paths.nodes) + 1, np.zeros(len(paths.nodes), bool)
    is_last[paths.offsets[1:] - 1] = True
    targets = np.r_[paths.offsets[:-1] + 1, np.flatnonzero(~is_last) + 2]
    graph = Graph(
        offsets=offsets_of(np.r_[len(paths), ~is_last]).astype(np.uint32),
        targets=targets.astype(np.uint32),
        parameter=np.full(len(targets), -1),
        fixed=np.ones(len(targets)),
        arrival=np.r_[0.0, statement.is_goal[paths.nodes]],
        node=np.r_[-1, paths.nodes].astype(np.int32),
        step=np.zeros(size),
    )
    route = np.r_[-1, owners(paths.offsets)]
    return _Forward(graph, graph.fixed, graph.node, route, statement).tree("")


def reports_on_turns(
    graph: Graph, probabilities: Floats, nodes: Ints, statement: Statement
) -> ReportTree:
    """`graph` stops at the goal, and `nodes` has the node of each of its states."""
    route = np.full(len(nodes), -1)
    forward = _Forward(graph, graph.spread(probabilities), nodes, route, statement)
    return forward.tree(PLACE_IS_GUESSED)


class _Forward:
    """Takes the motion's states in order of depth, so that all ways into one are known first."""

    def __init__(
        self, graph: Graph, shares: Floats, nodes: Ints, route: Ints, statement: Statement
    ) -> None:
        sensors, false = statement.sensors, statement.false_reports
        assert sensors is not None and false is not None
        self._graph, self._shares, self._nodes, self._route = graph, shares, nodes, route
        own = np.flatnonzero(sensors)
        offsets, order = by_tail(len(sensors), np.r_[own, false.actual])
        self._label = np.r_[own, false.reported][order]
        self._chance = np.r_[sensors[own], false.chance][order]
        # Nothing is reported at the root, nor from the goal on.
        is_heard = (nodes >= 0) & (graph.arrival == 0)
        self._first, self._count = offsets[nodes], np.diff(offsets)[nodes] * is_heard
        silent = 1 - (sensors + false.by_node(len(sensors)))[nodes] * is_heard
        self._silent = np.where(silent > 1e-12, silent, 0.0)
        never = np.full(len(nodes), np.inf)
        self._arrives = Chain(graph.offsets, graph.targets, shares, graph.arrival, never).chance
        heard = Chain(
            graph.offsets, graph.targets, np.ones(len(shares)), self._count > 0, np.ones(len(nodes))
        )
        # Where no report can come any more, all that counts is the chance of the goal.
        self._is_quiet = (heard.solve(1.0).wait == 0) & (nodes >= 0)
        stops = 1 - totals(graph.sources, shares, len(nodes))
        self._stops = np.where((stops > 1e-12) & (nodes >= 0), stops, 0.0)
        self._keys, self._numbers = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._work = 0

    def tree(self, frozen: str) -> ReportTree:
        depth, one = step_range(self._graph)[1], np.ones(1)
        start = np.zeros(1, np.int64)
        waiting = {1: [_Cases(start, start, one, one * (self._nodes[0] >= 0))]}
        reports, ended, quiet = [], [], []
        while waiting:
            cases = _merged(waiting.pop(min(waiting)))
            quiet.append(cases.take(self._is_quiet[cases.at]))
            cases = cases.take(~self._is_quiet[cases.at])
            reports.append(reported := self._reported(cases))
            unreported = cases.scaled(self._silent[cases.at]).take(self._silent[cases.at] > 0)
            cases = _joined([reported, unreported])
            ended.append(cases.scaled(self._stops[cases.at]).take(self._stops[cases.at] > 0))
            moved = self._moved(cases)
            for level in np.unique(levels := depth[moved.at]).tolist():
                waiting.setdefault(level, []).append(moved.take(levels == level))
        return self._assembled(_joined(reports), _joined(ended), _joined(quiet), frozen)

    def _reported(self, cases: _Cases) -> _Cases:
        counts = self._count[cases.at]
        self._spend(counts)
        which, cases = spans(self._first[cases.at], counts), cases.take(owners(offsets_of(counts)))
        keys, own = np.unique((cases.sequence << 32) + self._label[which], return_inverse=True)
        new = keys[~np.isin(keys, self._keys, assume_unique=True)]
        at, count = np.searchsorted(self._keys, new), len(self._keys) + 1
        if count + len(new) > limits.SIGHTING_STATES:
            raise _too_many(f"{limits.SIGHTING_STATES:,} sequences of reports")
        self._keys = np.insert(self._keys, at, new)
        self._numbers = np.insert(self._numbers, at, np.arange(count, count + len(new)))
        sequence = self._numbers[np.searchsorted(self._keys, keys)][own]
        return cases.scaled(self._chance[which])._replace(sequence=sequence)

    def _moved(self, cases: _Cases) -> _Cases:
        graph = self._graph
        counts = np.diff(graph.offsets)[cases.at].astype(np.int64)
        self._spend(counts)
        turns, cases = (
            spans(graph.offsets[cases.at], counts),
            cases.take(owners(offsets_of(counts))),
        )
        cases = cases._replace(
            at=graph.targets[turns].astype(np.int64), steps=cases.steps + cases.mass
        )
        return cases.scaled(self._shares[turns])

    def _spend(self, counts: Ints) -> None:
        """The masses are counted before they are made."""
        self._work += int(counts.sum())
        if self._work > limits.SIGHTING_MASSES:
            raise _too_many(
                f"{limits.SIGHTING_MASSES:,} pairs of a sequence of reports and a place"
            )

    def _assembled(self, reports: _Cases, ended: _Cases, quiet: _Cases, frozen: str) -> ReportTree:
        keys = self._keys[np.argsort(self._numbers)]
        size, arrives = len(keys) + 1, self._arrives[quiet.at]
        parts = [
            ended,
            quiet.scaled(1 - arrives).take(arrives < 1),
            quiet.scaled(arrives).take(arrives > 0),
        ]
        endings, is_arrival = (
            _joined(parts),
            np.repeat([False, False, True], [len(x.at) for x in parts]),
        )
        key = (endings.sequence << 32) + 2 * (self._route[endings.at] + 1) + is_arrival
        key, ending = np.unique(key, return_inverse=True)
        step = np.maximum(ratio(reports.steps, reports.mass), 1)
        mass = totals(reports.sequence, reports.mass, size)
        return ReportTree(
            parent=np.r_[-1, keys >> 32].astype(np.int32),
            node=np.r_[-1, keys & 0xFFFFFFFF].astype(np.int32),
            step=ratio(totals(reports.sequence, reports.steps, size), mass),
            end_state=key >> 32,
            end_route=(key & 0xFFFFFFFF) // 2 - 1,
            end_factor=totals(ending, endings.mass, len(key)),
            end_arrives=key % 2 == 1,
            frozen=frozen,
            places=Whereabouts(
                reports.sequence,
                self._nodes[reports.at],
                step,
                self._route[reports.at],
                reports.mass,
            ),
        )


def _joined(several: list[_Cases]) -> _Cases:
    return _Cases(*map(np.concatenate, zip(*several, strict=True)))


def _merged(several: list[_Cases]) -> _Cases:
    """Cases at one place with the same reports go on alike."""
    cases = _joined(several)
    keys, group = np.unique((cases.at << 32) + cases.sequence, return_inverse=True)
    mass, steps = (totals(group, each, len(keys)) for each in (cases.mass, cases.steps))
    return _Cases(keys >> 32, keys & 0xFFFFFFFF, mass, steps)


def _too_many(what: str) -> BetimesError:
    return BetimesError(
        f"false_reports: they need more than {what}, which is the limit; keep only the likeliest, "
        "or use fewer sensors that can miss"
    )
