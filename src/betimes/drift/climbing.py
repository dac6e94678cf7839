"""Search for a witness where many decisions pull the weights in different ways.

There, jumping between corners of the range goes round in circles. So each weight moves by small
steps up the regret. At first the rival is given credit that it has not yet earned, or it would
copy the plan and show no way up, and noise lets the shortest ways change.
"""

from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from betimes.arrays import Floats, Ints, Mask, ratio, totals
from betimes.chains.chain import reachable
from betimes.chains.layouts import Tree, first_marked
from betimes.chains.model import Model, Point
from betimes.drift.adversary import Adversary, least_weights
from betimes.drift.rates import Range, Rates

STEPS = 70
MOST_CLIMBS = 12
WORK = 60_000_000


class _Mood(NamedTuple):
    """At the start of a climb, as shares of half a range: the rival's `credit`, and the `noise`."""

    credit: float
    noise: float


_MOODS = [_Mood(0.1, 4.0), _Mood(0.3, 0.5), _Mood(0.1, 2.0)]


class Climber:
    """A *place* has a number from −1 to 1 for each weight, and so is in the range at any step."""

    def __init__(self, model: Model, commit: Mask, rates: Rates, adversary: Adversary) -> None:
        self._model, self._commit, self._rates, self._adversary = model, commit, rates, adversary

    def earlier(self, first: int, found: tuple[int, Point], enough: float) -> tuple[int, Point]:
        """A witness from step `first` on, whose regret is above `enough`: `found`, or an
        earlier.
        """
        random, box = np.random.default_rng(0), self._rates.range(self._model.point, found[0])
        low, high = least_weights(box), box.high.weights
        place = 1 - 2 * ratio(high - found[1].weights, high - low)
        found = self._shrunk(first, found, place, self._adversary.regret(found[1])[1], enough)
        kept = self._contested(box)
        # A small problem has few peaks to find, and a large one can afford few climbs.
        work = STEPS * (len(kept) + 4 * len(low))
        climbs = min(1 + len(self._model.chain) // 40, WORK // work, MOST_CLIMBS)
        for mood in islice(cycle(_MOODS), climbs):
            box = self._rates.range(self._model.point, found[0])
            place, rival = self._climb(box, found[1], kept, mood, random)
            found = self._shrunk(first, found, place, rival, enough)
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
        self, first: int, found: tuple[int, Point], place: Floats, rival: Mask, enough: float
    ) -> tuple[int, Point]:
        """The earliest step at which this place beats the plan, if that is before `found`."""
        safe, age = first - 1, found[0] - 1
        while safe < age:
            point = self._at(age, place, rival)
            if self._adversary.regret(point)[0] > enough:
                found = age, point
            else:
                safe = age
            age = (safe + found[0]) // 2
        return found

    def _at(self, age: int, place: Floats, rival: Mask) -> Point:
        """The place at that step, with the worst probabilities and reward that go with it."""
        box, adversary = self._rates.range(self._model.point, age), self._adversary
        point = replace(adversary.middle(box), weights=_weights(box, place))
        point = adversary.favour_keeping_weights(box, point, rival)
        return adversary.favour_keeping_weights(box, point, adversary.regret(point)[1])

    def _climb(
        self,
        box: Range,
        start: Point,
        kept: Ints,
        mood: _Mood,
        random: np.random.Generator,
    ) -> tuple[Floats, Mask]:
        """The best place at the end of one climb, and the rival there. Only the weights move."""
        model, network = self._model, self._model.statement.network
        chain, node = self._adversary.chain_at(start).among(kept), model.layout.node[kept]

        def costs(leads: Floats) -> Floats:
            cost = model.statement.goal.cost
            return cost.at(np.append(leads, np.inf)[node], model.layout.step[kept])

        near, far = model.leads(least_weights(box)), model.leads(box.high.weights)
        dear, cheap = costs(near), costs(far)
        states, ours = np.flatnonzero(dear < np.inf), chain.follow(self._commit[kept], start.reward)
        nodes, spread = node[states], dear[states] - cheap[states]
        slope, paid = ratio(spread, far[nodes] - near[nodes]), (ours.reach * ours.stops)[states]
        place = np.full(len(network.weights), 0.5)
        pull, strength = np.zeros((2, len(place)))
        most, best, rival = -np.inf, place, self._commit.copy()
        for step in range(STEPS):
            left = max(1 - 1.1 * step / STEPS, 0)
            shaken = place + mood.noise * left * random.uniform(-1, 1, len(place))
            weights = _weights(box, shaken)
            cost = costs(leads := model.leads(weights))
            spent = float(paid @ cost[states])
            cost[states] -= mood.credit * left * spread / 2 * (paid == 0)
            theirs = chain.with_cost(cost).solve(start.reward)
            if not left and spent - theirs.loss > most:
                most, best, rival[kept] = spent - theirs.loss, place, theirs.commit
            stopping = paid - (theirs.reach * theirs.stops)[states]
            exits = network.exits(model.statement.goal.nodes, weights, leads)
            slopes = -network.loads(exits, totals(nodes, stopping * slope, len(leads)))
            pull, strength = (pull + slopes) / 2, (strength + abs(slopes)) / 2
            # Each weight moves at its own pace, and one that nothing pulls at drifts up.
            usual = 0.3 * strength.sum() / max(np.count_nonzero(strength), 1)
            place = np.clip(
                place + 0.4 * (left + 0.1) * (ratio(pull, strength + usual) + 0.05), -1, 1
            )
        return best, rival


def _weights(box: Range, place: Floats) -> Floats:
    """A place beyond −1 or 1 gives weights that are out of range, but never below 0."""
    low, high = least_weights(box), box.high.weights
    return np.maximum(high - (high - low) * (1 - place) / 2, np.where(place < -1, 1e-6 * high, low))
