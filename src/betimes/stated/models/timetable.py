"""How long edges take at a given time, and the earliest arrival at the goal from there."""

import heapq
import math
from functools import partial

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of
from betimes.base.kernels import kernel, subroutine
from betimes.base.parallel import parallel_map
from betimes.base.topological import by_tail
from betimes.stated.networks.network import Places
from betimes.stated.networks.schedule import Curve, Schedule

_SEARCHES_AT_A_TIME = 20_000


class Timetable:
    """Time-dependent travel times: a piecewise linear curve for each edge."""

    def __init__(self, network: Places, schedule: Schedule) -> None:
        self.schedule = schedule
        self._network = network
        pairs = zip(network.tails.tolist(), network.heads.tolist(), network.weights, strict=True)
        curves = [
            schedule.edges.get((tail, head)) or Curve(np.zeros(1), np.array([weight]), 0.0)
            for tail, head, weight in pairs
        ]
        self._curves = (
            offsets_of(np.array([len(curve.times) for curve in curves])),
            np.concatenate([curve.times for curve in curves]),
            np.concatenate([curve.values for curve in curves]),
            schedule.period,
        )
        starts, values = self._curves[0][:-1], self._curves[2]
        self.quickest: Floats = np.minimum.reduceat(values, starts)
        self.slowest: Floats = np.maximum.reduceat(values, starts)

    def edges(self, tails: Ints, heads: Ints) -> Ints:
        """The edge between each pair of nodes. Of parallel ones, a case takes the quickest."""
        network = self._network
        keys = network.key(network.tails, network.heads)
        order = np.lexsort((self.quickest, keys))
        return np.asarray(order[np.searchsorted(keys[order], network.key(tails, heads))])

    def arrivals(self, edges: Ints, times: Floats) -> Floats:
        """When a case that enters each edge at that time gets to its end."""
        later = times.copy()
        _travel(edges, later, *self._curves)
        return later

    def leads(self, goals: tuple[int, ...], nodes: Ints, times: Floats) -> Floats:
        """The earliest arrival at a goal from each node at that time, less the time."""
        network = self._network
        least, most = network.leads(goals, self.quickest), network.leads(goals, self.slowest)
        leads = least[nodes]
        varies = np.flatnonzero(least[nodes] < most[nodes])
        usable = np.flatnonzero(
            network.passable(goals, self.quickest) + least[network.heads] < np.inf
        )
        offsets, order = by_tail(len(least), network.tails[usable])
        roads = offsets, usable[order], network.heads, network.marks(goals), least
        parts = np.split(varies, range(_SEARCHES_AT_A_TIME, len(varies), _SEARCHES_AT_A_TIME))
        for part, found in parallel_map(partial(self._searched, roads, nodes, times), parts):
            leads[part] = found
        return leads

    def _searched(self, roads: tuple[Ints, ...], nodes: Ints, times: Floats, part: Ints) -> Floats:
        found, elapsed = np.empty(len(part)), np.full(len(self._network.names), np.inf)
        offsets, edges, heads, is_goal, least = roads
        search = partial(_search, nodes[part], times[part], found, elapsed)
        search(offsets, edges, heads, is_goal, least, *self._curves)
        return found


@subroutine
def _weight(
    edge: int, time: float, starts: Ints, times: Floats, values: Floats, period: float
) -> float:
    low, high = starts[edge], starts[edge + 1] - 1
    if period > 0:
        time %= period
    if time <= times[low]:
        return float(values[low])
    if time >= times[high]:
        return float(values[high])
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] <= time:
            low = middle
        else:
            high = middle
    slope = (values[high] - values[low]) / (times[high] - times[low])
    return float(values[low] + slope * (time - times[low]))


@kernel
def _travel(
    edges: Ints, clock: Floats, starts: Ints, times: Floats, values: Floats, period: float
) -> None:
    for i in range(len(edges)):
        clock[i] += _weight(edges[i], clock[i], starts, times, values, period)


@kernel(work=lambda nodes, clock, found, elapsed, *_: len(nodes) * min(len(elapsed), 100))
def _search(
    nodes: Ints,
    clock: Floats,
    found: Floats,
    elapsed: Floats,
    offsets: Ints,
    edges: Ints,
    heads: Ints,
    is_goal: Ints,
    least: Floats,
    starts: Ints,
    times: Floats,
    values: Floats,
    period: float,
) -> None:
    """A* from each node, guided by the `least` lead of any time.

    It is exact since leaving later never arrives earlier. `elapsed` is left all infinite.
    """
    for i in range(len(nodes)):
        first = int(nodes[i])
        elapsed[first], touched, queue = 0.0, [first], [(least[first], first)]
        while not is_goal[queue[0][1]]:
            estimate, node = heapq.heappop(queue)
            if estimate > elapsed[node] + least[node]:
                continue
            for slot in range(offsets[node], offsets[node + 1]):
                edge, now = edges[slot], clock[i] + elapsed[node]
                head = int(heads[edge])
                taken = elapsed[node] + _weight(edge, now, starts, times, values, period)
                if taken < elapsed[head]:
                    elapsed[head] = taken
                    touched.append(head)
                    heapq.heappush(queue, (taken + least[head], head))
        found[i] = queue[0][0]
        for node in touched:
            elapsed[node] = math.inf
