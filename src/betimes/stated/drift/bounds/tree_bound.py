"""A bound on the regret over a range, for a tree of histories or sightings.

Regret against a rival is Σ α·d over the endings, with d our loss less the rival's. As Σ α = 1, it
is also λ + Σ α·(d − λ) for any λ. Taking each α at its top where d > λ and at its bottom otherwise
bounds that, and one backward pass finds the worst rival. λ = 0 ignores the simplex; the best λ for
a given rival makes the bound exact in α.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, distinct, totals
from betimes.base.kernels import kernel
from betimes.solver.layouts import Tree, first_marked, sum_up
from betimes.stated.drift.bounds.cost_bounds import CostBounds
from betimes.stated.drift.bounds.endings import Endings
from betimes.stated.drift.bounds.multipliers import Multipliers
from betimes.stated.drift.ranges.rates import Range

_MOST_MULTIPLIERS = 6
# λ is added and taken off again, which can lose this share of it. So each bound is raised by that.
_CANCELLED = 1e-14


class _LossDifferences(NamedTuple):
    """The terms of d, our loss less the rival's on each ending.

    `ours` and `missed` are each ending's loss under our plan and uncommitted,
    `low` and `high` the range of its α, and `cheap` the rival's cost in each state. Where costs
    move together or differ by route, `paired` has d for each of the tree's passages.
    """

    ours: Floats
    missed: Floats
    low: Floats
    high: Floats
    cheap: Floats
    costs: CostBounds
    paired: Floats


class TreeBound:
    """The dual bound on the regret, for a tree.

    Two bounds hold for every λ, so each may keep the least that any λ gave it.

    The *whole* bound takes one λ for all rivals. The other sorts rivals by the states at which they
    first *depart* from the plan. Regret is a sum over those, so each gets its own λ.
    """

    def __init__(self, tree: Tree, commit: Mask, endings: Endings) -> None:
        self._tree, self._commit, self._endings = tree, commit, endings
        first = first_marked(tree.parent, commit)
        self._visited = (first < 0) | (first == np.arange(len(first)))
        self._stop = first[tree.end_state]
        self._passages = tree.passage_count
        self._last: tuple[CostBounds, Floats] | None = None

    def __call__(
        self, box: Range, reward: float, costs: CostBounds, enough: float
    ) -> tuple[float, Mask]:
        """The bound, refined no further than to `enough`, and the rival that it fears most."""
        parent, cheap, gaps = self._tree.parent, costs.cheap, self._gaps(box, reward, costs)
        departures = np.full(len(cheap), np.inf)
        whole, whole_rival = np.inf, self._commit
        close = 1e-12 * float(gaps.missed @ gaps.high)
        multiplier, tried = 0.0, set()
        while True:
            tried.add(multiplier)
            total, stop, wait = self._worst_rival(gaps, multiplier)
            choice, cancelled = stop > wait, _CANCELLED * abs(multiplier)
            total += cancelled
            if total < whole:
                whole, whole_rival = total, choice
            alone = self._departures(gaps, multiplier, stop, wait) + cancelled
            departures = np.minimum(departures, alone)
            apart = _best(parent, departures, np.zeros(len(cheap)))
            rival = whole_rival
            if apart <= whole + close and departures.max() > -np.inf:
                rival = self._departing(int(departures.argmax()), choice)
            bound = max(min(apart, whole), 0.0)
            if bound <= enough or len(tried) == _MOST_MULTIPLIERS:
                return bound, rival
            multiplier = _multiplier(self._against(rival, gaps), gaps.low, gaps.high)
            if multiplier in tried:
                return bound, rival

    def relaxed(
        self, box: Range, reward: float, costs: CostBounds, multipliers: Multipliers
    ) -> tuple[float, Mask]:
        """The whole bound at λ = 0, with these multipliers."""
        gaps = self._gaps(box, reward, costs)
        stop, wait = self._gains(gaps, 0.0)
        penalties = multipliers.penalties(self._tree, self._stop, gaps.low, costs)
        stop, wait = stop + penalties.stop, wait + penalties.wait
        return max(penalties.whole + _best(self._tree.parent, stop, wait), 0.0), stop > wait

    def multiplier_choice(self, box: Range, costs: CostBounds) -> Callable[[], Multipliers | None]:
        """It uses nothing that this bound changes, so it may be made on another thread."""
        from betimes.stated.drift.bounds.multiplier_programme import best_multipliers

        gaps = self._gaps(box, box.high.reward, costs)
        _, stop, wait = self._worst_rival(gaps, 0.0)
        return partial(best_multipliers, self._tree, self._stop, gaps.low, costs, stop, wait)

    def _gaps(self, box: Range, reward: float, costs: CostBounds) -> _LossDifferences:
        """We pay the dear cost and the rival the cheap one, unless both stop in the same state."""
        tree = self._tree
        low, high = self._endings(box)
        missed = reward * tree.end_pays
        ours, stops = missed.astype(np.float64), self._stop >= 0
        ours[stops] = costs.for_routes(self._stop[stops], tree.end_route[stops], is_dear=True)
        if costs.by_route is not None:
            ending, state = tree.passages
            paired, is_open = np.full(len(state), np.inf), costs.cheap[state] < np.inf
            ending, state = ending[is_open], state[is_open]
            paired[is_open] = ours[ending] - costs.for_routes(state, tree.end_route[ending], False)
            return _LossDifferences(ours, missed, low, high, costs.cheap, costs, paired)
        return _LossDifferences(ours, missed, low, high, costs.cheap, costs, self._paired(costs))

    def _paired(self, costs: CostBounds) -> Floats:
        """It is kept, since both ends of the reward's range ask for it."""
        if costs.gaps is None:
            return np.zeros(0)
        if self._last is None or self._last[0] is not costs:
            ending, state = self._tree.passages
            paired = np.full(len(state), np.inf)
            both = np.flatnonzero((self._stop[ending] >= 0) & (costs.cheap[state] < np.inf))
            paired[both] = costs.excess(self._stop[ending[both]], state[both])
            self._last = costs, paired
        return self._last[1]

    def _worst_rival(
        self, gaps: _LossDifferences, multiplier: float
    ) -> tuple[float, Floats, Floats]:
        """The whole bound for one λ, and at each state the most of Σ α·(d − λ) over the endings
        below it if the rival stops there, and if it waits.
        """
        stop, wait = self._gains(gaps, multiplier)
        return multiplier + _best(self._tree.parent, stop, wait), stop, wait

    def _gains(self, gaps: _LossDifferences, multiplier: float) -> tuple[Floats, Floats]:
        """The same, but waiting counts only the endings in the state itself."""
        tree, size = self._tree, len(gaps.cheap)
        stop = np.where(gaps.cheap < np.inf, 0.0, -np.inf)
        endings = tree.end_state, self._stop, gaps.ours, gaps.low, gaps.high
        _add_stops(self._passages, tree.parent, *endings, gaps.cheap, gaps.paired, multiplier, stop)
        waiting = _top(gaps.ours - gaps.missed - multiplier, gaps.low, gaps.high)
        return stop, totals(tree.end_state, waiting, size)

    def _departures(
        self, gaps: _LossDifferences, multiplier: float, stop: Floats, wait: Floats
    ) -> Floats:
        """For each state, a bound on the regret against a rival that departs there alone.

        Every ending that is not below that state has d = 0.
        """
        tree = self._tree
        level = totals(tree.end_state, _top(-multiplier, gaps.low, gaps.high), len(stop))
        level_below = sum_up(tree.parent, level)
        elsewhere = multiplier + level_below[0] - level_below
        return np.where(self._visited, elsewhere + np.where(self._commit, wait, stop), -np.inf)

    def _against(self, rival: Mask, gaps: _LossDifferences) -> Floats:
        """Each ending's d against one rival."""
        theirs = first_marked(self._tree.parent, rival)[self._tree.end_state]
        difference = gaps.ours - np.where(theirs >= 0, gaps.cheap[theirs], gaps.missed)
        both = (theirs >= 0) & (gaps.cheap[theirs] < np.inf)
        if gaps.costs.by_route is not None:
            cheap = gaps.costs.for_routes(theirs[both], self._tree.end_route[both], is_dear=False)
            difference[both] = gaps.ours[both] - cheap
        else:
            both &= self._stop >= 0
            difference[both] = gaps.costs.excess(self._stop[both], theirs[both])
        return np.where(theirs == self._stop, 0.0, difference)

    def _departing(self, state: int, choice: Mask) -> Mask:
        """The plan with the other decision at one state, and the rival's choices after it."""
        below = first_marked(self._tree.parent, np.arange(len(choice)) == state) >= 0
        rival = np.where(below, choice, self._commit)
        rival[state] = not self._commit[state]
        return rival


