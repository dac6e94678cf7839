"""By how much one node's lead can exceed another's, over a range of the weights.

Two shortest ways to the goal soon merge, and the shared part cancels. Write G(a, b) for the most
that lead(a) − lead(b) can be. Then G(a, a) = 0, and

    G(a, b) ≤ high(a, a') + G(a', b)               for any edge from a,
    G(a, b) ≤ max [G(a, b') − low(b, b')]          over the edges that can begin b's shortest way.

The table starts from the separate intervals. Each use of a rule leaves it true, so any order of
updates is sound, and the order only decides how tight it gets.
"""

import math
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of, owners
from betimes.base.kernels import kernel
from betimes.stated.drift.ranges.outward import outward
from betimes.stated.drift.ranges.rates import Range
from betimes.stated.models.model import Model

MOST_CELLS = 10_000_000
# A band narrower than this, on each side, would hold too few of a node's neighbours.
NARROWEST = 200


class DifferenceBounds(NamedTuple):
    """A banded matrix of upper bounds G(a, b) on the lead of a less the lead of b.

    G(a, b) is `table[rank[a], rank[b] − rank[a] + band]`, where the table is 2 · band + 1 wide.

    Beyond the band it is `far[a] − near[b]`: the greatest lead less the least.
    """

    table: Floats
    rank: Ints
    near: Floats
    far: Floats

    def between(self, a: Ints, b: Ints) -> Floats:
        """G for each pair of nodes, all of which lead to the goal."""
        band = self.table.shape[1] // 2
        column = self.rank[b] - self.rank[a] + band
        inside = (column >= 0) & (column <= 2 * band)
        return np.where(
            inside, self.table[self.rank[a], column * inside], self.far[a] - self.near[b]
        )


class LeadDifferences:
    """Computes the difference bounds for a range.

    `cells` is the size of the table, or 0 where none would help or fit.

    Its band is no wider than the caller can use: `widest`.
    """

    def __init__(self, model: Model, widest: int = MOST_CELLS) -> None:
        self._model = model
        count = int(np.count_nonzero(model.node_leads < np.inf))
        self._band = min(count - 1, MOST_CELLS // (2 * count), widest)
        is_wide = self._band >= min(NARROWEST, count - 1)
        is_convex = model.statement.goal.cost.convex_form is not None
        self.cells = (
            count * (2 * self._band + 1) * (is_wide and is_convex and not model.statement.is_fitted)
        )
        if self.cells:
            self._outward = outward(model)

    def __call__(self, box: Range) -> DifferenceBounds:
        order, rank, offsets, edges, heads = self._outward
        near, far = self._model.leads(box.low.weights), self._model.leads(box.high.weights)
        table = np.empty((len(order), 2 * self._band + 1))
        low, high = box.low.weights[edges], box.high.weights[edges]
        can_begin = low + near[order][heads] <= far[order][owners(offsets)] * (1 + 1e-12)
        beginnings = offsets_of(can_begin)[offsets], heads[can_begin], low[can_begin]
        _fill(table, offsets, heads, high, *beginnings, near[order], far[order])
        return DifferenceBounds(table, rank, near, far)


@kernel(work=lambda table, *_: 3 * table.size)
def _fill(
    table: Floats,
    offsets: Ints,
    heads: Ints,
    high: Floats,
    first_offsets: Ints,
    first_heads: Ints,
    low: Floats,
    near: Floats,
    far: Floats,
) -> None:
    """Nodes are numbered by rank here, and `first_heads` lists only the edges that can begin a
    shortest way. A cell that is not yet filled counts as the intervals'.
    """
    count, band = len(near), table.shape[1] // 2
    for a in range(count):
        first, last = max(a - band, 0), min(a + band + 1, count)
        for b in range(first, last):
            table[a, b - a + band] = far[a] - near[b]
        table[a, band] = 0.0
        for edge in range(offsets[a], offsets[a + 1]):
            onward = heads[edge]
            if onward < a:
                for b in range(first, min(onward + band + 1, last)):
                    gap = high[edge] + table[onward, b - onward + band]
                    table[a, b - a + band] = min(table[a, b - a + band], gap)
        for b in range(first, last):
            most = -math.inf
            for edge in range(first_offsets[b], first_offsets[b + 1]):
                onward = first_heads[edge]
                is_inside = first <= onward < last
                gap = table[a, onward - a + band] if is_inside else far[a] - near[onward]
                most = max(most, gap - low[edge])
            if most > -math.inf:
                table[a, b - a + band] = min(table[a, b - a + band], most)
