"""A learned pooling compiles to one state for each group at each step."""

import numpy as np

from betimes.base.arrays import Ints, offsets_of
from betimes.solver.layouts import Graph
from betimes.stated.motions.pooled import Pooled


def pooled_graph(pooled: Pooled) -> Graph:
    """The root comes first, then the groups step by step, then the goal."""
    groups, steps = len(pooled.activity), pooled.steps
    goal = 1 + groups * steps

    def states(group: Ints, step: Ints | int) -> Ints:
        return np.where(group == groups, goal, 1 + (step - 1) * groups + group).ravel()

    earlier = np.arange(1, steps)[:, None]
    sources = np.r_[
        np.zeros(len(pooled.firsts), np.int64),
        states(pooled.tails, earlier),
        states(np.arange(groups), steps),
    ]
    targets = np.r_[
        states(pooled.firsts, 1), states(pooled.heads, earlier + 1), np.full(groups, goal)
    ]
    node = np.where(pooled.supported, pooled.activity, -1)
    return Graph(
        offsets=offsets_of(np.bincount(sources, minlength=goal + 1)).astype(np.uint32),
        targets=targets.astype(np.uint32),
        parameter=np.arange(len(targets)),
        fixed=np.zeros(len(targets)),
        arrival=np.r_[np.zeros(goal), 1.0],
        node=np.r_[-1, np.tile(node, steps), -1].astype(np.int32),
        step=np.r_[0, np.repeat(np.arange(1, steps + 1), groups), 0],
    )
