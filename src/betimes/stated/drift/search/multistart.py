"""Search for a witness where many decisions pull the weights in different ways.

There, jumping between corners of the range goes round in circles. The regret is greatest where a
few ways are quick, for our commitments, among slow edges for the rival's. So each try starts from
one quick way, and climbs by small moves.
"""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, ratio
from betimes.solver.chain import reachable
from betimes.solver.layouts import Tree, first_marked
from betimes.stated.drift.ranges.rates import Range, Rates
from betimes.stated.drift.search.best_response import BestResponse, least_weights
from betimes.stated.drift.search.local_search import LocalSearch
from betimes.stated.models.model import Model, Point

_MOST_TRIES = 8
# On a tree the search can use the time in which the multipliers are chosen.
_WORK_ON_A_TREE, _WORK_ON_A_GRAPH = 450_000, 150_000


class Multistart:
    """Multistart local search for an earlier witness.

    A *place* says how far up its range each weight is, and so is in the range at any step.
    """

    def __init__(
        self, model: Model, commit: Mask, rates: Rates, best_response: BestResponse
    ) -> None:
        self._model = model
        self._commit = commit
        self._rates = rates
        self._best_response = best_response

    def earlier(self, first: int, found: tuple[int, Point], enough: float) -> tuple[int, Point]:
        """A witness from step `first` on, with a regret above `enough`: `found`, or an earlier."""
        model, random = self._model, np.random.default_rng(0)
        found = self._shrunk(first, found, found[1].weights, enough)
        kept = self._contested(self._rates.range(model.point, found[0]))
        # A small problem has few peaks to find, and a large one can afford few tries.
        work = len(kept) + 4 * len(found[1].weights)
        budget = _WORK_ON_A_TREE if isinstance(model.layout, Tree) else _WORK_ON_A_GRAPH
        for count in range(min(1 + len(model.chain) // 40, budget // work, _MOST_TRIES)):
            box, point = self._rates.range(model.point, found[0]), found[1]
            chain = self._best_response.chain_at(point).among(kept)
            search = LocalSearch(model, box, kept, chain, self._commit[kept], point.reward)
            # Every fourth try goes on from the best so far.
            start = point.weights if count % 4 == 3 else search.one_quick_way(random)
            found = self._shrunk(first, found, search.improved(start, random), enough)
        return found

    def _contested(self, box: Range) -> Ints:
        """The states at which a rival might commit, and those on the way to them.

        On a tree, that leaves out all that is far dearer than the plan's own commitment before it.
        """
        model, chain = self._model, self._model.chain
        is_kept = chain.chance > 0
        if isinstance(model.layout, Tree):
            stop = first_marked(model.layout.parent, self._commit)
            cheap, dear = (
                model.costs(model.leads(x)) for x in (box.high.weights, least_weights(box))
            )
            is_kept &= (stop < 0) | ~chain.open | (cheap <= ratio(dear, chain.chance)[stop])
        return np.flatnonzero(reachable(chain.offsets, chain.targets, is_kept[chain.targets]))

    def _shrunk(
        self, first: int, found: tuple[int, Point], weights: Floats, enough: float
    ) -> tuple[int, Point]:
        """The earliest step at which the place of these weights beats the plan, if that is before
        `found`.
        """
        box = self._rates.range(self._model.point, found[0])
        low, high = least_weights(box), box.high.weights
        place = 1 - ratio(high - weights, high - low)
        rival = self._best_response.regret(replace(found[1], weights=weights))[1]
        safe, age = first - 1, found[0] - 1
        while safe < age:
            point = self._at(age, place, rival)
            regret = self._best_response.regret(point)[0]
            if regret > enough:
                found = age, point
            else:
                safe = age
            # Regret grows about as the square of the age, which is a better guess than halving.
            guess = int(age * (enough / regret) ** 0.5) if regret else 0
            middle, margin = (safe + found[0]) // 2, (found[0] - safe) // 16
            age = min(max(guess, safe + 1 + margin), found[0] - 1 - margin) if regret else middle
        return found

    def _at(self, age: int, place: Floats, rival: Mask) -> Point:
        """The place at that step, with the worst probabilities and reward that go with it."""
        box, best_response = self._rates.range(self._model.point, age), self._best_response
        low, high = least_weights(box), box.high.weights
        point = replace(
            best_response.middle(box), weights=np.clip(low + (high - low) * place, low, high)
        )
        point = best_response.favour_keeping_weights(box, point, rival)
        return best_response.favour_keeping_weights(box, point, best_response.regret(point)[1])
