"""Multipliers keep the commitments on a tree from each having its own worst weights.

Write L for a lead and G(x, y) for the most that L(x) − L(y) can be. On an ending where we commit
at node a, a *multiplier* of size β to node z takes β · (L(z) − L(a)) off the regret. All the
multipliers are then added back as one sum, in which a lead that one ending wants long and another
short cancels. Any multipliers give a true bound, so how they were chosen plays no part in the
proof.

Let an ending of probability α have multipliers of total size B, and let the rival commit at b, with
g = L(b) − L(a). Our cost exceeds the rival's by at most E − s · (G(b, a) − g), where E is the most
that it can and s the flattest slope of the cost. The multipliers take off B · g − Σ β · (L(b) −
L(z)). So the ending adds at most

    α · E + Σ β · G(b, z) − min(B, α · s) · G(b, a) + max(B − α · s, 0) · G(a, b).

Where the rival never commits, the multipliers add at most Σ β · G(a, z).
"""

from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, distinct, spans, totals
from betimes.solver.layouts import Tree
from betimes.stated.drift.bounds.cost_bounds import CostBounds
from betimes.stated.drift.bounds.difference_bounds import DifferenceBounds


class Penalties(NamedTuple):
    """What the multipliers add to a rival's gain.

    That is for a `stop` in each state, for a `wait` past the endings in each, and as a `whole`.
    """

    stop: Floats
    wait: Floats
    whole: float


class Multipliers(NamedTuple):
    """Lagrange multipliers that tie the leads of different endings together.

    Each multiplier has an `ending`, a `node` and a `size`. To bound their sum, it is restated as Σ
    `flow` · (L(`heads`) − L(`tails`)) and a remainder.
    """

    ending: Ints
    node: Ints
    size: Floats
    tails: Ints
    heads: Ints
    flow: Floats

    def penalties(self, tree: Tree, our_stop: Ints, least: Floats, costs: CostBounds) -> Penalties:
        """`our_stop` is the state at which each ending is committed to, and `least` its
        probability.
        """
        gaps, states = costs.gaps, len(tree.node)
        assert gaps
        ours = tree.node[our_stop[self.ending]]
        multiplier, state = open_passages(tree, self.ending, costs)
        stop = totals(
            state,
            self.size[multiplier] * gaps.between(tree.node[state], self.node[multiplier]),
            states,
        )

        sizes = totals(self.ending, self.size, len(our_stop))
        relaxed = np.flatnonzero(sizes)
        index, state = open_passages(tree, relaxed, costs)
        ending, slopes = relaxed[index], costs.flattest
        a, b, size = tree.node[our_stop[ending]], tree.node[state], sizes[ending]
        traded = np.minimum(
            size, least[ending] * np.minimum(slopes[our_stop[ending]], slopes[state])
        )
        stop += totals(
            state, (size - traded) * gaps.between(a, b) - traded * gaps.between(b, a), states
        )

        unused = self.size * gaps.between(ours, self.node)
        return Penalties(
            stop, totals(tree.end_state[self.ending], unused, states), self._sum(ours, gaps)
        )

    def _sum(self, ours: Ints, gaps: DifferenceBounds) -> float:
        nodes = np.concatenate([self.node, ours, self.heads, self.tails])
        amounts = np.concatenate([self.size, -self.size, -self.flow, self.flow])
        remainder = totals(nodes, amounts, len(gaps.near))[used := distinct(nodes)]
        worst = np.where(remainder > 0, gaps.far[used], gaps.near[used])
        return float(self.flow @ gaps.between(self.heads, self.tails) + remainder @ worst)


def open_passages(tree: Tree, endings: Ints, costs: CostBounds) -> tuple[Ints, Ints]:
    """Each open state on the way to each of the endings, and that ending's place in the list."""
    firsts, states = tree.passage_offsets, tree.passages[1]
    depths = np.diff(firsts)[endings]
    index = np.repeat(np.arange(len(endings)), depths)
    state = states[spans(firsts[endings], depths)]
    is_open = costs.cheap[state] < np.inf
    return index[is_open], state[is_open]
