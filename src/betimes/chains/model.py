"""Choose the compiler for a problem, and build its chain for any values of the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.arrays import Floats
from betimes.chains import sensors, turns
from betimes.chains.chain import Chain
from betimes.chains.demand import implied_turns
from betimes.chains.layouts import Graph, Layout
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

    problem: Statement
    motion: Routes | Turns | Pooled
    layout: Layout
    unreachable: list[str]

    @property
    def point(self) -> Point:
        return Point(self.problem.network.weights, self.motion.probability, self.reward)

    @property
    def reward(self) -> float:
        return self.problem.goal.reward

    @property
    def is_layered(self) -> bool:
        """Whether turns give a node one state for each step."""
        return isinstance(self.problem.goal.cost, Steps) and self.problem.sensors is None

    @cached_property
    def node_leads(self) -> Floats:
        return self.problem.network.leads(self.problem.goal.nodes)

    @cached_property
    def chain(self) -> Chain:
        return self.chain_at(self.point)

    def leads(self, weights: Floats) -> Floats:
        """The lead of each node."""
        if weights is self.problem.network.weights:
            return self.node_leads
        return self.problem.network.leads(self.problem.goal.nodes, weights)

    def by_state(self, leads: Floats) -> Floats:
        """The lead of each state, from that of each node."""
        return np.append(leads, np.inf)[self.layout.node]

    def costs(self, leads: Floats) -> Floats:
        """The cost of each state, from the lead of each node."""
        with within(self.problem.origin):
            return self.problem.goal.cost.at(self.by_state(leads), self.layout.step)

    def chain_at(self, point: Point) -> Chain:
        return self.layout.chain(point.probabilities, self.costs(self.leads(point.weights)))

    def at(self, point: Point) -> "Model":
        """The same states with other parameters."""
        motion, problem = self.motion.moved(point.probabilities), self.problem
        problem = replace(
            problem,
            network=replace(problem.network, weights=point.weights),
            motion=motion,
            goal=replace(problem.goal, reward=point.reward),
        )
        return replace(self, problem=problem, motion=motion, unreachable=[])


class Compiler:
    """Does once the work that a problem shares with its variants in goal, cost and sensors."""

    def __init__(self, problem: Statement) -> None:
        motion, self.unreachable = problem.motion, list[str]()
        if isinstance(motion, Demand):
            with within(problem.origin):
                motion, self.unreachable = implied_turns(motion, problem.network)
        if self.unreachable:
            warn(
                f"no road leads from the source to the destinations {listed(self.unreachable)}; "
                "these unreachable ones are left out, and the other shares scaled up"
            )
        self._motion, self._size = motion, len(problem.network.names)

    def __call__(self, problem: Statement) -> Model:
        motion = self._motion
        counts_steps = isinstance(problem.goal.cost, Steps)
        layout: Layout
        with within(problem.origin):
            if isinstance(motion, Pooled):
                layout = pooled_graph(motion)
            elif isinstance(motion, Turns):
                layout = self._from_turns(problem, counts_steps)
            elif problem.sensors is None:
                layout = history_tree(motion.paths, problem.is_goal)
            else:
                layout = sensors.sighting_tree(
                    motion.paths, motion.probability, problem.is_goal, problem.sensors, counts_steps
                )
        return Model(problem, motion, layout, self.unreachable)

    @cached_property
    def _nodes(self) -> Graph:
        assert isinstance(self._motion, Turns)
        return turns.node_graph(self._motion, self._size)

    def _from_turns(self, problem: Statement, counts_steps: bool) -> Layout:
        graph = turns.stop_at(self._nodes, problem.is_goal)
        if problem.sensors is None:
            return turns.layered(graph) if counts_steps else graph
        if counts_steps:
            first, last = turns.step_range(graph)
            if ((first < last) & (problem.sensors[graph.node] > 0) & (graph.arrival == 0)).any():
                paths, shares = sensors.listed_routes(graph, self._motion.probability)
                tree = sensors.sighting_tree(paths, shares, problem.is_goal, problem.sensors, True)
                return replace(
                    tree,
                    end_route=np.full(len(tree.end_route), -1),
                    end_factor=tree.shares(shares),
                    frozen=sensors.STEP_IS_GUESSED,
                )
            graph = replace(graph, step=first)
        return sensors.sighted_graph(graph, problem.sensors)


def compile_problem(problem: Statement) -> Model:
    return Compiler(problem)(problem)