def _top(difference: Floats | float, low: Floats, high: Floats) -> Floats:
    return np.maximum(difference * low, difference * high)


def _multiplier(difference: Floats, low: Floats, high: Floats) -> float:
    """The difference at which the spare probability runs out, when the largest are served first."""
    spare = 1 - low.sum()
    if spare <= 1e-12:
        return 0.0
    # Most endings share their difference with many others, which makes `argsort` slow.
    levels = distinct(-difference)
    room = totals(np.searchsorted(levels, -difference), high - low, len(levels))
    found = -float(levels[min(np.searchsorted(np.cumsum(room), spare), len(levels) - 1)])
    return found if abs(found) < 1e100 else 0.0


@kernel(work=lambda passages, *_: 5 * passages)
def _add_stops(
    passages: int,
    parent: Ints,
    end_state: Ints,
    our_stop: Ints,
    ours: Floats,
    low: Floats,
    high: Floats,
    cheap: Floats,
    paired: Floats,
    multiplier: float,
    stop: Floats,
) -> None:
    """Add each ending's worst α·(d − λ) to every open state on the way to it."""
    passage = 0
    for ending in range(len(end_state)):
        state, agreed, loss = end_state[ending], our_stop[ending], ours[ending]
        least, most = low[ending], high[ending]
        while state >= 0:
            if cheap[state] < math.inf:
                gap = min(loss - cheap[state], paired[passage] if len(paired) else math.inf)
                gap = (0.0 if state == agreed else gap) - multiplier
                stop[state] += max(gap * least, gap * most)
            state, passage = parent[state], passage + 1


@kernel
def _best(parent: Ints, stop: Floats, wait: Floats) -> float:
    """The most that a rival can gain. Adds to each state's `wait` the best of each child."""
    for state in range(len(parent) - 1, 0, -1):
        wait[parent[state]] += max(stop[state], wait[state])
    return float(max(stop[0], wait[0]))
