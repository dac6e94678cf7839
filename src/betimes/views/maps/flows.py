"""How many cases pass each node and each edge, and where they are committed to."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, owners, ratio, totals
from betimes.base.paths import Paths
from betimes.stated.models.model import Model
from betimes.stated.models.node_graph import stop_at
from betimes.stated.motions.pooled import Pooled
from betimes.stated.motions.routes import Routes
from betimes.stated.solutions.solution import Solution


@dataclass(frozen=True, eq=False)
class Flows:
    """Shares of all cases, up to the goal. `stage` orders the nodes from early to late."""

    tails: Ints
    heads: Ints
    edge: Floats
    node: Floats
    starting: Floats
    committed: Floats
    stage: Floats


def flows_of(solution: Solution) -> Flows:
    model, in_sample = solution.model, solution.in_sample
    network, motion = model.statement.network, model.motion
    size, stops = len(network.names), solution.outcome.stops
    committed = totals(model.layout.node[stops], solution.outcome.reach[stops], size)
    if model.expanded:
        return _of_turns(model, committed)
    if isinstance(motion, Routes):
        paths, shares = motion.paths.cut_at(model.statement.is_goal), motion.probability
    elif in_sample:
        paths = Paths.of(path for path, _ in in_sample.variants)
        cases = np.array([count for _, count in in_sample.variants])
        shares = cases / cases.sum()
        at = network.find_all([rule.node for rule in in_sample.rules], "rules")
        committed = totals(at, np.array([rule.share for rule in in_sample.rules]), size)
    else:
        # A pooled problem without its log has only its groups' first steps to show.
        assert isinstance(motion, Pooled)
        firsts = motion.firsts < len(motion.activity)
        paths = Paths.of([node] for node in motion.activity[motion.firsts[firsts]])
        shares = motion.parts()[0][firsts]
    visitor, visited, step = paths.first_visits(size)
    node = totals(visited, shares[visitor], size)
    stage = ratio(totals(visited, shares[visitor] * (step - 1), size), node)
    path = owners(paths.offsets)
    moves = np.flatnonzero(path[1:] == path[:-1]) + 1
    keys, move = np.unique(
        network.key(paths.nodes[moves - 1], paths.nodes[moves]), return_inverse=True
    )
    tails, heads = np.divmod(keys, size)
    edge = totals(move, shares[path[moves]], len(keys))
    return Flows(tails, heads, edge, node, totals(paths.firsts, shares, size), committed, stage)


def _of_turns(model: Model, committed: Floats) -> Flows:
    """Summed over the copies of each node."""
    assert model.expanded
    network, copies = model.statement.network, model.expanded.copies
    graph = stop_at(model.expanded.graph, copies.of(model.statement.is_goal))
    size = len(network.names)
    chain = graph.chain(model.motion.probability, np.full(len(graph.node), np.inf))
    reach, nodes = chain.solve(0.0).reach, copies.node[graph.node]
    tails, heads = nodes[graph.sources], nodes[graph.targets]
    flow, is_road, is_node = reach[graph.sources] * chain.probability, tails >= 0, nodes >= 0
    keys, move = np.unique(network.key(tails, heads)[is_road], return_inverse=True)
    starting = totals(heads[~is_road], flow[~is_road], size) + network.marks(nodes[:1][is_node[:1]])
    places = nodes[is_node]
    return Flows(
        *np.divmod(keys, size),
        edge=totals(move, flow[is_road], len(keys)),
        node=totals(places, reach[is_node], size),
        starting=starting,
        committed=committed,
        stage=ratio(totals(places, np.flatnonzero(is_node), size), np.bincount(places, None, size)),
    )
