"""Choose the multipliers that give the least bound over one range, by a linear programme.

Its variables are the most that a rival gains below each state, the multipliers' sizes, and the
flows. It sees only the rivals that come near the worst, and only flows between nodes whose leads
move alike. That can make its multipliers less useful, but not untrue.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from betimes.base.arrays import Floats, Ints, Mask, distinct, offsets_of, ratio, spans, totals
from betimes.solver.layouts import Tree, sum_down, sum_up
from betimes.stated.drift.bounds.cost_bounds import CostBounds
from betimes.stated.drift.bounds.difference_bounds import DifferenceBounds
from betimes.stated.drift.bounds.multipliers import Multipliers, open_passages

MOST_NODES = 1_500
MOST_ENTRIES = 400_000
# It usually takes under a hundred. Without an answer the proof goes on with no multipliers.
MOST_ITERATIONS = 500
# A rival's stop counts if it gives up less, for each case, than this share of its cost's range.
_NEAR = 0.4
_FLOWS_PER_NODE = 70
# Multipliers go to an ending's own stops, and to nodes near ours: so many for each, and so many in
# all.
_NEIGHBOURS, _ALL_NEIGHBOURS = 12, 2_000


def best_multipliers(
    tree: Tree, our_stop: Ints, least: Floats, costs: CostBounds, stop: Floats, wait: Floats
) -> Multipliers | None:
    """Solve the linear programme.

    `stop` and `wait` are the most that a rival gains below each state by doing so, without
    multipliers.
    """
    gaps, slopes = costs.gaps, costs.flattest
    assert gaps
    # A multiplier of more than this would cost more than it could take off.
    caps = np.where((our_stop >= 0) & (tree.end_pays > 0), least * slopes[our_stop], 0)
    is_live = _contenders(tree, our_stop, least, costs, stop, wait)
    nodes, endings = distinct(tree.node[is_live]), np.flatnonzero(caps)
    if not (len(endings) and 1 < len(nodes) <= MOST_NODES):
        return None
    is_kept, ours = sum_up(tree.parent, is_live.astype(float)) > 0, tree.node[our_stop[endings]]
    index, state = open_passages(tree, endings, costs)
    last = np.zeros(len(endings), np.int64)
    np.maximum.at(last, index, state * is_kept[state])
    index, state = index[is_live[state]], state[is_live[state]]

    closest = _closest(nodes, gaps)
    near = closest[np.searchsorted(nodes, ours), : min(_NEIGHBOURS, _ALL_NEIGHBOURS // len(ours))]
    owner, node = _distinct_pairs(
        [index, np.repeat(np.arange(len(ours)), near.shape[1])], [tree.node[state], near.ravel()]
    )
    owner, node = owner[node != ours[owner]], node[node != ours[owner]]
    near = closest[:, :_FLOWS_PER_NODE]
    ends = [np.repeat(nodes, near.shape[1]), near.ravel()]
    tails, heads = _distinct_pairs(ends, ends[::-1])

    firsts = offsets_of(np.bincount(index, minlength=len(endings)))
    counts = np.diff(firsts)[owner]
    if not 0 < counts.sum() <= MOST_ENTRIES:
        return None
    multipliers, row = np.arange(len(owner)), np.cumsum(is_kept) - 1
    multiplier, at = np.repeat(multipliers, counts), state[spans(firsts[owner], counts)]
    change = gaps.between(tree.node[at], node[multiplier]) - gaps.between(
        tree.node[at], ours[owner[multiplier]]
    )
    states, shape = np.flatnonzero(is_kept), (row[-1] + 1, len(multipliers))
    stopping = sparse.csr_array((change, (row[at], multiplier)), shape)[is_live[states]]
    waiting = sparse.csr_array(
        (gaps.between(ours[owner], node), (row[last[owner]], multipliers)), shape
    )
    itself = sparse.eye_array(len(states), format="csr")
    children = _columns(row[tree.parent[states]], len(states), np.sign(states))
    rows = sparse.block_array(
        [
            [-itself[is_live[states]], stopping, None],
            [children - itself, waiting, None],
            [None, _columns(owner, len(endings)), sparse.csr_array((len(endings), len(tails)))],
        ]
    )
    unseen = wait[states] - children @ np.maximum(stop, wait)[states]
    limits, unit = np.concatenate([-stop[is_live], -unseen, caps[endings]]), caps[endings].mean()
    into, out_of = (
        _columns(np.searchsorted(nodes, np.concatenate(each)), len(nodes))
        for each in ([node, tails], [ours[owner], heads])
    )
    balance = sparse.hstack([sparse.csr_array((len(nodes), len(states))), into - out_of])
    prices = np.concatenate([states == 0, np.zeros(len(multipliers)), gaps.between(heads, tails)])
    found = _solve(prices, rows, limits / unit, balance, len(states))
    if found is None:
        return None
    sizes, flows = np.split(found * unit, [len(multipliers)])
    paid, used = sizes > 0, flows > 0
    return Multipliers(
        endings[owner[paid]], node[paid], sizes[paid], tails[used], heads[used], flows[used]
    )


def _contenders(
    tree: Tree, our_stop: Ints, least: Floats, costs: CostBounds, stop: Floats, wait: Floats
) -> Mask:
    """Our stops, and the states at which a rival can stop and be nearly the worst."""
    mass = sum_up(tree.parent, totals(tree.end_state, least, len(stop)))
    passing, states = ratio(np.maximum(stop - wait, 0), mass), np.flatnonzero(costs.cheap < np.inf)
    given_up = (sum_down(tree.parent, passing) + ratio(wait - stop, mass))[states]
    is_live = np.zeros(len(stop), bool)
    is_live[states] = given_up <= _NEAR * (costs.dear[states] - costs.cheap[states])
    is_live &= mass > 0
    is_live[our_stop[our_stop >= 0]] = True
    return is_live


def _closest(nodes: Ints, gaps: DifferenceBounds) -> Ints:
    """For each of the nodes, the others in order of how little their leads can move apart."""
    one_way = gaps.between(nodes[:, None], nodes[None, :])
    apart = one_way + one_way.T
    np.fill_diagonal(apart, np.inf)
    return nodes[np.argsort(apart, axis=1, kind="stable")[:, :-1]]


def _distinct_pairs(firsts: list[Ints], seconds: list[Ints]) -> tuple[Ints, Ints]:
    first, second = np.concatenate(firsts).astype(np.int64), np.concatenate(seconds)
    width = int(second.max()) + 1
    keys = distinct(first * width + second)
    return keys // width, keys % width


def _columns(rows: Ints, height: int, values: Ints | None = None) -> sparse.csr_array:
    """A matrix with one entry in each column, which is 1 by default."""
    entries = np.ones(len(rows)) if values is None else values.astype(float)
    return sparse.csr_array((entries, (rows, np.arange(len(rows)))), (height, len(rows)))


def _solve(prices: Floats, rows: Any, limits: Floats, balance: Any, free: int) -> Floats | None:
    """The variables after the first `free`, which alone may be negative."""
    if not np.isfinite(limits).all():
        return None
    bounds = [(-np.inf, np.inf)] * free + [(0.0, np.inf)] * (len(prices) - free)
    constraints = rows, limits, balance, np.zeros(balance.shape[0]), bounds
    found = linprog(prices, *constraints, method="highs-ipm", options={"maxiter": MOST_ITERATIONS})
    return None if found.x is None else np.asarray(found.x[free:])
