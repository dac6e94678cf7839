"""Choose the compiler for a problem, and build its chain for any values of the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.arrays import Floats
from betimes.chains import sensors, turns
from betimes.chains.chain import Chain
from betimes.chains.demand import implied_turns
from betimes.chains.layouts import Graph, Layout
from betimes.chains.legs import tree_of_legs
from betimes.chains.pooled import pooled_graph
from betimes.chains.routes import history_tree
from betimes.errors import listed, warn, within
from betimes.problems.costs import Steps
from betimes.problems.motion import Demand, Routes, Turns
from betimes.problems.pooling import Pooled
from betimes.problems.problem import Statement


@dataclass(frozen=True, eq=False)
class Point:
    """Values for the parameters that can drift: the paper's θ."""

    weights: Floats
    probabilities: Floats
    reward: float


@dataclass(frozen=True, eq=False)
class Model:
    """A compiled problem. `motion` is the problem's own, or the turns that its demand implies."""

    statement: Statement
    motion: Routes | Turns | Pooled
    layout: Layout
    unreachable: list[str]

    @property
    def point(self) -> Point:
        return Point(self.statement.network.weights, self.motion.probability, self.reward)

    @property
    def reward(self) -> float:
        return self.statement.goal.reward

    @property
    def stake(self) -> float:
        """What being ready for every arrival at no cost would earn. No value is greater."""
        return float(self.reward * self.chain.chance[0])

    @cached_property
    def loss(self) -> float:
        """What the best policy gives up of the stake. Regret is measured from it."""
        return self.chain.solve(self.reward).loss

    @property
    def is_layered(self) -> bool:
        """Whether turns give a node one state for each step."""
        return isinstance(self.statement.goal.cost, Steps) and self.statement.sensors is None

    @cached_property
    def node_leads(self) -> Floats:
        return self.statement.network.leads(self.statement.goal.nodes)

    @cached_property
    def chain(self) -> Chain:
        return self.chain_at(self.point)

    def leads(self, weights: Floats) -> Floats:
        """The lead of each node."""
        if weights is self.statement.network.weights:
            return self.node_leads
        return self.statement.network.leads(self.statement.goal.nodes, weights)

    def by_state(self, leads: Floats) -> Floats:
        """The lead of each state, from that of each node."""
        return np.append(leads, np.inf)[self.layout.node]

    def costs(self, leads: Floats) -> Floats:
        """The cost of each state, from the lead of each node."""
        with within(self.statement.origin):
            return self.statement.goal.cost.at(self.by_state(leads), self.layout.step)

    def chain_at(self, point: Point) -> Chain:
        return self.layout.chain(point.probabilities, self.costs(self.leads(point.weights)))

    def at(self, point: Point) -> "Model":
        """The same states with other parameters."""
        motion, statement = self.motion.moved(point.probabilities), self.statement
        statement = replace(
            statement,
            network=replace(statement.network, weights=point.weights),
            motion=motion,
            goal=replace(statement.goal, reward=point.reward),
        )
        return replace(self, statement=statement, motion=motion, unreachable=[])


class Compiler:
    """Does once the work that a problem shares with its variants in goal, cost and sensors."""

    def __init__(self, statement: Statement) -> None:
        motion, self.unreachable = statement.motion, list[str]()
        if isinstance(motion, Demand):
            with within(statement.origin):
                motion, self.unreachable = implied_turns(motion, statement.network)
        if self.unreachable:
            warn(
                f"no road leads from the source to the destinations {listed(self.unreachable)}; "
                "these unreachable ones are left out, and the other shares scaled up"
            )
        self._motion, self._size = motion, len(statement.network.names)

    def __call__(self, statement: Statement) -> Model:
        motion = self._motion
        counts_steps = isinstance(statement.goal.cost, Steps)
        layout: Layout
        with within(statement.origin):
            if isinstance(motion, Pooled):
                layout = pooled_graph(motion)
            elif isinstance(motion, Turns):
                layout = self._from_turns(statement, counts_steps)
            elif statement.sensors is None:
                layout = history_tree(motion.paths, statement.is_goal)
            else:
                layout = sensors.sighting_tree(
                    motion.paths,
                    motion.probability,
                    statement.is_goal,
                    statement.sensors,
                    counts_steps,
                )
        return Model(statement, motion, layout, self.unreachable)

    @cached_property
    def _nodes(self) -> Graph:
        assert isinstance(self._motion, Turns)
        return turns.node_graph(self._motion, self._size)

    def _from_turns(self, statement: Statement, counts_steps: bool) -> Layout:
        graph = turns.stop_at(self._nodes, statement.is_goal)
        if statement.sensors is None:
            return turns.layered(graph) if counts_steps else graph
        if counts_steps:
            first, last = turns.step_range(graph)
            if ((first < last) & (statement.sensors[graph.node] > 0) & (graph.arrival == 0)).any():
                return tree_of_legs(graph, self._motion.probability, statement.sensors)
            graph = replace(graph, step=first)
        return sensors.sighted_graph(graph, statement.sensors)


def compile_statement(statement: Statement) -> Model:
    return Compiler(statement)(statement)
