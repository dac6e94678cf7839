"""Compile a problem to a model. Its motion gives the layout, and a schedule the leads."""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import error_context
from betimes.stated.models.model import Model
from betimes.stated.models.statement import Statement
from betimes.stated.models.time_expansion import ExpandedNodes


class Compiler:
    """Compiles variants of one problem that differ in goal, cost and sensors, sharing the rest."""

    def __init__(self, statement: Statement) -> None:
        network, self._timetable = statement.network, None
        if statement.schedule:
            from betimes.stated.models.timetable import Timetable

            self._timetable = Timetable(network, statement.schedule)
        with error_context(statement.origin):
            self._motion, self._flows, self.unreachable = statement.motion.assigned(network)
            self._compile = self._motion.compiler(network, self._timetable)
        self._leads: tuple[tuple[int, ...], Floats] = (), np.zeros(0)

    def __call__(self, statement: Statement) -> Model:
        with error_context(statement.origin):
            layout, copies, expanded = self._compile(statement)
        states, leads = copies.taken(layout.node) if copies else ExpandedNodes(layout.node), None
        if copies and self._timetable:
            leads = self._timed_leads(statement.goal.nodes, copies, layout.node)
        if statement.sensors is not None:
            states = replace(states, source=None)
        layout = replace(layout, node=states.node)
        return Model(
            statement, self._motion, layout, self.unreachable, states, leads, expanded, self._flows
        )

    def _timed_leads(self, goals: tuple[int, ...], copies: ExpandedNodes, wanted: Ints) -> Floats:
        """Searches are slow, so those for the last goal are kept."""
        assert self._timetable and copies.time is not None
        if self._leads[0] != goals:
            self._leads = goals, np.append(np.full(len(copies.node) - 1, np.nan), np.inf)
        leads = self._leads[1]
        new = np.flatnonzero(np.isnan(leads) & np.isin(np.arange(len(leads)), wanted))
        leads[new] = self._timetable.leads(goals, copies.node[new], copies.time[new])
        return np.asarray(leads[wanted])


def compile_statement(statement: Statement) -> Model:
    return Compiler(statement)(statement)
