"""Turns laid out for the sweep: each origin's states together, and the moves both ways."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, owners
from betimes.base.errors import error_context
from betimes.base.topological import by_tail
from betimes.policies.costs import Steps
from betimes.solver.chain import Chain
from betimes.solver.layouts import Graph
from betimes.stated.models import node_graph
from betimes.stated.models.model import Model
from betimes.stated.models.statement import Statement


@dataclass(frozen=True, eq=False)
class Aim:
    """The traffic toward one goal, at which cases stop.

    Committing in a state at step s earns `gain` − `increase` · s, and so at most `best_gain`.
    """

    shares: Floats
    back_shares: Floats
    gain: Floats
    best_gain: Floats
    increase: float
    stake: float


@dataclass(frozen=True, eq=False)
class Traffic:
    """A state is a *copy* of a `node` for one origin, or that origin's start, whose node is -1.

    `start` is the share of cases that begin in each state, and `earliest` its least step. Moves
    lead to later states of the same origin. `back_order` sorts them by target. The `copies` of
    node v are the stretch v + 1.
    """

    node: Ints
    start: Floats
    earliest: Floats
    origins: int
    offsets: Ints
    targets: Ints
    shares: Floats
    back_offsets: Ints
    back_targets: Ints
    back_order: Ints
    copy_offsets: Ints
    copies: Ints

    @classmethod
    def of(cls, graph: Graph, shares: Floats, node: Ints, origin: Ints, size: int) -> "Traffic":
        """From a graph with everything seen, and the `node` and `origin` of each of its states."""
        roots = int(node[0] < 0)
        entries = int(graph.offsets[roots])
        firsts = graph.targets[:entries] if roots else np.zeros(1, np.int64)
        starts = len(node) + np.arange(len(firsts))
        # The starts come before the copies of their origin, and take the place of a root.
        listed = np.r_[starts, np.arange(roots, len(node))]
        order = listed[np.argsort(np.r_[origin, origin[firsts]][listed], kind="stable")]
        state = np.zeros(len(node) + len(starts), np.int32)
        state[order] = np.arange(len(order))
        tails = state[np.r_[starts, graph.sources[entries:]]]
        heads = state[np.r_[firsts, graph.targets[entries:]]]
        offsets, moves = by_tail(len(order), tails)
        back_offsets, back = by_tail(len(order), heads[moves])
        node = np.r_[node, np.full(len(starts), -1)][order].astype(np.int32)
        copies = np.flatnonzero(node >= 0)
        copy_offsets, by_node = by_tail(size + 1, node[copies] + 1)
        return cls(
            node=node,
            start=np.r_[np.zeros(len(origin)), shares[:entries] if roots else 1.0][order],
            earliest=np.r_[node_graph.step_range(graph)[0] - roots, np.zeros(len(starts))][order],
            origins=len(starts),
            offsets=offsets,
            targets=heads[moves],
            shares=np.r_[np.ones(len(starts)), shares[entries:]][moves],
            back_offsets=back_offsets,
            back_targets=tails[moves][back],
            back_order=np.arange(len(tails))[back],
            copy_offsets=copy_offsets,
            copies=copies[by_node],
        )

    def aimed(self, statement: Statement) -> Aim:
        goal = statement.goal
        at_goal = np.append(statement.is_goal, False)[self.node]
        shares = np.where(at_goal[owners(self.offsets)], 0.0, self.shares)
        leads = statement.network.leads(goal.nodes)
        with error_context(statement.origin):
            cost = np.append(goal.cost.at(leads, np.zeros(len(leads))), np.inf)[self.node]
        chance = Chain(self.offsets, self.targets, shares, at_goal, cost).chance
        gain = goal.reward * chance - cost
        increase = goal.cost.increase if isinstance(goal.cost, Steps) else 0.0
        stake = goal.reward * float((self.start * chance).sum())
        best_gain = gain - increase * self.earliest
        return Aim(shares, shares[self.back_order], gain, best_gain, increase, stake)


def traffic_of(model: Model) -> Traffic | None:
    """None for listed routes and for a schedule, which the sweep does not know."""
    if model.expanded is None or model.statement.schedule is not None:
        return None
    graph, copies = model.expanded.graph, model.expanded.copies.taken(model.expanded.graph.node)
    origin = np.zeros_like(copies.node) if copies.source is None else copies.source
    shares, size = graph.spread(model.motion.probability), len(model.statement.network.names)
    return Traffic.of(graph, shares, copies.node, origin, size)
