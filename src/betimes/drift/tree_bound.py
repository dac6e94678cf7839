"""A bound on the regret over a range, for a tree of histories or sightings.

Regret against a rival is Σ α·d over the endings, with d our loss less the rival's. As Σ α = 1, it
is also λ + Σ α·(d − λ) for any λ. Taking each α at its top where d > λ and at its bottom otherwise
bounds that, and one backward pass finds the worst rival. λ = 0 ignores the simplex; the best λ for
a given rival makes the bound exact in α.
"""

import numpy as np

from betimes.arrays import Floats, Ints, Mask, totals
from betimes.chains.layouts import Tree, first_marked, sum_up
from betimes.drift.rates import Range
from betimes.kernels import kernel

_MOST_MULTIPLIERS = 6


class TreeBound:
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
        tree, size = self._tree, len(cheap)
        low, high = tree.shares(box.low.probabilities), tree.shares(box.high.probabilities)
        missed = reward * tree.end_arrives
        ours = np.where(self._stop >= 0, dear[self._stop], missed)
        is_open = cheap < np.inf
        if_stops = ours[self._ending] - np.where(is_open, cheap, 0.0)[self._state]
        if_stops[self._agrees] = 0.0
        low_on_way, high_on_way = low[self._ending], high[self._ending]

        # A rival first differs from the plan at some states. Each such departure gets its own λ.
        departures = np.full(size, np.inf)
        whole, whole_rival = np.inf, self._commit
        multiplier, tried = 0.0, set()
        while True:
            tried.add(multiplier)
            stop = totals(self._state, _top(if_stops - multiplier, low_on_way, high_on_way), size)
            stop[~is_open] = -np.inf
            wait = totals(tree.end_state, _top(ours - missed - multiplier, low, high), size)
            total = multiplier + _best(tree.parent, stop, wait)
            choice = stop > wait
            if total < whole:
                whole, whole_rival = total, choice
            same = sum_up(tree.parent, totals(tree.end_state, _top(-multiplier, low, high), size))
            alone = multiplier + same[0] - same + np.where(self._commit, wait, stop)
            departures = np.minimum(departures, np.where(self._visited, alone, -np.inf))
            apart = _best(tree.parent, departures, np.zeros(size))
            rival = whole_rival
            if apart <= whole + 1e-12 * reward and departures.max() > -np.inf:
                rival = self._departing(int(departures.argmax()), choice)
            bound = max(min(apart, whole), 0.0)
            if bound <= enough or len(tried) == _MOST_MULTIPLIERS:
                return bound, rival
            theirs = first_marked(tree.parent, rival)[tree.end_state]
            difference = ours - np.where(theirs >= 0, cheap[theirs], missed)
            multiplier = _multiplier(np.where(theirs == self._stop, 0.0, difference), low, high)
            if multiplier in tried:
                return bound, rival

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
