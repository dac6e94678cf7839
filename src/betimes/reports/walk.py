"""The histories that a reader can step through, decided here so that the page needs no solver."""

import heapq
from collections.abc import Hashable
from typing import Any

import numpy as np

from betimes.logs.event import Event
from betimes.plans.chain_policy import ChainPolicy
from betimes.plans.policy import WAIT, Position
from betimes.problems.pooling import Pooled
from betimes.words import percent

MOST_POSITIONS = 4000
MOST_CHOICES = 24


def walk_of(policy: ChainPolicy) -> list[dict[str, Any]]:
    """Positions, the start first. Each has its verdict and its `next`: [node, chance, position].

    The likeliest come first, and a position past the limit is -1.
    """
    choices = _Choices(policy)
    numbers: dict[Hashable, int] = {}
    entries: list[dict[str, Any]] = []
    queue: list[tuple[float, int, Position, list[Any]]] = [(-1.0, 0, policy.start, [0, 0, 0])]
    count = 0
    while queue:
        negated, _, position, link = heapq.heappop(queue)
        key = (position.action, position.seen, position.memory)
        if key not in numbers and len(entries) < MOST_POSITIONS:
            numbers[key] = len(entries)
            reason = policy.explain(position, []).reason if position.step else ""
            entries.append({"action": position.action, "reason": reason, "next": []})
            for name, chance in choices.after(position) if position.action == WAIT else []:
                entries[-1]["next"].append(onward := [name, percent(chance), -1])
                count += 1
                heapq.heappush(
                    queue, (negated * chance, count, policy.advance(position, Event(name)), onward)
                )
        link[2] = numbers.get(key, -1)
    return entries


class _Choices:
    def __init__(self, policy: ChainPolicy) -> None:
        model = policy.solution.model
        self._chain, self._names = model.chain, model.statement.network.names
        self._goal = model.statement.goal.nodes[0]
        self._label = model.layout.node
        if isinstance(model.motion, Pooled):
            self._label = np.r_[-1, np.tile(model.motion.activity, model.motion.steps), -1]

    def after(self, position: Position) -> list[tuple[str, float]]:
        """What can be seen next, and how likely that is, passing states where nothing is seen."""
        chain, state = self._chain, position.memory.state
        if position.step and state < 0:
            return []
        chances: dict[int, float] = {}
        waiting, queue = {max(state, 0): 1.0}, [max(state, 0)]
        while queue:
            at = heapq.heappop(queue)
            share = waiting.pop(at)
            if at != state and self._label[at] >= 0:
                chances[self._label[at]] = chances.get(self._label[at], 0.0) + share
                continue
            if chain.arrival[at]:
                chances[self._goal] = chances.get(self._goal, 0.0) + share * chain.arrival[at]
            for edge in range(chain.offsets[at], chain.offsets[at + 1]):
                target = int(chain.targets[edge])
                if target not in waiting:
                    heapq.heappush(queue, target)
                waiting[target] = waiting.get(target, 0.0) + share * chain.probability[edge]
        ranked = sorted(chances.items(), key=lambda pair: -pair[1])[:MOST_CHOICES]
        return [(self._names[node], float(chance)) for node, chance in ranked]
