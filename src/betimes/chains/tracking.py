"""Follow a case through a model's states, one node at a time."""

from bisect import bisect_left
from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np

from betimes.chains.layouts import Graph, Tree
from betimes.chains.model import Model
from betimes.problems.pooling import Pooled

NOWHERE = -1


class Tracker(Protocol):
    """`memory` is all that must be kept of a history."""

    start: Hashable

    def advance(self, memory: Any, node: int, step: int) -> tuple[Hashable, int, bool]:
        """The new memory, the state or NOWHERE, and whether the model knows this move.

        `node` is -1 for a name that the model does not have.
        """
        ...


def tracker_for(model: Model) -> Tracker:
    if isinstance(model.motion, Pooled):
        return _PooledTracker(model.motion)
    if isinstance(model.layout, Tree):
        return _TreeTracker(model, model.layout)
    return _NodeTracker(model, model.layout)


class _TreeTracker:
    """The memory is the state. A case that leaves the tree never comes back."""

    def __init__(self, model: Model, tree: Tree) -> None:
        self._width = len(model.statement.network.names) + 1
        keys = (tree.parent.astype(np.int64) + 1) * self._width + tree.node + 1
        order = np.argsort(keys)
        self._keys, self._states = np.append(keys[order], 2**62).data, order.data
        self._sensors = model.statement.sensors
        self.start: Hashable = 0 if tree.node[0] < 0 else -1

    def advance(self, memory: int | None, node: int, step: int) -> tuple[Hashable, int, bool]:
        if self._sensors is not None and (node < 0 or not self._sensors[node]):
            return memory, NOWHERE, False
        if memory is not None and node >= 0:
            key = (memory + 1) * self._width + node + 1
            at = bisect_left(self._keys, key)
            if self._keys[at] == key:
                return self._states[at], self._states[at], True
        return None, NOWHERE, False


class _NodeTracker:
    """The state depends on the node alone, so it is found even after a move that is not known."""

    def __init__(self, model: Model, graph: Graph) -> None:
        self._offsets, self._targets = graph.offsets.data, graph.targets.data
        self._sighted = model.statement.sensors is not None
        self._layered = model.is_layered
        steps = graph.step.tolist() if self._layered else [0] * len(graph.node)
        keys = zip(graph.node.tolist(), steps, strict=True)
        self._states = {key: state for state, key in enumerate(keys) if key[0] >= 0}
        self.start: Hashable = None

    def advance(self, memory: int | None, node: int, step: int) -> tuple[Hashable, int, bool]:
        state = self._states.get((node, step if self._layered else 0), NOWHERE)
        if state == NOWHERE or self._sighted:
            known = state > (NOWHERE if memory is None else memory)
        elif memory is None:
            known = state == 0
        else:
            onward = self._targets[self._offsets[memory] : self._offsets[memory + 1]]
            known = memory != NOWHERE and state in onward
        return state, state, known


class _PooledTracker:
    """The memory is the last activity, and a tally for each split that looks further back.

    For `count` that is the occurrences, up to those asked for. For `after` it is 1 once the earlier
    activity has occurred, and 2 once the later one has followed.
    """

    def __init__(self, pooled: Pooled) -> None:
        self._pooled = pooled
        keys = zip(pooled.activity.tolist(), pooled.leaf.tolist(), strict=True)
        self._groups = {key: group for group, key in enumerate(keys)}
        self.start: Hashable = (-1, (0,) * len(pooled.splits))

    def advance(
        self, memory: tuple[int, tuple[int, ...]], node: int, step: int
    ) -> tuple[Hashable, int, bool]:
        previous, tallies, leaf = memory[0], list(memory[1]), 0
        for i, (parent, (kind, activity, detail)) in enumerate(self._pooled.splits):
            if kind == "count":
                tallies[i] = min(tallies[i] + (node == activity), detail)
                yes = tallies[i] == detail
            elif kind == "after":
                tallies[i] += tallies[i] < 2 and node == (detail, activity)[tallies[i]]
                yes = tallies[i] == 2
            else:
                yes = activity == (node if kind == "last" else previous)
            if yes and parent == leaf:
                leaf = i + 1
        group = self._groups.get((node, leaf))
        if group is None:
            return (node, tuple(tallies)), NOWHERE, False
        state = 1 + (min(step, self._pooled.steps) - 1) * len(self._pooled.activity) + group
        return (node, tuple(tallies)), state, step <= self._pooled.steps
