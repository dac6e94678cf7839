"""The nodes that lead to the goal, ranked from it outward."""

from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Ints
from betimes.base.topological import by_tail, topological_order
from betimes.stated.models.model import Model


class Outward(NamedTuple):
    """The nodes that lead to the goal, ranked from it outward, with their edges.

    `order` lists the nodes and `rank` inverts it. The node of rank r can set out for the goal by
    `edges[offsets[r]:offsets[r + 1]]`, which lead to the ranks in `heads`.
    """

    order: Ints
    rank: Ints
    offsets: Ints
    edges: Ints
    heads: Ints


def outward(model: Model) -> Outward:
    """Rank the nodes: in topological order if there is no cycle, and else by today's leads."""
    network, leads = model.statement.network, model.node_leads
    usable = network.passable(model.statement.goal.nodes, network.weights) + leads[network.heads]
    edges = np.flatnonzero((usable < np.inf) & ~model.statement.is_goal[network.tails])
    order = topological_order(len(leads), network.heads[edges], network.tails[edges])
    order = order if len(order) == len(leads) else np.argsort(leads, kind="stable")
    order, rank = order[leads[order] < np.inf], np.zeros(len(leads), np.int64)
    rank[order] = np.arange(len(order))
    offsets, by_rank = by_tail(len(order), rank[network.tails[edges]])
    return Outward(order, rank, offsets, edges[by_rank], rank[network.heads[edges[by_rank]]])
