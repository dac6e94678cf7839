"""Routes compile to the tree of their histories (the paper's section IV-A)."""

import numpy as np

from betimes.base.arrays import Mask
from betimes.base.paths import Paths
from betimes.solver.layouts import Tree, first_marked


def history_tree(paths: Paths, is_goal: Mask) -> Tree:
    histories = paths.histories
    at_goal = first_marked(histories.parent, np.append(is_goal, False)[histories.node])
    kept = (at_goal < 0) | (at_goal == np.arange(len(histories)))
    kept[0] = np.count_nonzero(histories.step == 1) > 1
    state = np.append(np.cumsum(kept, dtype=np.int32) - 1, np.int32(-1))
    arrives = at_goal[histories.last] >= 0
    return Tree(
        parent=state[histories.parent[kept]],
        node=histories.node[kept],
        step=histories.step[kept],
        end_state=state[np.where(arrives, at_goal[histories.last], histories.last)],
        end_route=np.arange(len(paths)),
        end_factor=np.ones(len(paths)),
        end_arrives=arrives,
    )
