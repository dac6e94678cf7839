"""A compiled problem, and its chain for any values of the parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats
from betimes.base.errors import error_context
from betimes.solver.chain import Chain
from betimes.solver.layouts import Layout
from betimes.stated.models.report_tree import ReportTree
from betimes.stated.models.simplex import Simplex
from betimes.stated.models.statement import DemandFlow, MarkovMotion, Statement
from betimes.stated.models.time_expansion import ExpandedNetwork, ExpandedNodes


@dataclass(frozen=True, eq=False)
class Point:
    """Values for the parameters that can drift: the paper's θ.

    Where the shares of destinations drift, `trips` has those.
    """

    weights: Floats
    probabilities: Floats
    reward: float
    trips: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Model:
    """A problem compiled to a Markov chain, whose parameters can be varied.

    `motion` is the problem's own, or the turns that its demand is assigned to. `states` has each
    state's node, and its source and time where the plan sees them. `timed_leads` has each state's
    lead under a schedule. Turns keep their `expanded` network, and demand its `demand_flows`.
    """

    statement: Statement
    motion: MarkovMotion
    layout: Layout
    unreachable: list[str]
    states: ExpandedNodes
    timed_leads: Floats | None = None
    expanded: ExpandedNetwork | None = None
    demand_flows: list[DemandFlow] = field(default_factory=list)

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
        return self.statement.counts_steps and self.statement.sensors is None

    @cached_property
    def chance(self) -> Floats:
        """The probability of the goal from each state. The chain's own is weighted by a schedule's
        reward.
        """
        schedule = self.statement.schedule
        if not (schedule and schedule.reward):
            return self.chain.chance
        return self.layout.at_par().chain(self.motion.probability, self.chain.cost).chance

    @cached_property
    def simplex(self) -> Simplex:
        return self.motion.simplex(self.statement.network)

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
        """The lead of each state, from that of each node. Under a schedule it is the
        state's own.
        """
        if self.timed_leads is not None:
            return self.timed_leads
        return np.append(leads, np.inf)[self.layout.node]

    def costs(self, leads: Floats, probabilities: Floats | None = None) -> Floats:
        """The cost of each state, from the lead of each node.

        With false reports it depends on the `probabilities` too, which are by default today's.
        """
        cost = self.statement.goal.cost
        with error_context(self.statement.origin):
            if isinstance(self.layout, ReportTree):
                shares = self.motion.probability if probabilities is None else probabilities
                return self.layout.costs(cost, leads, shares)
            if cost.convex_form and self.timed_leads is None and len(leads) < len(self.layout.node):
                return np.append(cost.at(leads, leads), np.inf)[self.layout.node]
            return cost.at(self.by_state(leads), self.layout.step)

    def route_costs(self, weights: Floats) -> Floats:
        """With false reports, the cost for each pair of a state and a route."""
        assert isinstance(self.layout, ReportTree)
        with error_context(self.statement.origin):
            return self.layout.route_costs(self.statement.goal.cost, self.leads(weights))

    def chain_at(self, point: Point) -> Chain:
        costs = self.costs(self.leads(point.weights), point.probabilities)
        return self.layout.chain(point.probabilities, costs)

    def at(self, point: Point) -> "Model":
        """The same states with other parameters."""
        motion, statement = self.motion.moved(point.probabilities), self.statement
        statement = replace(
            statement,
            network=replace(statement.network, weights=point.weights),
            motion=motion,
            goal=replace(statement.goal, reward=point.reward),
        )
        return replace(self, statement=statement, motion=motion, unreachable=[], demand_flows=[])
