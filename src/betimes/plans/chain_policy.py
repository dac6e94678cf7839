"""The policy of a stated or pooled plan: it follows a case through the chain by name alone."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from betimes.arrays import Ints, Mask
from betimes.chains.passes import TIE
from betimes.chains.tracking import NOWHERE, tracker_for
from betimes.errors import BetimesError, suggestion
from betimes.logs.event import Event
from betimes.paths import Paths
from betimes.plans.policy import ACTIONS, ARRIVED, COMMIT, WAIT, Decision, Position
from betimes.plans.solution import Solution
from betimes.problems.costs import Steps
from betimes.problems.pooling import Pooled
from betimes.words import figure, percent

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log

_REMEMBERED_MOVES = 50_000


class ChainPolicy:
    """A `Policy`. It can also decide on a whole tree of histories at once."""

    def __init__(self, solution: Solution) -> None:
        model = solution.model
        self.solution = solution
        self.activities: Collection[str] = model.statement.network.index
        self._tracker = tracker_for(model)
        self._index, self._goals = model.statement.network.index, model.statement.goal.nodes
        self._commit, self._wait = solution.outcome.commit.data, solution.outcome.wait.data
        self._cost, self._step = model.chain.cost.data, model.layout.step.data
        cost, pooled = model.statement.goal.cost, isinstance(model.motion, Pooled)
        self._increase = cost.increase if pooled and isinstance(cost, Steps) else 0.0
        self._moves: dict[tuple[Position, int], Position] = {}
        self.start = Position(WAIT, 0, NOWHERE, math.inf, True, self._tracker.start)

    def advance(self, position: Position, event: Event) -> Position:
        if position.action != WAIT:
            return position
        key = (position, self._index.get(event.activity, -1))
        moved = self._moves.get(key)
        if moved is None:
            if len(self._moves) >= _REMEMBERED_MOVES:
                self._moves.clear()
            moved = self._moves[key] = self._move(*key)
        return moved

    def explain(self, position: Position, history: Sequence[Event]) -> Decision:
        if not position.step and self.solution.model.statement.sensors is None:
            raise BetimesError("the history is empty; give the nodes that the case has passed")
        names = [event.activity for event in history[: position.step]]
        outcome, reward = self.solution.outcome, self.solution.model.reward
        action, seen, state = position.action, position.seen, position.state
        doubt = "" if seen else f" {self._unseen(names, state)}"
        if action == ARRIVED:
            reason = "the case reached the goal before any commitment."
            return Decision(action, None, seen, 1.0, None, None, None, reason)
        if state == NOWHERE:
            reason = f"there are no figures to go by.{doubt}"
            return Decision(action, None, seen, None, None, None, None, reason)
        chance = float(outcome.chance[state])
        later = max(reward * chance - float(outcome.wait[state]), 0.0)
        later = later if later > 1e-12 * reward * chance else 0.0
        reason = f"the chance of the goal is {percent(chance)}"
        if math.isinf(position.cost):
            why = "too few cases were like this one" if chance else "the goal is not ahead"
            if chance and self.solution.model.layout.node[state] >= 0:
                why = "no lead is left"
            reason += f", and committing here is not possible: {why}.{doubt}"
            return Decision(action, None, seen, chance, None, None, later, reason)
        now = reward * chance - position.cost
        reason += (
            f"; committing costs {figure(position.cost)} and is worth {figure(now)}, "
            f"and waiting is worth {figure(later)}.{doubt}"
        )
        step = position.step if action == COMMIT else None
        return Decision(action, step, seen, chance, position.cost, now, later, reason)

    def decisions(self, log: "Log") -> "pl.DataFrame":
        import polars as pl

        paths, variant = log.variants
        parts = [self.along_paths(paths.take(some), log.activities) for some in paths.chunks()]
        action, step, seen = map(np.concatenate, zip(*parts, strict=True))
        steps = pl.Series(step).scatter(np.flatnonzero(action != ACTIONS.index(COMMIT)), None)
        rows = {"action": pl.Series(ACTIONS).gather(action), "step": steps, "seen": seen}
        return pl.DataFrame(rows)[variant]

    def along_tree(self, parent: Ints, node: Ints, names: Sequence[str]) -> list[Position]:
        """The position at each history of a tree in which parents come first."""
        positions: list[Position] = []
        events = [Event(name) for name in names]
        for above, last in zip(parent.data, node.data, strict=True):
            position = positions[above] if above >= 0 else self.start
            positions.append(self.advance(position, events[last]) if last >= 0 else position)
        return positions

    def along_paths(self, paths: Paths, names: Sequence[str]) -> tuple[Ints, Ints, Mask]:
        """For each path: its entry of ACTIONS, the step of that, and if all was seen."""
        histories = paths.histories
        positions = self.along_tree(histories.parent, histories.node, names)
        final = [positions[last] for last in histories.last.data]
        return (
            np.array([ACTIONS.index(position.action) for position in final], np.uint8),
            np.array([position.step for position in final], np.int64),
            np.array([position.seen for position in final], bool),
        )

    def _move(self, position: Position, node: int) -> Position:
        step = position.step + 1
        if node in self._goals:
            return Position(ARRIVED, step, NOWHERE, math.inf, position.seen, None)
        memory, state, known = self._tracker.advance(position.memory, node, step)
        seen = position.seen and known
        if state == NOWHERE:
            return Position(WAIT, step, state, math.inf, seen, memory)
        commit, cost = bool(self._commit[state]), float(self._cost[state])
        if self._increase and step > self._step[state]:
            # A case longer than the plan's last step is judged there, at its true cost.
            cost += self._increase * (step - self._step[state])
            commit = commit and cost <= self._wait[state] * (1 + TIE)
        return Position(COMMIT if commit else WAIT, step, state, cost, seen, memory)

    def _unseen(self, names: list[str], state: int) -> str:
        statement = self.solution.model.statement
        network = statement.network
        text = "The plan has never seen this history"
        for node in names:
            if node not in network.index:
                text += f" ({node!r} is unknown; {suggestion(node, network.names)})"
                break
            if statement.sensors is not None and not statement.sensors[network.index[node]]:
                text += f" ({node!r} has no sensor)"
                break
        return text + (
            ", so it waits." if state == NOWHERE else ", and goes by where the case is now."
        )
