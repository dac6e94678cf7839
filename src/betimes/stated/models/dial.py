"""Demand compiles to turns by Dial's method, with no route listed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, ratio, totals
from betimes.base.errors import BetimesError, listed, warn
from betimes.base.kernels import kernel
from betimes.base.progress import progress
from betimes.base.words import percent
from betimes.stated.motions.origins import Origins, Trips
from betimes.stated.motions.turns import Demand, Turns, merged_turns
from betimes.stated.networks.network import Places


class Implied(NamedTuple):
    """The `turns` that a demand implies, and its `shares` but for those that no road leads to.

    `came_by` is each turn's part of the cases that get to its head. It depends on no share.
    """

    turns: Turns
    shares: Floats
    came_by: Floats


def implied_motion(
    demand: Demand | Trips, network: Places
) -> tuple[Turns | Origins, list[Implied], list[str]]:
    """The turns, each source's part in them, and the destinations that were left out."""
    each = demand.each if isinstance(demand, Trips) else (demand,)
    found, lost = [], np.zeros(len(network.names))
    with progress("finding the routes", len(each)) as reach:
        for done, one in enumerate(each, 1):
            distance = network.distances(one.source)
            lost += one.shares * (distance == np.inf)
            if (distance[one.destinations] < np.inf).any():
                found.append(_implied(one, network, distance))
            reach(done)
    unreachable = [network.names[node] for node in np.flatnonzero(lost)]
    source = "their source" if len(each) > 1 else f"the source {network.names[each[0].source]!r}"
    if not any(one.shares.any() for one in found):
        raise BetimesError(f"no destination can be reached from {source}")
    if isinstance(demand, Demand):
        if unreachable:
            warn(
                f"no road leads from the source to the destinations {listed(unreachable)}; "
                "these unreachable ones are left out, and the other shares scaled up"
            )
        return found[0].turns, found, unreachable
    trips = np.array([one.shares.sum() for one in found])
    if unreachable:
        warn(
            f"{percent(lost.sum() / (lost.sum() + trips.sum()))} of the trips, to "
            f"{listed(unreachable)}, have no road from their source; these unreachable ones are "
            "left out, and the other shares scaled up"
        )
    return Origins(tuple(one.turns for one in found), trips / trips.sum()), found, unreachable


def _implied(demand: Demand, network: Places, distance: Floats) -> Implied:
    size, shares = len(network.names), np.where(distance < np.inf, demand.shares, 0.0)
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
    came_by = np.exp(log_routes[tails] + log_odds - log_routes[heads])[used]
    turns = merged_turns(network, demand.source, tails[used], heads[used], probability[used], ends)
    turn = np.searchsorted(network.key(turns.tails, turns.heads), network.key(tails, heads)[used])
    # The user listed no turn, so one along parallel edges is still one.
    turns = replace(turns, repeats=np.ones(len(turns.tails), np.int64))
    return Implied(turns, shares, totals(turn, came_by, len(turns.tails)))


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


@kernel(work=lambda tails, *_: len(tails))
def _spread(tails: Ints, heads: Ints, log_odds: Floats, log_sums: Floats) -> None:
    for edge in range(len(tails)):
        old, new = log_sums[heads[edge]], log_sums[tails[edge]] + log_odds[edge]
        if new > -math.inf:
            log_sums[heads[edge]] = max(old, new) + math.log1p(math.exp(-abs(old - new)))
