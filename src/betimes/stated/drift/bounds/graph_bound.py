"""A bound on the regret over a range, for states that many histories share.

Each state carries our loss at most, the optimal loss at least, and the regret at most. Every
expectation takes the worst probabilities in range.
"""

import heapq
import math

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.kernels import kernel, subroutine
from betimes.solver.chain import Outcome
from betimes.solver.layouts import Graph
from betimes.stated.drift.bounds.cost_bounds import CostBounds
from betimes.stated.drift.ranges.rates import Range
from betimes.stated.models.simplex import Simplex

# Costs are paired for the most promising places to depart from the plan, each with the nearest
# states that follow it.
MOST_DEPARTURES = 3000
WINDOW = 400
_FEW = 8


class GraphBound:
    def __init__(self, graph: Graph, ours: Outcome, simplex: Simplex) -> None:
        self._graph, self._ours, self._may_end = graph, ours, _may_end(graph, simplex)
        self._targets = graph.targets.astype(np.int64)  # A heap holds one type of number.

    def __call__(
        self, box: Range, reward: float, costs: CostBounds, enough: float
    ) -> tuple[float, Mask]:
        """The bound, and the rival that it fears most."""
        graph, commit, cheap, dear = self._graph, self._ours.commit, costs.cheap, costs.dear
        ours, best, regret = np.empty((3, len(cheap)))
        rival, departing = np.empty(len(cheap), bool), np.full(len(cheap), np.inf)
        low, high = graph.spread(box.low.probabilities), graph.spread(box.high.probabilities)
        moves = (graph.offsets, self._targets, low, high, self._may_end, reward * graph.arrival)
        found = (ours, best, departing, regret, rival)
        _carry(*moves, cheap, dear, commit, self._ours.visited, *found)
        if costs.gaps and (form := costs.model.statement.goal.cost.convex_form):
            tempting = np.flatnonzero((departing > 0) & (dear < np.inf) & self._ours.visited)
            weight = (self._ours.reach[tempting] + 1e-9) * departing[tempting]
            states = tempting[np.argsort(-weight, kind="stable")[:MOST_DEPARTURES]]
            scratch = np.zeros(3 * len(cheap)), np.full(len(cheap), -1), np.zeros(WINDOW, np.int64)
            policy = (graph.node, cheap, dear, commit, ours, best)
            _pair(states, *moves, *policy, *costs.gaps, *form, *scratch, departing)
            _carry(*moves, cheap, dear, commit, self._ours.visited, *found)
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
    if last - first <= _FEW:
        # The same without a list, which costs more than comparing every pair of a few.
        for edge in range(first, last):
            value, left = sign * values[targets[edge]], spare
            for other in range(first, last):
                rival = sign * values[targets[other]]
                if rival > value or (rival == value and other < edge):
                    left -= high[other] - low[other]
            if left > 0 and (value > 0 or not may_end):
                total += min(high[edge] - low[edge], left) * value
        return total
    ranked = [(-sign * values[targets[e]], high[e] - low[e]) for e in range(first, last)]
    ranked.sort()
    for negated, room in ranked:
        if spare <= 0 or (may_end and negated >= 0):
            break
        total -= min(room, spare) * negated
        spare -= room
    return total


@kernel(work=lambda offsets, targets, *_: 20 * len(targets))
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
    departing: Floats,
    regret: Floats,
    rival: Mask,
) -> None:
    """`departing` bounds what the other choice gains in each state, and is only ever lowered."""
    for state in range(len(cheap) - 1, -1, -1):
        first, last, ends = offsets[state], offsets[state + 1], may_end[state]
        least = missed[state] - _most(first, last, targets, low, high, ends, best, -1.0)
        best[state] = min(cheap[state], least)
        if not visited[state]:
            ours[state] = regret[state] = 0.0
            rival[state] = cheap[state] <= least
        elif commit[state]:
            ours[state] = dear[state]
            departing[state] = min(departing[state], dear[state] - least)
            regret[state] = max(0.0, departing[state])
            rival[state] = departing[state] <= 0
        else:
            ours[state] = missed[state] + _most(first, last, targets, low, high, ends, ours, 1.0)
            later = _most(first, last, targets, low, high, ends, regret, 1.0)
            departing[state] = min(departing[state], ours[state] - cheap[state])
            regret[state] = max(later, departing[state])
            rival[state] = departing[state] > later


