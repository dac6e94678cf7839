"""Graphs with one state for each node, or for each node and step if the cost counts steps."""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, spans
from betimes.base.errors import BetimesError
from betimes.base.kernels import kernel
from betimes.files import limits
from betimes.solver.chain import sort_states
from betimes.solver.layouts import Graph


def node_graph(size: int, tails: Ints, heads: Ints, source: int) -> Graph:
    """The nodes that cases can get to. No goal is marked yet, so all goals can share it."""
    nodes, edges, offsets, targets = sort_states(size, tails, heads, source)
    node = np.arange(size, dtype=np.int32)[nodes]
    parameter = np.arange(len(tails))[edges]
    blank = np.zeros(len(node))
    graph = Graph(offsets, targets, parameter, np.zeros(len(targets)), blank, node, blank)
    return _only(graph, graph.reachable())


def stop_at(graph: Graph, pays: Mask | Floats) -> Graph:
    """`pays` has each node's share of the reward, which is above 0 at the goal alone."""
    arrival = pays[graph.node].astype(float)
    return replace(graph.with_transitions(arrival[graph.sources] == 0), arrival=arrival)


def step_range(graph: Graph) -> tuple[Ints, Ints]:
    """The earliest and the latest step at which a case can be in each state; 1 and 0 if never."""
    first, last = np.ones(len(graph.node), np.int64), np.zeros(len(graph.node), np.int64)
    last[0] = 1
    _steps(graph.offsets, graph.targets, first, last)
    return first, last


def layered(graph: Graph) -> Graph:
    """Copy each state for every step at which a case can be in it. A root without a node is no
    step.
    """
    first, last = (steps - (graph.node[0] < 0) for steps in step_range(graph))
    copies = last - first + 1
    if copies.sum() > limits.LAYERED_STATES:
        raise BetimesError(
            f"a steps cost needs a state for each node and step, here {copies.sum():,}, which is "
            f"past the limit of {limits.LAYERED_STATES:,}"
        )
    original = np.repeat(np.arange(len(copies)), copies)
    step = spans(first, copies)
    degree = np.diff(graph.offsets)[original].astype(np.int64)
    edges = spans(graph.offsets[original], degree)
    heads = graph.targets[edges]
    targets = offsets_of(copies)[heads] + np.repeat(step, degree) + 1 - first[heads]
    copied = Graph(
        offsets_of(degree).astype(np.uint32),
        targets.astype(np.uint32),
        graph.parameter[edges],
        graph.fixed[edges],
        graph.arrival[original],
        graph.node[original],
        step,
    )
    return _only(copied, copied.reachable())


def _only(graph: Graph, kept: Mask) -> Graph:
    """Drop the other states, to which no kept one may lead."""
    if kept.all():
        return graph
    graph = graph.with_transitions(kept[graph.sources])
    return replace(
        graph,
        offsets=graph.offsets[np.append(kept, True)],
        targets=(np.cumsum(kept) - 1).astype(np.uint32)[graph.targets],
        arrival=graph.arrival[kept],
        node=graph.node[kept],
        step=graph.step[kept],
    )


@kernel
def _steps(offsets: Ints, targets: Ints, first: Ints, last: Ints) -> None:
    for state in range(len(first)):
        if last[state] > 0:
            for edge in range(offsets[state], offsets[state + 1]):
                target = targets[edge]
                if last[target] == 0 or first[state] + 1 < first[target]:
                    first[target] = first[state] + 1
                last[target] = max(last[target], last[state] + 1)
