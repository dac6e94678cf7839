"""Turns: the probability of each next node. They compile to a state for each node."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.base.arrays import Floats, Ints, totals
from betimes.base.errors import BetimesError
from betimes.base.topological import find_cycle, topological_order
from betimes.solver.layouts import Layout
from betimes.stated.models.legs import tree_of_legs
from betimes.stated.models.node_graph import layered, node_graph, step_range, stop_at
from betimes.stated.models.report_tree import reports_on_turns
from betimes.stated.models.sensors import STEP_IS_GUESSED, sighted_graph
from betimes.stated.models.simplex import Simplex
from betimes.stated.models.statement import Compiled, LayoutCompiler, MarkovMotion, Statement
from betimes.stated.models.time_expansion import ExpandedNetwork, ExpandedNodes
from betimes.stated.networks.amounts import ROUNDING, by_node, by_pair, divisor, read_pairs
from betimes.stated.networks.network import Places, spelt_edges
from betimes.stated.networks.schedule import Schedule

if TYPE_CHECKING:
    from betimes.stated.models.timetable import Timetable


class NodeMotion(MarkovMotion):
    """A motion in which the next node depends on the present one alone, for each source."""

    @abstractmethod
    def expanded(self, network: Places, timetable: "Timetable | None") -> ExpandedNetwork:
        """The graph with a copy of each node for each source, and under a schedule each tick."""

    def compiler(self, network: Places, timetable: "Timetable | None") -> LayoutCompiler:
        expanded = self.expanded(network, timetable)
        # A report names a node, and not a copy of one.
        return lambda statement: Compiled(
            self._layout(statement, expanded),
            None if statement.false_reports else expanded.copies,
            expanded,
        )

    def group_place(self, group: int, network: Places) -> str:
        return f" at {network.names[group % len(network.names)]!r}"

    def _layout(self, statement: Statement, expanded: ExpandedNetwork) -> Layout:
        copies, by_step = expanded.copies, statement.counts_steps
        graph = stop_at(expanded.graph, statement.reward_shares(copies))
        if statement.sensors is None:
            return layered(graph) if by_step else graph
        if statement.false_reports:
            return reports_on_turns(graph, self.probability, copies.node[graph.node], statement)
        seen, guessed = copies.of(statement.sensors), False
        if by_step:
            first, last = step_range(graph)
            guessed = ((first < last) & (seen[graph.node] > 0) & (graph.arrival == 0)).any()
            graph = replace(graph, step=first - (graph.node[0] < 0))
        if not guessed and copies.source is None:
            return sighted_graph(graph, seen)
        labels = _sighting_labels(copies, statement.schedule)
        tree = tree_of_legs(graph, self.probability, seen, copies.source, labels)
        return replace(tree, frozen=STEP_IS_GUESSED if by_step else "")


@dataclass(frozen=True, eq=False)
class Turns(NodeMotion):
    """Transition probabilities between distinct pairs of nodes, each listed `repeats` times.

    At each of `ends`, cases stop with what the turns leave over.
    """

    source: int
    tails: Ints
    heads: Ints
    probability: Floats
    ends: Ints
    repeats: Ints

    def moved(self, probability: Floats) -> "Turns":
        return replace(self, probability=probability)

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        left = np.maximum(1 - totals(self.tails, self.probability, len(names)), 0)
        listed = np.repeat(np.arange(len(self.tails)), self.repeats)
        shares = (self.probability / self.repeats)[listed]
        return {
            "source": names[self.source],
            "turns": spelt_edges(names, self.tails[listed], self.heads[listed], shares),
            "ends": {names[v]: float(left[v]) for v in np.intersect1d(self.ends, self.tails)},
        }

    def final_nodes(self, network: Places) -> list[int]:
        onward = np.bincount(self.tails, self.probability, len(network.names))
        ends = np.intersect1d(np.flatnonzero(onward < 1 - 1e-12), self.heads)
        return [node for node in ends.tolist() if node != self.source]

    def expanded(self, network: Places, timetable: "Timetable | None") -> ExpandedNetwork:
        size = len(network.names)
        graph = node_graph(size, self.tails, self.heads, self.source)
        plain = ExpandedNetwork(graph, ExpandedNodes(np.r_[:size, -1].astype(np.int32)))
        if timetable is None:
            return plain
        from betimes.stated.models.clock import TimeExpansion

        rest = timetable.schedule.unscheduled(self.tails, self.heads, self.probability, network)
        return TimeExpansion(plain, self.probability, timetable, rest).expanded()

    def simplex(self, network: Places) -> Simplex:
        may_end = network.marks(self.ends)
        return Simplex(self.tails, may_end | (np.bincount(self.tails, None, len(may_end)) == 0))

    def times_listed(self) -> Ints:
        return self.repeats

    def read_drift(self, rows: Any, network: Places, place: str, least: float) -> Floats:
        return by_pair(rows, self.tails, self.heads, self.probability, network, place, least)

    def parameter_name(self, index: int, network: Places) -> str:
        return f"the turn {network.spell([self.tails[index], self.heads[index]])}"


def read_turns(keys: Mapping[str, Any], network: Places, folder: Path) -> Turns:
    source, value, ends = keys["source"], keys["turns"], keys.get("ends")
    size, start = len(network.names), network.find(source, "source")
    tails, heads, shares = read_pairs(value, network, "turns")
    off = np.flatnonzero(~network.has_edges(tails, heads))
    if len(off):
        pair = network.spell([tails[off[0]], heads[off[0]]])
        raise BetimesError(f"turns, entry {off[0] + 1}: there is no edge {pair}")
    if len(topological_order(size, tails, heads)) < size:
        cycle = network.spell(find_cycle(size, tails, heads))
        raise BetimesError(f"turns: they form a cycle, {cycle}")
    total = totals(tails, shares, size)
    ends = {} if ends is None else ends
    stops = by_node(ends, network, "ends")
    stated = (np.bincount(tails, minlength=size) > 0) | (stops > 0)
    total += stops
    wrong = np.flatnonzero(stated & (abs(total - 1) > ROUNDING))
    if len(wrong):
        node = wrong[0]
        fault = f"the probabilities at {network.names[node]!r} sum to {total[node]:.10g}, not 1"
        uses = np.bincount(heads[tails == node], minlength=1)
        if total[node] < 1:
            fault += "; cases that stop there belong under 'ends'"
        elif uses.max() > 1:
            times = "twice" if uses.max() == 2 else f"{uses.max()} times"
            fault += f"; the turn {network.spell([node, int(uses.argmax())])} is listed {times}"
        raise BetimesError(f"turns: {fault}")
    shares = shares / divisor(total)[tails]
    return merged_turns(network, start, tails, heads, shares, network.find_all(list(ends), "ends"))


def merged_turns(
    network: Places, source: int, tails: Ints, heads: Ints, probability: Floats, ends: Ints
) -> Turns:
    """A pair that is given twice, or has parallel edges, gets the sum of its probabilities."""
    keys, index = np.unique(network.key(tails, heads), return_inverse=True)
    tails, heads = np.array(np.divmod(keys, len(network.names)), np.int32)
    return Turns(
        source, tails, heads, totals(index, probability, len(keys)), ends, np.bincount(index)
    )


def _sighting_labels(copies: ExpandedNodes, schedule: Schedule | None) -> Ints:
    """A number for what a sighting of each copy shows: its node, and the tick of its time."""
    if schedule is None or copies.time is None:
        return copies.node
    ticks = np.rint(np.nan_to_num(copies.time) / schedule.resolution)
    return np.asarray(np.unique(copies.node + 1j * ticks, return_inverse=True)[1])
