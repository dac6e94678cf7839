"""Demand compiles to turns by Dial's method, with no route listed."""

import math
from dataclasses import replace

import numpy as np

from betimes.arrays import Floats, Ints, Mask, ratio, totals
from betimes.errors import BetimesError
from betimes.kernels import kernel
from betimes.problems.motion import Demand, Turns, merged_turns
from betimes.problems.network import Places


def implied_turns(demand: Demand, network: Places) -> tuple[Turns, list[str]]:
    """The turns, and the destinations that no road leads to, whose shares are left out."""
    size = len(network.names)
    distance = network.distances(demand.source)
    unreachable = (demand.shares > 0) & (distance == np.inf)
    shares = np.where(unreachable, 0.0, demand.shares)
    if not shares.any():
        raise BetimesError(
            f"no destination can be reached from the source {network.names[demand.source]!r}"
        )
    tails, heads, detour = _outward(network, demand.source, distance)
    # Measuring each edge by its detour changes no odds, and keeps a shortest route's at 1.
    log_odds = np.maximum(-demand.dispersion * detour, -1e300)

    log_routes = np.full(size, -np.inf)
    log_routes[demand.source] = 0.0
    _spread(tails, heads, log_odds, log_routes)
    ends = demand.destinations[distance[demand.destinations] < np.inf]
    probability, leads_on = _split(tails, heads, log_odds, log_routes, shares)
    used = leads_on[heads]
    if not shares[ends].all():
        # No case goes toward a share of 0 today. One that drift sends there heads for them alike.
        alike = (network.marks(ends) & (shares == 0)).astype(np.float64)
        spare, leads_to_spare = _split(tails, heads, log_odds, log_routes, alike)
        probability = np.where(leads_on[tails], probability, spare)
        used |= leads_to_spare[heads]
    turns = merged_turns(network, demand.source, tails[used], heads[used], probability[used], ends)
    # The user listed no turn, so one along parallel edges is still one.
    turns = replace(turns, repeats=np.ones(len(turns.tails), np.int64))
    return turns, [network.names[node] for node in np.flatnonzero(unreachable)]


def _split(
    tails: Ints, heads: Ints, log_odds: Floats, log_routes: Floats, shares: Floats
) -> tuple[Floats, Mask]:
    """Each edge's probability from its tail, and the nodes from which a share can be reached."""
    size, ends = len(shares), shares > 0
    log_onward = np.full(size, -np.inf)
    log_onward[ends] = np.log(shares[ends]) - log_routes[ends]
    _spread(heads[::-1].copy(), tails[::-1].copy(), log_odds[::-1].copy(), log_onward)

    leads_on = log_onward > -np.inf
    used, probability = leads_on[heads], np.zeros(len(tails))
    probability[used] = np.exp(log_odds[used] + log_onward[heads[used]] - log_onward[tails[used]])
    # Far out in the tails the logarithms are too large to keep the sums at 1.
    ending = np.zeros(size)
    ending[ends] = np.exp(np.log(shares[ends]) - log_routes[ends] - log_onward[ends])
    return ratio(probability, (totals(tails, probability, size) + ending)[tails]), leads_on


def _outward(network: Places, source: int, distance: Floats) -> tuple[Ints, Ints, Floats]:
    """The edges that lead away from the source, in topological order, each with its detour.

    Between nodes that are equally far, only a zero-length edge is kept, and only toward the node
    that is more edges from the source. So no cycle is left and no node is stranded.
    """
    usable = ~network.leaves_zone(source) & (distance[network.tails] < np.inf)
    tails, heads = network.tails[usable], network.heads[usable]
    detour = distance[tails] + network.weights[usable] - distance[heads]
    tight = detour <= 1e-12 * distance[heads]
    detour[tight] = 0.0

    order = np.argsort(distance)[: np.count_nonzero(distance < np.inf)]
    level = np.zeros(len(distance), np.int64)
    level[order[1:]] = np.cumsum(np.diff(distance[order]) > 1e-12 * distance[order[1:]])
    tight &= level[heads] >= level[tails]
    hops = Places(network.names, tails[tight], heads[tight], np.ones(tight.sum())).distances(source)
    kept: Mask = (level[heads] > level[tails]) | (tight & (hops[heads] > hops[tails]))
    edges = np.flatnonzero(kept)[np.lexsort((hops[tails[kept]], level[tails[kept]]))]
    return tails[edges], heads[edges], detour[edges]


@kernel
def _spread(tails: Ints, heads: Ints, log_odds: Floats, log_sums: Floats) -> None:
    for edge in range(len(tails)):
        old, new = log_sums[heads[edge]], log_sums[tails[edge]] + log_odds[edge]
        if new > -math.inf:
            log_sums[heads[edge]] = max(old, new) + math.log1p(math.exp(-abs(old - new)))
