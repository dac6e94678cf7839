"""A bound on the regret over a range, for states that many histories share.

Each state carries our loss at most, the optimal loss at least, and the regret at most. Every
expectation takes the worst probabilities in range.
"""

import numpy as np

from betimes.arrays import Floats, Ints, Mask
from betimes.chains.layouts import Graph
from betimes.drift.rates import Range
from betimes.drift.simplex import Simplex
from betimes.kernels import kernel, subroutine


class GraphBound:
    def __init__(self, graph: Graph, commit: Mask, visited: Mask, simplex: Simplex) -> None:
        self._graph, self._commit, self._visited = graph, commit, visited
        self._may_end = _may_end(graph, simplex)

    def __call__(
        self, box: Range, reward: float, cheap: Floats, dear: Floats, enough: float
    ) -> tuple[float, Mask]:
        """The bound, and the rival that it fears most."""
        graph = self._graph
        ours, best, regret = np.empty((3, len(cheap)))
        rival = np.empty(len(cheap), bool)
        low, high = graph.spread(box.low.probabilities), graph.spread(box.high.probabilities)
        moves = (graph.offsets, graph.targets, low, high, self._may_end)
        policy = (self._commit, self._visited)
        _carry(*moves, reward * graph.arrival, cheap, dear, *policy, ours, best, regret, rival)
        return float(regret[0]), rival


@subroutine
def _most(
    first: int,
    last: int,
    targets: Ints,
    low: Floats,
    high: Floats,
    may_end: bool,
    values: Floats,
    sign: float,
) -> float:
    """The largest expectation of `sign · values`: spare probability goes to the largest first."""
    total, spare, is_flat = 0.0, 1.0, True
    for edge in range(first, last):
        total += low[edge] * sign * values[targets[edge]]
        spare -= low[edge]
        is_flat = is_flat and (high[edge] == low[edge] or values[targets[edge]] == 0)
    if is_flat:
        return total
    ranked = [(-sign * values[targets[e]], high[e] - low[e]) for e in range(first, last)]
    ranked.sort()
    for negated, room in ranked:
        if spare <= 0 or (may_end and negated >= 0):
            break
        total -= min(room, spare) * negated
        spare -= room
    return total


@kernel
def _carry(
    offsets: Ints,
    targets: Ints,
    low: Floats,
    high: Floats,
    may_end: Mask,
    missed: Floats,
    cheap: Floats,
    dear: Floats,
    commit: Mask,
    visited: Mask,
    ours: Floats,
    best: Floats,
    regret: Floats,
    rival: Mask,
) -> None:
    for state in range(len(cheap) - 1, -1, -1):
        first, last, ends = offsets[state], offsets[state + 1], may_end[state]
        least = missed[state] - _most(first, last, targets, low, high, ends, best, -1.0)
        best[state] = min(cheap[state], least)
        if not visited[state]:
            ours[state] = regret[state] = 0.0
            rival[state] = cheap[state] <= least
        elif commit[state]:
            ours[state] = dear[state]
            regret[state] = max(0.0, dear[state] - least)
            rival[state] = dear[state] <= least
        else:
            ours[state] = missed[state] + _most(first, last, targets, low, high, ends, ours, 1.0)
            later = _most(first, last, targets, low, high, ends, regret, 1.0)
            regret[state] = max(later, ours[state] - cheap[state])
            rival[state] = ours[state] - cheap[state] > later


class Extremes:
    """The least or the greatest chance of what comes next, over a range of the probabilities."""

    def __init__(self, graph: Graph, simplex: Simplex, box: Range) -> None:
        low, high = graph.spread(box.low.probabilities), graph.spread(box.high.probabilities)
        self._moves = (graph.offsets, graph.targets, low, high, _may_end(graph, simplex))

    def __call__(self, counts: Floats, passing: Floats, sign: float) -> tuple[Floats, Floats]:
        """A case in a state `counts` with one chance, and goes on with that of `passing`.

        Returns the chance that it ever counts: as it gets to each state, and as it leaves.
        """
        arriving, leaving = np.empty((2, len(counts)))
        _extremes(*self._moves, counts, passing, sign, arriving, leaving)
        return arriving, leaving


def _may_end(graph: Graph, simplex: Simplex) -> Mask:
    may_end, turns = np.zeros(len(graph.node), bool), graph.parameter >= 0
    may_end[graph.sources[turns]] = simplex.may_end[simplex.group[graph.parameter[turns]]]
    return may_end


@kernel(work=lambda offsets, targets, *_: 4 * len(targets))
def _extremes(
    offsets: Ints,
    targets: Ints,
    low: Floats,
    high: Floats,
    may_end: Mask,
    counts: Floats,
    passing: Floats,
    sign: float,
    arriving: Floats,
    leaving: Floats,
) -> None:
    for state in range(len(counts) - 1, -1, -1):
        first, last, ends = offsets[state], offsets[state + 1], may_end[state]
        leaving[state] = sign * _most(first, last, targets, low, high, ends, arriving, sign)
        arriving[state] = counts[state] + passing[state] * leaving[state]
