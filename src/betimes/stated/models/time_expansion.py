"""Copy the nodes for each source and each time, so that the plain compilers can do the rest."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from betimes.base.arrays import Floats, Ints, owners, spans
from betimes.base.errors import BetimesError
from betimes.base.paths import Paths
from betimes.files import limits
from betimes.solver.layouts import Graph
from betimes.stated.models.node_graph import node_graph
from betimes.stated.motions.origins import Origins
from betimes.stated.motions.turns import Turns

if TYPE_CHECKING:
    from betimes.stated.models.timetable import Timetable

# Two ways to one time may differ in their last digits, by this share of it.
SAME_TIME = 4e-15


@dataclass(frozen=True, eq=False)
class ExpandedNodes:
    """For each copy its `node`, and where they matter its `source` and `time`.

    The last entry is for the number -1, which stands for no node.
    """

    node: Ints
    source: Ints | None = None
    time: Floats | None = None

    def of(self, by_node: np.ndarray) -> np.ndarray:
        """An entry for each copy, from one for each node."""
        return np.asarray(np.append(by_node, by_node.dtype.type(0))[self.node])

    def taken(self, copies: Ints) -> "ExpandedNodes":
        source, time = (None if x is None else x[copies] for x in (self.source, self.time))
        return ExpandedNodes(self.node[copies], source, time)


@dataclass(frozen=True, eq=False)
class ExpandedNetwork:
    """How cases move among copies, with everything seen and no goal marked.

    A root whose node is -1 only chooses how a case starts.
    """

    graph: Graph
    copies: ExpandedNodes


def expand_turns(motion: Turns | Origins, size: int) -> ExpandedNetwork:
    nodes = np.arange(size, dtype=np.int32)
    if isinstance(motion, Turns):
        return ExpandedNetwork(
            node_graph(motion, size), ExpandedNodes(np.append(nodes, np.int32(-1)))
        )
    count = len(motion.each)
    root, first = count * size, np.arange(count, dtype=np.int32) * size
    tails = np.r_[first[motion.owner] + motion.tails, np.full(count, root, np.int32)]
    heads = np.r_[first[motion.owner] + motion.heads, first + motion.sources]
    graph = node_graph(
        Turns(root, tails, heads, motion.probability, nodes[:0], nodes[:0]), root + 1
    )
    graph.node[0] = -1
    none = np.int32(-1)
    copies = ExpandedNodes(
        np.append(np.tile(nodes, count), none), np.append(motion.sources.repeat(size), none)
    )
    return ExpandedNetwork(graph, copies)


def expand_routes(
    paths: Paths, departures: Floats, timetable: "Timetable"
) -> tuple[Paths, ExpandedNodes]:
    """Every route at the first departure, then at the second, and so on, as paths of copies."""
    check_timed(len(paths.nodes) * len(departures), "fewer departures")
    repeated = paths.take(np.tile(np.arange(len(paths)), len(departures)))
    nodes, starts, sizes = repeated.nodes, repeated.offsets[:-1], repeated.sizes
    times = departures.repeat(len(paths))[owners(repeated.offsets)]
    onward = spans(starts + 1, sizes - 1)
    edges = np.zeros(len(nodes), np.int64)
    edges[onward] = timetable.edges(nodes[onward - 1], nodes[onward])
    for step in range(1, sizes.max()):
        at = starts[sizes > step] + step
        times[at] = timetable.arrivals(edges[at], times[at - 1])
    order = np.lexsort((times, nodes))
    is_new = np.r_[True, np.diff(nodes[order]) > 0]
    is_new[1:] |= np.diff(times[order]) > SAME_TIME * abs(times).max()
    copy = np.empty(len(nodes), np.int32)
    copy[order] = np.cumsum(is_new) - 1
    firsts = order[is_new]
    copies = ExpandedNodes(
        np.append(nodes[firsts], np.int32(-1)), None, np.append(times[firsts], np.nan)
    )
    return replace(repeated, nodes=copy), copies


def check_timed(states: int, remedy: str) -> None:
    if states > limits.TIMED_STATES:
        raise BetimesError(
            f"schedule: it needs more than {limits.TIMED_STATES:,} states, which is the limit; "
            f"use {remedy}"
        )
