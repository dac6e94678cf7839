"""The histories that a reader can step through, decided here so that the page needs no solver."""

import heapq
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from betimes.base.words import figure, percent
from betimes.logs.event import Event
from betimes.policies.interface import WAIT, Position
from betimes.stated.motions.pooled import Pooled
from betimes.stated.solutions.chain_policy import ChainPolicy

MOST_POSITIONS = 4000
MOST_CHOICES = 24
MOST_WORK = 500_000


def walk_of(policy: ChainPolicy) -> list[dict[str, Any]]:
    """Positions, the start first. Each has its decision and its `next`: [node, chance, position].

    The likeliest come first, and a position past the limit is -1.
    """
    choices = _Choices(policy)
    numbers: dict[Hashable, int] = {}
    entries: list[dict[str, Any]] = []
    queue: list[tuple[float, int, Position, list[Any]]] = [(-1.0, 0, policy.start, [0, 0, 0])]
    count = 0
    while queue:
        negated, _, position, link = heapq.heappop(queue)
        key = (position.action, position.seen, position.context)
        if key not in numbers and len(entries) < MOST_POSITIONS and choices.work < MOST_WORK:
            numbers[key] = len(entries)
            reason = policy.explain(position, []).reason if position.step else ""
            entries.append({"action": position.action, "reason": reason, "next": []})
            for event, chance in choices.after(position) if position.action == WAIT else []:
                when = "" if event.time is None else f" at {figure(event.time)}"
                entries[-1]["next"].append(onward := [event.activity + when, percent(chance), -1])
                count += 1
                heapq.heappush(
                    queue, (negated * chance, count, policy.advance(position, event), onward)
                )
        link[2] = numbers.get(key, -1)
    return entries


class _Choices:
    def __init__(self, policy: ChainPolicy) -> None:
        model = policy.solution.model
        self._chain, self._names = model.chain, model.statement.network.names
        self._goal = model.statement.goal.nodes[0]
        self._label, self._times = model.layout.node, model.states.time
        self._arrives = (
            model.layout.at_par().chain(model.motion.probability, model.chain.cost).arrival
        )
        self.work = 0
        if isinstance(model.motion, Pooled):
            self._label = np.r_[-1, np.tile(model.motion.activity, model.motion.steps), -1]

    def after(self, position: Position) -> list[tuple[Event, float]]:
        """What can be seen next, and how likely that is, passing states where nothing is seen."""
        chain, state = self._chain, position.context.state
        if position.step and state < 0:
            return []
        chances: dict[tuple[int, float | None], float] = defaultdict(float)
        waiting, queue = {max(state, 0): 1.0}, [max(state, 0)]
        while queue:
            at = heapq.heappop(queue)
            share, self.work = waiting.pop(at), self.work + 1
            if at != state and self._label[at] >= 0:
                time = None if self._times is None else float(self._times[at])
                chances[self._label[at], None if self._label[at] == self._goal else time] += share
                continue
            if self._arrives[at]:
                chances[self._goal, None] += share * self._arrives[at]
            for edge in range(chain.offsets[at], chain.offsets[at + 1]):
                target = int(chain.targets[edge])
                if target not in waiting:
                    heapq.heappush(queue, target)
                waiting[target] = waiting.get(target, 0.0) + share * chain.probability[edge]
        ranked = sorted(chances.items(), key=lambda pair: -pair[1])[:MOST_CHOICES]
        return [(Event(self._names[node], time), float(chance)) for (node, time), chance in ranked]
