"""With sensors, a state is what has been sighted, not where the case has been."""

from itertools import pairwise

import numpy as np

from betimes.base.arrays import Floats, Mask, offsets_of, owners, ratio
from betimes.base.errors import BetimesError
from betimes.base.paths import Paths
from betimes.files import limits
from betimes.solver.layouts import Graph, Tree

STEP_IS_GUESSED = (
    "with sensors and a steps cost, the expected step at a sighting moves with the probabilities, "
    "and no sound bound is known for that; let only the reward drift"
)


def sighted_graph(graph: Graph, sensors: Floats) -> Graph:
    """A state for each node, seen or unseen. With Markov motion, the last sighting tells all."""
    chance = np.where(graph.arrival > 0, 0.0, sensors[graph.node])
    split = (chance > 0) & (chance < 1)
    starts = offsets_of(np.where(split, 3, 1))
    arriving, leaving, size = starts[:-1][split], starts[1:] - 1, int(starts[-1])
    sources = np.r_[arriving, arriving, arriving + 1, leaving[graph.sources]]
    targets = np.r_[arriving + 1, arriving + 2, arriving + 2, starts[graph.targets]]
    fixed = np.r_[chance[split], 1 - chance[split], np.ones(len(arriving)), graph.fixed]
    parameter = np.r_[np.full(3 * len(arriving), -1), graph.parameter]
    order = np.argsort(sources, kind="stable")
    node, arrival = np.full(size, -1, np.int32), np.zeros(size)
    node[starts[:-1] + split] = np.where(chance > 0, graph.node, -1)
    arrival[leaving] = graph.arrival
    return Graph(
        offsets_of(np.bincount(sources, minlength=size)).astype(np.uint32),
        targets[order].astype(np.uint32),
        parameter[order],
        fixed[order],
        arrival,
        node,
        graph.step[owners(starts)],
    )


def sighting_tree(
    paths: Paths, probability: Floats, is_goal: Mask, sensors: Floats, counts_steps: bool
) -> Tree:
    """One state for each sequence of sightings. Its step is the case's expected true step."""
    paths = paths.cut_at(is_goal)
    chances = np.where(is_goal, 0.0, sensors)[paths.nodes]
    doublings = np.cumsum(np.r_[0, (chances > 0) & (chances < 1)])
    before = doublings[:-1] - doublings[paths.offsets[:-1]][owners(paths.offsets)]
    check_size(float(np.exp2(np.minimum(before[chances > 0], 900)).sum()))

    children: dict[tuple[int, int], int] = {}
    steps, masses, weighted = [0], [0.0], [0.0]
    endings: list[tuple[int, int, float]] = []
    step_varies = False
    for route, (start, end) in enumerate(pairwise(paths.offsets.tolist())):
        ways, share = [(0, 1.0)], float(probability[route])
        for at in np.flatnonzero(chances[start:end]).tolist():
            node, chance = int(paths.nodes[start + at]), float(chances[start + at])
            seen = []
            for state, factor in ways:
                child = children.setdefault((state, node), len(steps))
                if child == len(steps):
                    steps.append(at + 1)
                    masses.append(0.0)
                    weighted.append(0.0)
                step_varies |= steps[child] != at + 1
                masses[child] += share * factor
                weighted[child] += share * factor * (at + 1)
                seen.append((child, factor * chance))
            ways = seen + [(state, factor * (1 - chance)) for state, factor in ways if chance < 1]
        endings += [(state, route, factor) for state, factor in ways]

    parents, nodes = np.array([(-1, -1), *children], np.int32).T.copy()
    states, routes, factors = (np.array(column) for column in zip(*endings, strict=True))
    step = np.array(steps, np.float64)
    if step_varies:
        mass = np.array(masses)
        step = np.where(mass > 0, ratio(np.array(weighted), mass), step)
    frozen = STEP_IS_GUESSED if step_varies and counts_steps else ""
    return Tree(parents, nodes, step, states, routes, factors, is_goal[paths.lasts][routes], frozen)


def check_size(states: float) -> None:
    if states > limits.SIGHTING_STATES:
        raise BetimesError(
            f"sensors: the sequences of sightings could need {states:.3g} states, past the limit "
            f"of {limits.SIGHTING_STATES:,}; use fewer sensors that can miss, or turns with a cost "
            "that depends on lead"
        )