@subroutine
def _cost(lead: float, scale: float, power: float, rate: float) -> float:
    return scale / lead if power == 1 else scale * math.exp(-power * math.log(lead) - rate * lead)


@subroutine
def _from_below(
    least: float, span: float, scale: float, power: float, rate: float
) -> tuple[float, float, float]:
    """A line in two pieces under the convex cost, at the ends and the middle of a range of leads.

    It is exact at the ends, and in the middle is the lower of the tangents from there.
    """
    first, last = _cost(least, scale, power, rate), _cost(least + span, scale, power, rate)
    falling, rising = first * (power / least + rate), last * (power / (least + span) + rate)
    return first, min(first - falling * span / 2, last + rising * span / 2), last


@subroutine
def _following(
    start: int, offsets: Ints, targets: Ints, stops: Mask, stamp: Ints, window: Ints
) -> int:
    """Fill the window with the start and the first states after it, in order. Returns how many.

    If the plan waits at the start, nothing counts beyond a state at which it `stops`.
    """
    queue, count = [start], 0
    while queue and count < len(window):
        window[count] = state = heapq.heappop(queue)
        count += 1
        if stops[start] or not stops[state]:
            for edge in range(offsets[state], offsets[state + 1]):
                if stamp[targets[edge]] != start:
                    stamp[targets[edge]] = start
                    heapq.heappush(queue, targets[edge])
    return count


@kernel(work=lambda states, offsets, *_: 10 * len(states) * min(len(offsets), WINDOW))
def _pair(
    states: Ints,
    offsets: Ints,
    targets: Ints,
    low: Floats,
    high: Floats,
    may_end: Mask,
    missed: Floats,
    node: Ints,
    cheap: Floats,
    dear: Floats,
    commit: Mask,
    ours: Floats,
    best: Floats,
    table: Floats,
    rank: Ints,
    near: Floats,
    far: Floats,
    scale: float,
    power: float,
    rate: float,
    losses: Floats,
    stamp: Ints,
    window: Ints,
    departing: Floats,
) -> None:
    """Lower `departing` at each of the `states`, by tying the later leads to its own lead x.

    Our costs are at most chords of convex functions of x, and the rival's at least `_from_below`.
    On each half of x's range the gain is then convex, so the ends and the middle decide.
    """
    band, size = table.shape[1] // 2, len(cheap)
    for i in range(len(states)):
        start = int(states[i])
        here, commits = node[start], commit[start]
        least, span = near[here], far[here] - near[here]
        count = _following(start, offsets, targets, commit, stamp, window)
        # What lies beyond the window keeps its bound from the separate intervals.
        for slot in range(count):
            for edge in range(offsets[window[slot]], offsets[window[slot] + 1]):
                target = targets[edge]
                for k in range(3):
                    losses[k * size + target] = best[target] if commits else ours[target]
        for slot in range(count - 1, -1, -1):
            state = window[slot]
            there, is_open = node[state], slot > 0 and cheap[state] < math.inf
            apart = cheap[state] if commits else dear[state]
            costs = (apart, apart, apart)
            ahead = rank[here] - rank[there] if commits else rank[there] - rank[here]
            if is_open and abs(ahead) <= band and (commits or commit[state]):
                gap = table[rank[there if commits else here], ahead + band]
                lead = least + gap if commits else least - gap
                if lead > 1e-6 * far[there] and commits:
                    costs = _from_below(lead, span, scale, power, rate)
                elif lead > 1e-6 * far[there]:
                    costs = (
                        _cost(lead, scale, power, rate),
                        _cost(lead + span / 2, scale, power, rate),
                        _cost(lead + span, scale, power, rate),
                    )
            first, last, sign = offsets[state], offsets[state + 1], -1.0 if commits else 1.0
            for k in range(3):
                if commit[state] and not commits:
                    losses[k * size + state] = costs[k]
                    continue
                later = _most(
                    first, last, targets, low, high, may_end[state], losses[k * size :], sign
                )
                wait = missed[state] + sign * later
                losses[k * size + state] = min(wait, costs[k]) if commits and is_open else wait
        gain, below = -math.inf, _from_below(least, span, scale, power, rate)
        for k in range(3):
            own = _cost(least + k * span / 2, scale, power, rate)
            wait = losses[k * size + start]
            gain = max(gain, own - wait if commits else wait - below[k])
        departing[start] = min(departing[start], gain)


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
