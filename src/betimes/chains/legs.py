"""The tree of sightings for turns, for the one case where the last sighting does not tell all.

With a steps cost, earlier sightings tell how many steps a case has likely taken. But what follows
a sighting depends on its node alone. So the *legs* from each sensor to the next sighting are found
once, and the tree is made of those, with no route listed.
"""

import math
from typing import NamedTuple

import numpy as np

from betimes.arrays import Floats, Ints, Mask, offsets_of, ratio, spans, totals
from betimes.chains.layouts import Graph, Tree
from betimes.chains.sensors import STEP_IS_GUESSED, check_size
from betimes.kernels import kernel


class _Legs(NamedTuple):
    """From one sighting: the `states` at which the next can be, each with its `chance` and the
    `steps` expected on the way. `endings` has the chances to end unseen, elsewhere and at the goal.
    """

    states: Ints
    chance: Floats
    steps: Floats
    endings: Floats


def tree_of_legs(graph: Graph, probabilities: Floats, sensors: Floats) -> Tree:
    seen = np.where(graph.reachable() & (graph.arrival == 0), sensors[graph.node], 0.0)
    sighted = np.flatnonzero(seen)
    legs = _all_legs(graph, graph.spread(probabilities), seen)
    offsets = offsets_of(np.array([len(each.states) for each in legs]))
    states, chance, steps, endings = map(np.concatenate, zip(*legs, strict=True))
    onward = np.searchsorted(sighted, states) + 1

    # A level holds the sequences of one length. `last` is the place in `legs` of the last sighting.
    parent, last, mass, step = np.array([-1]), np.array([0]), np.ones(1), np.zeros(1)
    levels, size = [], 0
    while len(last):
        levels.append((parent, last, mass, step))
        counts = offsets[last + 1] - offsets[last]
        leg, above = spans(offsets[last], counts), np.repeat(np.arange(len(last)), counts)
        parent, size = size + above, size + len(last)
        last, mass, step = onward[leg], mass[above] * chance[leg], step[above] + steps[leg]
    parent, last, mass, step = map(np.concatenate, zip(*levels, strict=True))

    chances = endings.reshape(-1, 2)[last]
    ending, arrives = np.nonzero(chances)
    return Tree(
        parent=parent.astype(np.int32),
        node=np.r_[-1, graph.node[sighted]].astype(np.int32)[last],
        step=step,
        end_state=ending.copy(),
        end_route=np.full(len(ending), -1),
        end_factor=mass[ending] * chances[ending, arrives],
        end_arrives=arrives == 1,
        frozen=STEP_IS_GUESSED,
    )


def _all_legs(graph: Graph, shares: Floats, seen: Floats) -> list[_Legs]:
    """Those from the start, and then from each sensor in order.

    They are found from the last on, so that too many sequences are refused early.
    """
    size = len(seen)
    left = 1 - totals(graph.sources, shares, size)
    ends = np.where(left > 1e-12, left, 0.0) * [graph.arrival == 0, graph.arrival > 0]
    found, sequences = [], np.zeros(size)
    for origin in [*np.flatnonzero(seen)[::-1].tolist(), -1]:
        first, passing = max(origin, 0), 1 - seen
        fewest, (mass, weighted) = np.full(size, np.inf), np.zeros((2, size))
        if origin >= 0:
            passing[origin] = 1.0
        mass[first], weighted[first], fewest[first] = 1.0, origin < 0, origin < 0
        _walk_unseen(first, graph.offsets, graph.targets, shares, passing, mass, weighted, fewest)
        is_next: Mask = (seen > 0) & (fewest < np.inf) & (np.arange(size) > origin)
        states = np.flatnonzero(is_next)
        # A sighting that no case has today has no expected step, and takes the earliest.
        steps = np.where(mass[states] > 0, ratio(weighted[states], mass[states]), fewest[states])
        found.append(_Legs(states, mass[states] * seen[states], steps, ends @ (mass * passing)))
        sequences[first] = 1 + sequences[states].sum()
        check_size(sequences[first])
    return found[::-1]


@kernel
def _walk_unseen(
    first: int,
    offsets: Ints,
    targets: Ints,
    shares: Floats,
    passing: Floats,
    mass: Floats,
    weighted: Floats,
    fewest: Floats,
) -> None:
    """For each state: the `mass` that gets there unseen, that `weighted` by its steps, and the
    `fewest` steps that it can take, counting turns of probability 0.
    """
    for state in range(first, len(mass)):
        if fewest[state] < math.inf and passing[state] > 0:
            for edge in range(offsets[state], offsets[state + 1]):
                target, share = targets[edge], passing[state] * shares[edge]
                mass[target] += share * mass[state]
                weighted[target] += share * (weighted[state] + mass[state])
                fewest[target] = min(fewest[target], fewest[state] + 1)
