"""A model with its optimal policy: what a `Plan` is inside."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from betimes.base.arrays import Ints, Mask
from betimes.policies.rules import Alternatives, Rule
from betimes.policies.training import InSample, Training
from betimes.solver.chain import Chain, Outcome
from betimes.solver.layouts import Tree
from betimes.stated.models.model import Model
from betimes.stated.models.reduction import collapse, reduce_chain
from betimes.stated.motions.origins import Origins
from betimes.stated.motions.routes import Routes
from betimes.stated.motions.turns import Turns
from betimes.stated.networks.network import spelt_edges
from betimes.stated.solutions.clock_errors import ClockErrors
from betimes.stated.solutions.places import phrase, stops_by_rule


@dataclass(frozen=True)
class RunnerUp:
    value: float
    commit_at: list[list[str]]
    change: str


@dataclass(frozen=True)
class Reduction:
    """The states at first, after clusters shrink, and after hopeless ones go; and the digraph."""

    states: tuple[int, int, int]
    collapsed_edges: list[tuple[str, str, float]]


@dataclass(frozen=True, eq=False)
class Solution:
    """A model with its optimal policy. `outcome` is on the full chain, even after a reduction."""

    model: Model
    outcome: Outcome
    reduction: Reduction | None = None
    training: Training | None = None

    @property
    def in_sample(self) -> InSample | None:
        """What a pooled plan does on its log."""
        return self.training.in_sample if self.training else None

    @property
    def value(self) -> float:
        return self.in_sample.value if self.in_sample else self.outcome.value

    @property
    def margin(self) -> float | None:
        """None if there is no other policy."""
        return self.outcome.margin if self.outcome.closest >= 0 else None

    def commit_at(self, stops: Mask) -> list[list[str]]:
        """Histories where states are histories, and else single nodes, each after its source if
        there are several.
        """
        layout, names = self.model.layout, self.model.statement.network.names
        places: Iterable[tuple[int, ...]] = zip(layout.node[stops].tolist())
        if isinstance(layout, Tree):
            places = (tuple(layout.history(x)) for x in np.flatnonzero(stops).tolist())
        elif (source := self.model.states.source) is not None:
            places = zip(source[stops].tolist(), layout.node[stops].tolist(), strict=True)
        return [[names[v] for v in place] for place in dict.fromkeys(places)]

    def place(self, state: int) -> str:
        """A state in words that can follow "commit" or "wait"."""
        return phrase(self.model, np.array([state]))

    def rules(self, most: int | None = None) -> list[Rule]:
        """The places to commit, the most used first."""
        if self.in_sample:
            return self.in_sample.rules[:most]
        return list(map(self._rule, islice(stops_by_rule(self.model, self.outcome), most)))

    def _rule(self, states: Ints) -> Rule:
        model, reach = self.model, self.outcome.reach[states]
        share = float(reach.sum())
        weights = reach / share if share else np.full(len(states), 1 / len(states))
        chance, due, cost = (
            float(weights @ each[states])
            for each in (model.chance, self.outcome.chance, model.chain.cost)
        )
        return Rule(
            when=phrase(model, states),
            node=model.statement.network.names[model.layout.node[states[0]]],
            share=share,
            cases=round(share * self.training.cases) if self.training else None,
            chance=chance,
            cost=cost,
            gain=model.reward * due - cost,
        )

    @property
    def rule_count(self) -> int:
        if self.in_sample:
            return len(self.in_sample.rules)
        return sum(1 for _ in stops_by_rule(self.model, self.outcome))

    @cached_property
    def clock(self) -> ClockErrors | None:
        if self.model.statement.schedule is None:
            return None
        from betimes.stated.solutions.clock_errors import clock_errors

        return clock_errors(self.model, self.outcome.value)

    @cached_property
    def alternatives(self) -> Alternatives:
        if self.in_sample:
            return self.in_sample.alternatives
        chain, reward = self.model.chain, self.model.reward
        return Alternatives(
            at_once=chain.follow(chain.open, reward).value,
            last_moment=chain.follow(last_chances(chain), reward).value,
        )

    def change(self, state: int) -> str:
        """The other choice at a state, in words."""
        return f"{'wait' if self.outcome.commit[state] else 'commit'} {self.place(state)}"

    def flipped(self, state: int) -> Mask:
        commit = self.outcome.commit.copy()
        commit[state] ^= True
        return commit

    @cached_property
    def runner_up(self) -> RunnerUp | None:
        closest = self.outcome.closest
        if closest < 0:
            return None
        rival = self.model.chain.follow(self.flipped(closest), self.model.reward)
        value = self.value - self.outcome.margin
        return RunnerUp(value, self.commit_at(rival.stops), self.change(closest))

    def closest_calls(self, most: int) -> Ints:
        """Where choosing otherwise would lose least per case, of the states that many reach."""
        outcome, chain = self.outcome, self.model.chain
        busiest = outcome.reach[chain.open].max(initial=0)
        states = np.flatnonzero((outcome.reach > 0.01 * busiest) & chain.open)
        gaps = abs(chain.cost[states] - outcome.wait[states])
        return states[np.argsort(gaps, kind="stable")[:most]]


def last_chances(chain: Chain) -> Mask:
    """The open states from which a case can arrive with no further chance to commit."""
    free = replace(chain, cost=np.where(chain.open, 0.0, np.inf))
    return chain.open & (free.follow(chain.open, 1.0).wait > 0)


def arrivals(model: Model) -> Mask:
    """The states from which a case can arrive directly, counting routes of probability 0."""
    layout = model.layout
    if not isinstance(layout, Tree):
        return layout.arrival > 0
    return np.bincount(layout.end_state[layout.end_arrives], minlength=len(layout.node)) > 0


def solve_model(model: Model, reduced: bool = False, training: Training | None = None) -> Solution:
    if not reduced:
        return Solution(model, model.chain.solve(model.reward), None, training)
    smaller, kept, anchors = reduce_chain(model.chain, arrivals(model))
    found = smaller.solve(model.reward)
    commit = np.zeros(len(model.chain), bool)
    commit[kept] = found.commit
    outcome = replace(
        model.chain.follow(commit, model.reward),
        margin=found.margin,
        closest=int(kept[found.closest]) if found.closest >= 0 else -1,
    )
    edges = [] if model.statement.is_fitted else _collapsed_edges(model)
    reduction = Reduction((len(model.chain), anchors, len(kept)), edges)
    return Solution(model, outcome, reduction, training)


def _collapsed_edges(model: Model) -> list[tuple[str, str, float]]:
    network, motion, fixed = model.statement.network, model.motion, model.statement.is_goal
    if isinstance(motion, Routes):
        fixed[motion.paths.firsts] = fixed[motion.paths.lasts] = True
    elif isinstance(motion, Turns | Origins):
        for one in motion.each if isinstance(motion, Origins) else [motion]:
            fixed[one.source] = fixed[one.ends] = True
    return list(map(tuple, spelt_edges(network.names, *collapse(network, fixed))))
