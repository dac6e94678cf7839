"""The range of the probability of each ending of a tree, from that of the parameters."""

import numpy as np

from betimes.base.arrays import Floats
from betimes.solver.layouts import Tree
from betimes.stated.drift.bounds.graph_bound import Extremes
from betimes.stated.drift.ranges.rates import Range, Rates
from betimes.stated.models.legs import AT_GOAL, ELSEWHERE, Legs, Sightings


class Endings:
    """Interval bounds on the probability of each ending of a tree.

    The last answer is cached, since the parts of a range differ only in their weights.
    """

    def __init__(self, tree: Tree, rates: Rates) -> None:
        self._tree, self._rates = tree, rates
        self._last: tuple[Floats, tuple[Floats, Floats]] | None = None

    def __call__(self, box: Range) -> tuple[Floats, Floats]:
        if self._last is None or self._last[0] is not box.low.probabilities:
            self._last = box.low.probabilities, self._range(box)
        return self._last[1]

    def _range(self, box: Range) -> tuple[Floats, Floats]:
        tree, loading, low, high = self._tree, self._rates.loading, box.low, box.high
        if not isinstance(tree, Sightings) or np.array_equal(low.probabilities, high.probabilities):
            return tree.shares(low.probabilities), tree.shares(high.probabilities)
        if loading and not self._rates.moves_turns and low.trips.any():
            # An ending's cases are a sum of trips, none taken negatively, and so are all cases.
            least, most = (tree.shares(loading.turns(corner.trips)) for corner in (low, high))
            growth = high.trips.sum() / low.trips.sum()
            return least / growth, np.minimum(most * growth, 1)
        extremes = Extremes(tree.legs.posts.graph, self._rates.simplex, box)
        least, most = (
            tree.shares_from(*_legs(tree.legs, extremes, corner.probabilities, sign))
            for corner, sign in ((low, -1.0), (high, 1.0))
        )
        return np.minimum(least, most), np.minimum(most, 1)


def _legs(legs: Legs, extremes: Extremes, corner: Floats, sign: float) -> tuple[Floats, Floats]:
    """The least or the greatest chance of each leg and of each post's endings, each on its own.

    `corner` has the probabilities at that end of their range.
    """
    posts, graph = legs.posts, legs.posts.graph
    passing, is_goal = 1 - posts.seen, (graph.arrival > 0).astype(float)
    # The start leads to every source. A leg from it belongs to one, and takes that one's share.
    choices = slice(graph.offsets[1])
    firsts, share = graph.targets[choices], graph.spread(corner)[choices]
    choice = np.zeros(posts.owner.max() + 1, np.int64)
    choice[posts.owner[firsts]] = np.arange(len(firsts))
    chance = np.zeros(len(legs.tails))
    for heads, own in list(legs.by_round(legs.heads))[1:]:
        counts = np.zeros(len(passing))
        counts[posts.states[heads]] = posts.seen[posts.states[heads]]
        arriving, leaving = extremes(counts, passing, sign)
        source = choice[posts.owner[posts.states[legs.heads[own]]]]
        from_start = share[source] * arriving[firsts[source]]
        chance[own] = np.where(legs.tails[own], leaving[posts.states[legs.tails[own]]], from_start)
    endings = np.empty((len(posts.states), 2))
    endings[:, AT_GOAL] = extremes(is_goal, passing, sign)[1][posts.states]
    endings[:, ELSEWHERE] = 1 - extremes(is_goal + posts.seen, passing, -sign)[1][posts.states]
    return chance, np.maximum(endings, 0)
