"""Search for a witness where many decisions pull the weights in different ways.

There, jumping between corners of the range goes round in circles. The regret is greatest where a
few ways are quick, for our commitments, among slow edges for the rival's. So each try starts from
one quick way, and climbs by small moves.
"""

from dataclasses import replace

import numpy as np

from betimes.arrays import Floats, Ints, Mask, ratio
from betimes.chains.chain import reachable
from betimes.chains.layouts import Tree, first_marked
from betimes.chains.model import Model, Point
from betimes.drift.adversary import Adversary, least_weights
from betimes.drift.local_search import LocalSearch
from betimes.drift.rates import Range, Rates

_MOST_TRIES = 8
# On a tree the search can use the time in which the tolls are chosen.
_WORK_ON_A_TREE, _WORK_ON_A_GRAPH = 450_000, 150_000


class Climber:
    """A *place* says how far up its range each weight is, and so is in the range at any step."""

    def __init__(self, model: Model, commit: Mask, rates: Rates, adversary: Adversary) -> None:
        self._model, self._commit, self._rates, self._adversary = model, commit, rates, adversary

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
            chain = self._adversary.chain_at(point).among(kept)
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
        rival = self._adversary.regret(replace(found[1], weights=weights))[1]
        safe, age = first - 1, found[0] - 1
        while safe < age:
            point = self._at(age, place, rival)
            regret = self._adversary.regret(point)[0]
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
        box, adversary = self._rates.range(self._model.point, age), self._adversary
        low, high = least_weights(box), box.high.weights
        point = replace(
            adversary.middle(box), weights=np.clip(low + (high - low) * place, low, high)
        )
        point = adversary.favour_keeping_weights(box, point, rival)
        return adversary.favour_keeping_weights(box, point, adversary.regret(point)[1])
