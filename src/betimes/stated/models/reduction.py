"""The paper's state reduction (Lemma IV.4, corrected) and its collapsed digraph."""

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, totals
from betimes.solver.chain import Chain
from betimes.solver.layouts import first_marked
from betimes.stated.networks.network import Places


def absorbed(chain: Chain, cannot_fall: Mask) -> Ints:
    """For each state, its predecessor if that can stand for it (Lemma IV.4), and else -1.

    `cannot_fall` marks the transitions along which cost cannot fall. The paper takes that for all.
    """
    only_way = (np.diff(chain.offsets) == 1)[chain.sources] & (chain.probability == 1)
    only_way &= (np.bincount(chain.targets, minlength=len(chain)) == 1)[chain.targets]
    before = np.full(len(chain), -1, np.int32)
    before[chain.targets[only_way & cannot_fall]] = chain.sources[only_way & cannot_fall]
    return before


def hopeful(chain: Chain, arrives: Mask) -> Mask:
    """The states from which a case can get to the goal, counting steps of probability 0."""
    # With every probability at 1 and every cost at 1, a loss of 1 spreads back from the goal.
    ones = np.ones(len(chain.targets))
    possible = Chain(chain.offsets, chain.targets, ones, arrives.astype(float), np.ones(len(chain)))
    return possible.solve(1.0).wait > 0


def reduce_chain(chain: Chain, arrives: Mask) -> tuple[Chain, Ints, int]:
    """The smaller chain, the states that it keeps, and how many there were between the stages.

    First each cluster shrinks to its anchor. Then the states that cannot reach the goal go.
    """
    before = absorbed(chain, chain.cost[chain.targets] >= chain.cost[chain.sources])
    is_anchor = before < 0
    # Rooting every anchor at a spare state 0 turns the clusters into one tree.
    anchor = first_marked(np.append(0, before + 1), np.append(False, is_anchor))[1:] - 1
    kept = is_anchor & hopeful(chain, arrives)
    kept[0] = True
    state = np.cumsum(kept) - 1
    edges = np.flatnonzero(kept[chain.targets] & kept[anchor[chain.sources]])
    sources = state[anchor[chain.sources[edges]]]
    edges, size = edges[np.argsort(sources, kind="stable")], int(kept.sum())
    smaller = Chain(
        offsets_of(np.bincount(sources, minlength=size)).astype(np.uint32),
        state[chain.targets[edges]].astype(np.uint32),
        chain.probability[edges],
        totals(anchor, chain.arrival, len(chain))[kept],
        chain.cost[kept],
    )
    return smaller, np.flatnonzero(kept), int(is_anchor.sum())


def collapse(network: Places, fixed: Mask) -> tuple[Ints, Ints, Floats]:
    """Splice out each node with one edge in and one out, but for the fixed ones.

    Two ways between the same nodes stay as parallel edges.
    """
    size = len(network.names)
    through = np.bincount(network.tails, minlength=size) == 1
    through &= (np.bincount(network.heads, minlength=size) == 1) & ~fixed
    onward = np.zeros(size, np.int64)
    onward[network.tails] = np.arange(len(network.tails))
    edges = np.flatnonzero(~through[network.tails])
    heads, weights = network.heads[edges], network.weights[edges]
    for i in np.flatnonzero(through[heads]):
        while through[heads[i]]:
            weights[i] += network.weights[onward[heads[i]]]
            heads[i] = network.heads[onward[heads[i]]]
    return network.tails[edges], heads, weights
