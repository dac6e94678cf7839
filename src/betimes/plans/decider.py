"""Apply a plan to a case, event by event. `decide`, `check` and `follow` all go through here."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from betimes.arrays import Ints, Mask
from betimes.chains.passes import TIE
from betimes.chains.tracking import NOWHERE, tracker_for
from betimes.paths import Paths
from betimes.plans.solution import Solution
from betimes.problems.costs import Steps
from betimes.problems.pooling import Pooled

COMMIT, WAIT, ARRIVED = "commit", "wait", "arrived"
ACTIONS = (WAIT, COMMIT, ARRIVED)

_REMEMBERED_MOVES = 50_000


class Position(NamedTuple):
    """Where a case stands. `seen` is whether the plan knows every move so far."""

    action: str
    step: int
    state: int
    cost: float
    seen: bool
    memory: Hashable


class Decider:
    def __init__(self, solution: Solution) -> None:
        model = solution.model
        self.solution = solution
        self._tracker = tracker_for(model)
        self._index, self._goals = model.problem.network.index, model.problem.goal.nodes
        self._commit, self._wait = solution.outcome.commit.data, solution.outcome.wait.data
        self._cost, self._step = model.chain.cost.data, model.layout.step.data
        cost, pooled = model.problem.goal.cost, isinstance(model.motion, Pooled)
        self._increase = cost.increase if pooled and isinstance(cost, Steps) else 0.0
        self._moves: dict[tuple[Position, int], Position] = {}
        self.start = Position(WAIT, 0, NOWHERE, math.inf, True, self._tracker.start)

    def advance(self, position: Position, name: str) -> Position:
        """The position after one more event. The first commit or arrival is final."""
        if position.action != WAIT:
            return position
        key = (position, self._index.get(name, -1))
        moved = self._moves.get(key)
        if moved is None:
            if len(self._moves) >= _REMEMBERED_MOVES:
                self._moves.clear()
            moved = self._moves[key] = self._move(*key)
        return moved

    def walk(self, history: Iterable[str]) -> Position:
        position = self.start
        for name in history:
            position = self.advance(position, name)
        return position

    def along_tree(self, parent: Ints, node: Ints, names: Sequence[str]) -> list[Position]:
        """The position at each history of a tree in which parents come first."""
        positions: list[Position] = []
        for above, last in zip(parent.data, node.data, strict=True):
            position = positions[above] if above >= 0 else self.start
            positions.append(self.advance(position, names[last]) if last >= 0 else position)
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
