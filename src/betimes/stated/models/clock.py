"""Turns under a schedule: a state is a node at a tick of a clock.

The cases that get to a node within one tick share a state, and go on from their mean time. So no
error builds up in one direction, and there is none where they all come at once. Each state also
keeps the span in which their true times lie, from which the error is bounded.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of, ratio, spans, totals
from betimes.files import limits
from betimes.solver.layouts import Graph
from betimes.stated.models.node_graph import step_range
from betimes.stated.models.time_expansion import ExpandedNetwork, ExpandedNodes, check_timed
from betimes.stated.models.timetable import Timetable

# The rows of an array of times or of probabilities: the clock's own, the least and the greatest.
OWN, LOW, HIGH = range(3)


@dataclass(frozen=True, eq=False)
class TimeExpandedNetwork(ExpandedNetwork):
    """A time-expanded network, with what bounds the error of its clock.

    `spans` has the earliest and the latest true time of each copy, and `chances` the least and the
    greatest probability of each transition within those.
    """

    spans: Floats
    chances: Floats


class _Moves(NamedTuple):
    """Transitions from timed states to plain ones, whose ticks are yet to be found."""

    tails: Ints
    heads: Ints
    mass: Floats
    times: Floats
    chances: Floats

    def only(self, index: Ints) -> "_Moves":
        return _Moves(*(each[..., index] for each in self))


class TimeExpansion:
    """Builds the time-expanded network of some turns.

    `rest` is, for each node, the stated probability of all that has no curve there.
    """

    def __init__(
        self,
        plain: ExpandedNetwork,
        probabilities: Floats,
        timetable: Timetable,
        rest: Floats | None,
    ) -> None:
        self._plain, self._timetable, self._rest = plain, timetable, rest
        self._schedule = timetable.schedule
        graph = plain.graph
        self._stated, self._node = graph.spread(probabilities), plain.copies.node[graph.node]
        self._tails, self._heads = self._node[graph.sources], self._node[graph.targets]
        is_road = self._tails >= 0
        self._edges = np.zeros(len(is_road), np.int64)
        self._edges[is_road] = timetable.edges(self._tails[is_road], self._heads[is_road])

    def expanded(self) -> TimeExpandedNetwork:
        """Expand the states in order of depth, so that all moves into one are known first."""
        graph = self._plain.graph
        depth = step_range(graph)[1]
        waiting: dict[int, list[_Moves]] = {}
        made, states, times, size = [], [np.array([-1])], [np.full((3, 1), np.nan)], 1
        moves = self._departures()
        for level in range(1, depth.max() + 1):
            for later in np.unique(depth[moves.heads]).tolist():
                waiting.setdefault(later, []).append(
                    moves.only(np.flatnonzero(depth[moves.heads] == later))
                )
            if level not in waiting:
                moves = moves.only(np.zeros(0, np.int64))
                continue
            due = _Moves(*(np.concatenate(x, -1) for x in zip(*waiting.pop(level), strict=True)))
            tick, state, mass, time = self._merged(due)
            made.append((due.tails, size + tick, due.chances))
            states.append(state)
            times.append(time)
            self._count_ahead(size + len(state), state, time[OWN])
            moves = self._onward(size, state, mass, time)
            size += len(state)
        tails, heads, chances = (np.concatenate(x, -1) for x in zip(*made, strict=True))
        return self._assembled(tails, heads, chances, np.concatenate(states), np.hstack(times))

    def _departures(self) -> _Moves:
        graph, schedule = self._plain.graph, self._schedule
        firsts, shares = np.zeros(1, np.int64), np.ones(1)
        if graph.node[0] < 0:
            firsts, shares = graph.targets[: graph.offsets[1]], self._stated[: graph.offsets[1]]
        mass = np.outer(shares, schedule.shares).ravel()
        times = np.tile(schedule.departures, (3, len(firsts)))
        heads = firsts.repeat(len(schedule.shares)).astype(np.int64)
        return _Moves(np.zeros(len(mass), np.int64), heads, mass, times, np.tile(mass, (3, 1)))

    def _merged(self, due: _Moves) -> tuple[Ints, Ints, Floats, Floats]:
        """The timed state of each move; and for each of those its plain state, mass and times."""
        ticks = np.rint(due.times[OWN] / self._schedule.resolution)
        order = np.lexsort((ticks, due.heads))
        is_new = np.r_[True, (np.diff(due.heads[order]) > 0) | (np.diff(ticks[order]) > 0)]
        firsts, timed = np.flatnonzero(is_new), np.empty(len(order), np.int64)
        timed[order] = np.cumsum(is_new) - 1
        early = np.minimum.reduceat(due.times[LOW, order], firsts)
        late = np.maximum.reduceat(due.times[HIGH, order], firsts)
        mass, base = totals(timed, due.mass, len(firsts)), due.times[OWN, order[firsts]]
        mean = base + ratio(
            totals(timed, due.mass * (due.times[OWN] - base[timed]), len(mass)), mass
        )
        times = np.array([np.clip(mean, early, late), early, late])
        return timed, due.heads[order[firsts]], mass, times

    def _count_ahead(self, size: int, state: Ints, times: Floats) -> None:
        """Refuse too many states before the moves to them are made, which take far more room."""
        graph, resolution = self._plain.graph, self._schedule.resolution
        remedy, degree = f"a resolution coarser than {resolution:g}", np.diff(graph.offsets)[state]
        check_timed(size, remedy)
        if size + degree.sum() <= limits.TIMED_STATES:
            return
        found = np.zeros(0, complex)
        for some in np.array_split(np.arange(len(state)), degree.sum() // limits.TIMED_STATES + 1):
            turns = spans(graph.offsets[state[some]], counts := degree[some].astype(np.int64))
            later = self._timetable.arrivals(self._edges[turns], times[some].repeat(counts))
            found = np.union1d(found, graph.targets[turns] + 1j * np.rint(later / resolution))
            check_timed(size + len(found), remedy)

    def _onward(self, first: int, state: Ints, mass: Floats, times: Floats) -> _Moves:
        graph = self._plain.graph
        degree = np.diff(graph.offsets)[state].astype(np.int64)
        turns, tail = spans(graph.offsets[state], degree), np.arange(len(state)).repeat(degree)
        now = times[:, tail]
        later = np.array([self._timetable.arrivals(self._edges[turns], row) for row in now])
        chances = self._chances(turns, now)
        heads = graph.targets[turns].astype(np.int64)
        return _Moves(first + tail, heads, mass[tail] * chances[OWN], later, chances)

    def _chances(self, turns: Ints, times: Floats) -> Floats:
        """What a node's curves leave, its other turns and its end share as they do when stated."""
        chances = np.tile(self._stated[turns], (3, 1))
        if self._rest is None or not self._schedule.turns:
            return chances
        taken, has_curve = np.zeros(chances.shape), np.zeros(len(turns), bool)
        tails, heads = self._tails[turns], self._heads[turns]
        for (tail, head), curve in self._schedule.turns.items():
            if len(here := np.flatnonzero(tails == tail)):
                own, early, late = times[:, here]
                values = np.array([curve.at(own), *curve.between(early, late)])
                taken[:, here] += values
                along = heads[here] == head
                chances[:, here[along]], has_curve[here[along]] = values[:, along], True
        opposite, rest = taken[[OWN, HIGH, LOW]], self._rest[tails]
        # Sums that miss 1 by a rounding of the user's are rescaled.
        total = np.where(rest > 1e-12, np.maximum(opposite, 1), opposite)
        others = chances * ratio(np.maximum(1 - opposite, 0), np.tile(rest, (3, 1)))
        scaled = np.where(total > 0, np.minimum(ratio(chances, total), 1), chances)
        return np.where(has_curve, scaled, others)

    def _assembled(
        self, tails: Ints, heads: Ints, chances: Floats, state: Ints, times: Floats
    ) -> TimeExpandedNetwork:
        """State 0 is the root, and each other state x is the copy x − 1."""
        order, size = np.argsort(tails, kind="stable"), len(state)
        graph = Graph(
            offsets=offsets_of(np.bincount(tails, minlength=size)).astype(np.uint32),
            targets=heads[order].astype(np.uint32),
            parameter=np.full(len(tails), -1),
            fixed=chances[OWN, order],
            arrival=np.zeros(size),
            node=np.arange(-1, size - 1, dtype=np.int32),
            step=np.zeros(size),
        )
        plain = self._plain.copies.taken(np.append(self._plain.graph.node[state[1:]], -1))
        times = np.roll(times, -1, axis=1)
        copies = ExpandedNodes(plain.node, plain.source, times[OWN])
        return TimeExpandedNetwork(graph, copies, times[LOW:], chances[LOW:, order])
