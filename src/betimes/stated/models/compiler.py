"""Choose the compiler for a problem."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import error_context
from betimes.base.paths import Paths
from betimes.solver.layouts import Layout, Tree
from betimes.stated.models import node_graph, sensors
from betimes.stated.models.dial import Implied, implied_motion
from betimes.stated.models.history_tree import history_tree
from betimes.stated.models.legs import tree_of_legs
from betimes.stated.models.model import Model, counts_steps
from betimes.stated.models.pooled_graph import pooled_graph
from betimes.stated.models.time_expansion import (
    ExpandedNetwork,
    ExpandedNodes,
    expand_routes,
    expand_turns,
)
from betimes.stated.motions.origins import Origins, Trips
from betimes.stated.motions.pooled import Pooled
from betimes.stated.motions.turns import Demand, Routes, Turns
from betimes.stated.problem import Statement

if TYPE_CHECKING:
    from betimes.stated.models.timetable import Timetable


class Compiler:
    """Does once the work that a problem shares with its variants in goal, cost and sensors."""

    def __init__(self, statement: Statement) -> None:
        motion, self.unreachable, self._implied = statement.motion, list[str](), list[Implied]()
        self._network, self._schedule = statement.network, statement.schedule
        with error_context(statement.origin):
            if isinstance(motion, Demand | Trips):
                motion, self._implied, self.unreachable = implied_motion(motion, self._network)
            if self._schedule and isinstance(motion, Turns):
                self._schedule.check_turns(motion, self._network)
        self._motion = motion
        self._leads: tuple[tuple[int, ...], Floats] = (), np.zeros(0)

    def __call__(self, statement: Statement) -> Model:
        motion, expanded = self._motion, None
        layout: Layout
        with error_context(statement.origin):
            if isinstance(motion, Pooled):
                layout, copies = pooled_graph(motion), None
            elif isinstance(motion, Routes):
                layout, copies = self._from_routes(statement, motion)
            else:
                expanded = self.expanded
                layout, copies = self._from_turns(statement, expanded), expanded.copies
        states, leads = copies.taken(layout.node) if copies else ExpandedNodes(layout.node), None
        if copies and self._schedule:
            leads = self._timed_leads(statement.goal.nodes, copies, layout.node)
        if statement.sensors is not None:
            states = replace(states, source=None)
        layout = replace(layout, node=states.node)
        return Model(
            statement, motion, layout, self.unreachable, states, leads, expanded, self._implied
        )

    @cached_property
    def expanded(self) -> ExpandedNetwork:
        motion, network, schedule = self._motion, self._network, self._schedule
        assert isinstance(motion, Turns | Origins)
        plain = expand_turns(motion, len(network.names))
        if schedule is None:
            return plain
        from betimes.stated.models.clock import TimeExpansion

        rest = schedule.unscheduled(motion, network) if isinstance(motion, Turns) else None
        return TimeExpansion(plain, motion.probability, schedule, self._timetable, rest).expanded()

    @cached_property
    def _timetable(self) -> "Timetable":
        from betimes.stated.models.timetable import Timetable

        assert self._schedule
        return Timetable(self._network, self._schedule)

    @cached_property
    def _timed_routes(self) -> tuple[Paths, ExpandedNodes]:
        assert self._schedule and isinstance(self._motion, Routes)
        return expand_routes(self._motion.paths, self._schedule.departures, self._timetable)

    def _timed_leads(self, goals: tuple[int, ...], copies: ExpandedNodes, wanted: Ints) -> Floats:
        """Searches are slow, so those for the last goal are kept."""
        assert copies.time is not None
        if self._leads[0] != goals:
            self._leads = goals, np.append(np.full(len(copies.node) - 1, np.nan), np.inf)
        leads = self._leads[1]
        new = np.flatnonzero(np.isnan(leads) & np.isin(np.arange(len(leads)), wanted))
        leads[new] = self._timetable.leads(goals, copies.node[new], copies.time[new])
        return np.asarray(leads[wanted])

    def _from_routes(
        self, statement: Statement, routes: Routes
    ) -> tuple[Tree, ExpandedNodes | None]:
        if self._schedule is None:
            return _tree(routes.paths, routes.probability, statement, None), None
        (paths, copies), shares = self._timed_routes, self._schedule.shares
        tree = _tree(paths, np.outer(shares, routes.probability).ravel(), statement, copies)
        pays = due_shares(statement, copies)
        departure, route = np.divmod(tree.end_route, len(routes.paths))
        worth = pays[paths.cut_at(pays > 0).lasts][tree.end_route]
        factor = tree.end_factor * shares[departure]
        return replace(tree, end_route=route, end_factor=factor, end_worth=worth), copies

    def _from_turns(self, statement: Statement, expanded: ExpandedNetwork) -> Layout:
        copies, by_step = expanded.copies, counts_steps(statement)
        graph = node_graph.stop_at(expanded.graph, due_shares(statement, copies))
        if statement.sensors is None:
            return node_graph.layered(graph) if by_step else graph
        seen, guessed = copies.of(statement.sensors), False
        if by_step:
            first, last = node_graph.step_range(graph)
            guessed = ((first < last) & (seen[graph.node] > 0) & (graph.arrival == 0)).any()
            graph = replace(graph, step=first - (graph.node[0] < 0))
        if not guessed and copies.source is None:
            return sensors.sighted_graph(graph, seen)
        tree = tree_of_legs(
            graph, self._motion.probability, seen, copies.source, self._labels(copies)
        )
        return replace(tree, frozen=sensors.STEP_IS_GUESSED if by_step else "")

    def _labels(self, copies: ExpandedNodes) -> Ints:
        """A number for what a sighting of each copy shows: its node, and the tick of its time."""
        if self._schedule is None or copies.time is None:
            return copies.node
        ticks = np.rint(np.nan_to_num(copies.time) / self._schedule.resolution)
        return np.asarray(np.unique(copies.node + 1j * ticks, return_inverse=True)[1])


def due_shares(statement: Statement, copies: ExpandedNodes) -> Floats:
    """The share of the stated reward that is due at each copy. It is above 0 at the goal alone."""
    pays, schedule = copies.of(statement.is_goal).astype(float), statement.schedule
    if schedule and schedule.reward and copies.time is not None:
        goals = np.flatnonzero(pays)
        pays[goals] = np.maximum(
            schedule.reward.at(copies.time[goals]) / statement.goal.reward, 1e-300
        )
    return pays


def compile_statement(statement: Statement) -> Model:
    return Compiler(statement)(statement)


def _tree(
    paths: Paths, probability: Floats, statement: Statement, copies: ExpandedNodes | None
) -> Tree:
    is_goal, seen = statement.is_goal, statement.sensors
    if copies:
        is_goal, seen = copies.of(is_goal), None if seen is None else copies.of(seen)
    if seen is None:
        return history_tree(paths, is_goal)
    return sensors.sighting_tree(paths, probability, is_goal, seen, counts_steps(statement))
