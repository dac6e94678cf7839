"""The time-expanded network: a copy of each node for each source and each time."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import BetimesError
from betimes.files import limits
from betimes.solver.layouts import Graph

# Two ways to one time may differ in their last digits, by this share of it.
SAME_TIME = 4e-15


@dataclass(frozen=True, eq=False)
class ExpandedNodes:
    """The nodes of an expanded network: each copy's `node`, and its `source` and `time` if any.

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
    """The transitions between copies of nodes, with everything seen and no goal marked.

    A root whose node is -1 only chooses how a case starts.
    """

    graph: Graph
    copies: ExpandedNodes


def check_timed(states: int, remedy: str) -> None:
    if states > limits.TIMED_STATES:
        raise BetimesError(
            f"schedule: it needs more than {limits.TIMED_STATES:,} states, which is the limit; "
            f"use {remedy}"
        )
