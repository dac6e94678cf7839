"""A checked problem, and the interface that each kind of motion has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.errors import BetimesError
from betimes.policies.costs import Cost, Steps
from betimes.solver.layouts import Layout
from betimes.stated.models.simplex import Simplex
from betimes.stated.models.time_expansion import ExpandedNetwork, ExpandedNodes
from betimes.stated.networks.activities import Activities
from betimes.stated.networks.false_reports import FalseReports
from betimes.stated.networks.network import Places, spelt_edges
from betimes.stated.networks.schedule import Schedule

if TYPE_CHECKING:
    from betimes.stated.models.timetable import Timetable

LEARNED_FOR_ITS_GOAL = "a fitted plan is learned for its goal; fit again for another"


class Motion(ABC):
    """How cases move, as the user stated it. `motions/` has a file for each kind."""

    has_many_sources: ClassVar[bool] = False

    @abstractmethod
    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        """The keys of a problem file that state it."""

    @abstractmethod
    def final_nodes(self, network: Places) -> list[int]:
        """The nodes at which cases end."""

    @abstractmethod
    def assigned(self, network: Places) -> "Assignment":
        """The same motion as explicit probabilities."""


class MarkovMotion(Motion):
    """A motion with explicit probabilities, which compiles to a chain and can drift.

    Each probability is one parameter, and `drift_key` is their key in a drift file.
    """

    drift_key: ClassVar[str] = "turns"
    probability: Floats

    def assigned(self, network: Places) -> "Assignment":
        return Assignment(self, [], [])

    @abstractmethod
    def compiler(self, network: Places, timetable: "Timetable | None") -> "LayoutCompiler":
        """Do the work that depends on no goal, cost or sensor, and return what does the rest."""

    @abstractmethod
    def moved(self, probability: Floats) -> "MarkovMotion":
        """The same structure with other probabilities."""

    @abstractmethod
    def simplex(self, network: Places) -> Simplex:
        """Which probabilities must sum to 1."""

    @abstractmethod
    def times_listed(self) -> Ints:
        """How often the user listed each probability. Any further ones cannot drift directly."""

    @abstractmethod
    def read_drift(self, rows: Any, network: Places, place: str, least: float) -> Floats:
        """An amount for each listed probability, from a list in a drift file."""

    @abstractmethod
    def parameter_name(self, index: int, network: Places) -> str:
        """One probability in words."""

    def group_place(self, group: int, network: Places) -> str:
        """Where a group of the simplex is, such as " at 'gate'"; nothing if it has no node."""
        return ""


class DemandFlow(NamedTuple):
    """One source's demand on the network.

    `shares` is by node, and 0 where no road leads. `came_by` is, for each turn, its part of the
    cases that get to its head, which depends on no share.
    """

    source: int
    destinations: Ints
    shares: Floats
    came_by: Floats


class Assignment(NamedTuple):
    """Explicit probabilities. From demand, also its flows and the destinations without a road."""

    motion: MarkovMotion
    flows: list[DemandFlow]
    unreachable: list[str]


class Compiled(NamedTuple):
    """A chain's structure. Its nodes are the `copies`, if sources or times were expanded."""

    layout: Layout
    copies: ExpandedNodes | None = None
    expanded: ExpandedNetwork | None = None


LayoutCompiler = Callable[["Statement"], Compiled]


@dataclass(frozen=True, eq=False)
class Goal:
    """Arrival at any of `nodes` counts. Only a log can have more than one."""

    nodes: tuple[int, ...]
    reward: float
    cost: Cost


@dataclass(frozen=True, eq=False)
class Statement:
    """A checked problem. `sensors` has an entry for each node, or is None if all is seen."""

    network: Places
    motion: Motion
    goal: Goal
    sensors: Floats | None = None
    origin: str = ""
    schedule: Schedule | None = None
    false_reports: FalseReports | None = None

    @property
    def is_fitted(self) -> bool:
        return isinstance(self.network, Activities)

    @property
    def is_goal(self) -> Mask:
        return self.network.marks(self.goal.nodes)

    @property
    def goal_names(self) -> list[str]:
        return [self.network.names[node] for node in self.goal.nodes]

    @property
    def is_reported(self) -> Mask:
        """The nodes at which a case can be reported, truly or not."""
        seen = np.ones(len(self.network.names), bool) if self.sensors is None else self.sensors > 0
        if self.false_reports:
            seen[self.false_reports.reported] = True
        return seen

    def seeing_all(self) -> "Statement":
        return replace(self, sensors=None, false_reports=None)

    def by_sequences(self) -> "Statement":
        """The same problem, with a state for each sequence of reports, as if some were false."""
        sensors = np.ones(len(self.network.names)) if self.sensors is None else self.sensors
        nobody = np.zeros(0, np.int64)
        return replace(
            self, sensors=sensors, false_reports=FalseReports(nobody, nobody, np.zeros(0))
        )

    def aimed_at(self, node: int, goals: tuple[Goal, ...] = ()) -> "Statement":
        """The problem with another goal, whose reward and cost are its own if `goals` has it."""
        if self.is_fitted:
            if node not in self.goal.nodes:
                raise BetimesError(LEARNED_FOR_ITS_GOAL)
            return self
        listed_goal = next((goal for goal in goals if goal.nodes == (node,)), None)
        if listed_goal is None and len({(goal.reward, goal.cost) for goal in goals}) > 1:
            raise BetimesError(f"goal: {self.network.names[node]!r} is not among the 'goals'")
        return replace(self, goal=listed_goal or replace(self.goal, nodes=(node,)))

    def to_dict(self) -> dict[str, Any]:
        network, names = self.network, self.network.names
        document: dict[str, Any] = {
            "goal": self.goal_names if len(self.goal.nodes) > 1 else self.goal_names[0],
            "reward": self.goal.reward,
            "cost": self.goal.cost.to_dict(network.leads(self.goal.nodes)),
        }
        document |= network.to_dict(self.goal.nodes)
        document |= self.motion.to_dict(names)
        if self.sensors is not None:
            watched = np.flatnonzero(self.sensors)
            document["sensors"] = {names[v]: float(self.sensors[v]) for v in watched}
        if false := self.false_reports:
            document["false_reports"] = spelt_edges(
                names, false.actual, false.reported, false.chance
            )
        if self.schedule:
            document["schedule"] = self.schedule.to_dict(names)
        if network.zones:
            document["zones"] = [names[zone] for zone in network.zones]
        if network.coordinates:
            document["coordinates"] = {node: list(at) for node, at in network.coordinates.items()}
        return document

    @property
    def counts_steps(self) -> bool:
        """Whether states must tell steps apart. Expanded states are spared that at a flat cost."""
        cost, is_expanded = self.goal.cost, self.motion.has_many_sources or bool(self.schedule)
        return isinstance(cost, Steps) and bool(cost.increase or not is_expanded)

    def reward_shares(self, copies: ExpandedNodes) -> Floats:
        """The share of the stated reward that is due at each copy: above 0 at the goal alone."""
        pays, schedule = copies.of(self.is_goal).astype(float), self.schedule
        if schedule and schedule.reward and copies.time is not None:
            goals = np.flatnonzero(pays)
            due = schedule.reward.at(copies.time[goals]) / self.goal.reward
            pays[goals] = np.maximum(due, 1e-300)
        return pays
