"""What a map is made of. Lengths are in pixels at the map's own size, and y points down."""

import math
from dataclasses import dataclass, field

import numpy as np

from betimes.base.arrays import Mask
from betimes.base.words import percent
from betimes.stated.solutions.solution import Solution
from betimes.views.maps.flows import Flows

Spot = tuple[float, float]

BOX_WIDTH, BOX_HEIGHT = 118, 46


@dataclass(frozen=True)
class Mark:
    """`role` is "goal", "commit", "commit rare", "start" or "plain". A `label` away from the mark
    has its middle there. `size` is that of the type in a box.
    """

    x: float
    y: float
    role: str
    lines: list[str]
    note: str
    title: str
    has_sensor: bool
    label: Spot = (0.0, 0.0)
    size: float = 12.0


@dataclass(frozen=True)
class Link:
    """The two ends of a line, or a start and then three `points` for each piece of a curve."""

    points: list[Spot]
    width: float
    title: str


@dataclass(frozen=True)
class Map:
    is_geographic: bool
    width: float
    height: float
    marks: list[Mark]
    links: list[Link]
    caption: str
    roads: list[list[Spot]] = field(default_factory=list)


class Legend:
    """Says what each node and edge is in a plan."""

    def __init__(self, solution: Solution, flows: Flows) -> None:
        self._statement, self._flows = solution.model.statement, flows
        network, sensors = self._statement.network, self._statement.sensors
        self.sensors: Mask = network.marks([]) if sensors is None else sensors > 0
        # Where cases start all over a city, no start stands out.
        self.starts: Mask = flows.starting > (
            0.01 if np.count_nonzero(flows.starting) <= 8 else 0.2
        )
        self._busiest = min(float(flows.edge.max(initial=0)), 1.0) or 1.0

    def role(self, node: int) -> tuple[str, str, str]:
        """A node's role, its short note and its tooltip."""
        flows, network = self._flows, self._statement.network
        title = f"{network.spoken(network.names[node])}: {percent(flows.node[node])} of cases"
        if node in self._statement.goal.nodes:
            return "goal", f"goal · {percent(flows.node[node])}", title
        if share := flows.committed[node]:
            role = "commit" if share >= 0.01 * flows.committed.max() else "commit rare"
            return role, f"act · {percent(share)}", f"{title}; act here on {percent(share)}"
        return "start" if self.starts[node] else "plain", percent(flows.node[node]), title

    def link(self, edge: int, points: list[Spot]) -> Link:
        flows = self._flows
        pair = self._statement.network.spell([flows.tails[edge], flows.heads[edge]])
        share = float(flows.edge[edge])
        width = 0.5 + 5 * math.sqrt(min(share / self._busiest, 1))
        return Link(points, round(width, 1), f"{pair}: {percent(share)}")
