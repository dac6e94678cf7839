"""The map that suits a plan."""

import numpy as np

from betimes.stated.solutions.solution import Solution
from betimes.views.maps.flows import flows_of
from betimes.views.maps.geographic import geographic
from betimes.views.maps.layered import layered
from betimes.views.maps.shapes import Legend, Map


def map_of(solution: Solution) -> Map:
    statement, flows = solution.model.statement, flows_of(solution)
    network, legend = statement.network, Legend(solution, flows)
    needed = np.flatnonzero((flows.node > 0) | legend.sensors | statement.is_goal)
    is_placed = all(network.names[node] in network.coordinates for node in needed)
    return (geographic if is_placed else layered)(statement, flows, legend)
