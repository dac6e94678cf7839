"""What perfect sensors on every node would show, summed over goals."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, totals
from betimes.base.progress import progress
from betimes.stated.models.model import Model
from betimes.stated.networks.network import Places


@dataclass(frozen=True, eq=False)
class FullSight:
    """What perfect sensors on every node would show.

    `values` has an entry for each goal, and `passed`, `ahead` and `promise` one for each node.

    Cases get to the nodes that are `passed` before a goal, and to those `ahead` with a chance of it
    left. `promise` is what committing at a node would gain, wherever it gains. `flows` is the share
    of cases that take each of `roads`, given by the network's keys, on their way to a goal.
    """

    values: list[float]
    passed: Mask
    ahead: Mask
    promise: Floats
    roads: Ints
    flows: Floats

    @property
    def leaving(self) -> Floats:
        """The share of cases that leave each node on their way to a goal."""
        return totals(self.roads // len(self.promise), self.flows, len(self.promise))


def survey(network: Places, models: Iterable[Model], count: int) -> FullSight:
    """Sum up some models, one for each goal, in which everything is seen."""
    size, roads = len(network.names), np.unique(network.key(network.tails, network.heads))
    passed, ahead = np.zeros((2, size), bool)
    found = FullSight([], passed, ahead, np.zeros(size), roads, np.zeros(len(roads)))
    with progress("solving goals", count) as reach:
        for model in models:
            _add(model, found)
            reach(len(found.values))
    return found


def _add(model: Model, found: FullSight) -> None:
    chain, node, statement = model.chain, model.layout.node, model.statement
    found.values.append(chain.solve(model.reward).value)
    reach = chain.follow(np.zeros(len(chain), bool), model.reward).reach
    before_goal = (node >= 0) & ~statement.is_goal[node]
    found.passed[node[before_goal]] = True
    found.ahead[node[before_goal & (chain.chance > 0)]] = True
    gain = np.maximum(model.reward * chain.chance - chain.cost, 0.0)
    found.promise[:] += totals(node[before_goal], (reach * gain)[before_goal], len(found.promise))
    flow = reach[chain.sources] * chain.probability * chain.chance[chain.targets]
    moves = np.flatnonzero(flow)
    tails, heads = node[chain.sources[moves]], node[chain.targets[moves]]
    on_road = statement.network.has_edges(tails, heads) & (tails >= 0) & (heads >= 0)
    road = np.searchsorted(found.roads, statement.network.key(tails, heads)[on_road])
    found.flows[:] += totals(road, flow[moves[on_road]], len(found.roads))
