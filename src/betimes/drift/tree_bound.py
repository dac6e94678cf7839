"""A bound on the regret over a range, for a tree of histories or sightings.

Regret against a rival is Σ α·d over the endings, with d our loss less the rival's. As Σ α = 1, it
is also λ + Σ α·(d − λ) for any λ. Taking each α at its top where d > λ and at its bottom otherwise
bounds that, and one backward pass finds the worst rival. λ = 0 ignores the simplex; the best λ for
a given rival makes the bound exact in α.
"""

from typing import NamedTuple

import numpy as np

from betimes.arrays import Floats, Ints, Mask, totals
from betimes.chains.layouts import Tree, first_marked, sum_up
from betimes.drift.rates import Range
from betimes.kernels import kernel

_MOST_MULTIPLIERS = 6


class _Gaps(NamedTuple):
    """The worst d for each choice of the rival, with the range of α that it is multiplied by.

    `if_waits` has an entry for each ending, and `if_stops` for each pair of an ending and a state
    on the way to it. `ours` and `missed` are an ending's loss under our plan and uncommitted.
    """

    ours: Floats
    missed: Floats
    if_waits: Floats
    low: Floats
    high: Floats
    if_stops: Floats
    low_on_way: Floats
    high_on_way: Floats
    is_open: Mask


class TreeBound:
    """Two bounds hold for every λ, so each may keep the least that any λ gave it.

    The *whole* bound takes one λ for all rivals. The other sorts rivals by the states at which they
    first *depart* from the plan. Regret is a sum over those, so each gets its own λ.
    """

    def __init__(self, tree: Tree, commit: Mask) -> None:
        self._tree, self._commit = tree, commit
        first = first_marked(tree.parent, commit)
        self._visited = (first < 0) | (first == np.arange(len(first)))
        self._stop = first[tree.end_state]
        self._ending, self._state = tree.passages
        self._agrees = self._stop[self._ending] == self._state

    def __call__(
        self, box: Range, reward: float, cheap: Floats, dear: Floats, enough: float
    ) -> tuple[float, Mask]:
        """The bound, refined no further than to `enough`, and the rival that it fears most."""
        parent, gaps = self._tree.parent, self._gaps(box, reward, cheap, dear)
        departures = np.full(len(cheap), np.inf)
        whole, whole_rival = np.inf, self._commit
        multiplier, tried = 0.0, set()
        while True:
            tried.add(multiplier)
            total, stop, wait = self._worst_rival(gaps, multiplier)
            choice = stop > wait
            if total < whole:
                whole, whole_rival = total, choice
            departures = np.minimum(departures, self._departures(gaps, multiplier, stop, wait))
            apart = _best(parent, departures, np.zeros(len(cheap)))
            rival = whole_rival
            if apart <= whole + 1e-12 * reward and departures.max() > -np.inf:
                rival = self._departing(int(departures.argmax()), choice)
            bound = max(min(apart, whole), 0.0)
            if bound <= enough or len(tried) == _MOST_MULTIPLIERS:
                return bound, rival
            multiplier = _multiplier(self._against(rival, gaps, cheap), gaps.low, gaps.high)
            if multiplier in tried:
                return bound, rival

    def _gaps(self, box: Range, reward: float, cheap: Floats, dear: Floats) -> _Gaps:
        """We pay the dear cost and the rival the cheap one, unless both stop in the same state."""
        tree, ending, is_open = self._tree, self._ending, cheap < np.inf
        low, high = tree.shares(box.low.probabilities), tree.shares(box.high.probabilities)
        missed = np.where(tree.end_arrives, reward, 0.0)
        ours = np.where(self._stop >= 0, dear[self._stop], missed)
        if_stops = ours[ending] - np.where(is_open, cheap, 0.0)[self._state]
        if_stops[self._agrees] = 0.0
        on_way = if_stops, low[ending], high[ending]
        return _Gaps(ours, missed, ours - missed, low, high, *on_way, is_open)

    def _worst_rival(self, gaps: _Gaps, multiplier: float) -> tuple[float, Floats, Floats]:
        """The whole bound for one λ, and at each state the most of Σ α·(d − λ) over the endings
        below it if the rival stops there, and if it waits.
        """
        tree, size = self._tree, len(gaps.is_open)
        stopping = _top(gaps.if_stops - multiplier, gaps.low_on_way, gaps.high_on_way)
        stop = np.where(gaps.is_open, totals(self._state, stopping, size), -np.inf)
        wait = totals(tree.end_state, _top(gaps.if_waits - multiplier, gaps.low, gaps.high), size)
        return multiplier + _best(tree.parent, stop, wait), stop, wait

    def _departures(self, gaps: _Gaps, multiplier: float, stop: Floats, wait: Floats) -> Floats:
        """For each state, a bound on the regret against a rival that departs there alone.

        Every ending that is not below that state has d = 0.
        """
        tree = self._tree
        level = totals(tree.end_state, _top(-multiplier, gaps.low, gaps.high), len(stop))
        level_below = sum_up(tree.parent, level)
        elsewhere = multiplier + level_below[0] - level_below
        return np.where(self._visited, elsewhere + np.where(self._commit, wait, stop), -np.inf)

    def _against(self, rival: Mask, gaps: _Gaps, cheap: Floats) -> Floats:
        """Each ending's d against one rival."""
        theirs = first_marked(self._tree.parent, rival)[self._tree.end_state]
        difference = gaps.ours - np.where(theirs >= 0, cheap[theirs], gaps.missed)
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
    order = np.argsort(-difference)
    at = np.searchsorted(np.cumsum((high - low)[order]), spare)
    found = float(difference[order[min(at, len(order) - 1)]])
    return found if abs(found) < 1e100 else 0.0


@kernel
def _best(parent: Ints, stop: Floats, wait: Floats) -> float:
    """The most that a rival can gain. Adds to each state's `wait` the best of each child."""
    for state in range(len(parent) - 1, 0, -1):
        wait[parent[state]] += max(stop[state], wait[state])
    return float(max(stop[0], wait[0]))
