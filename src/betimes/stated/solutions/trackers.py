"""Follow a case through a model's states, one node at a time."""

import math
from bisect import bisect_left
from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.solver.layouts import Graph, Tree
from betimes.stated.models.model import Model
from betimes.stated.motions.pooled import Pooled

NOWHERE = -1

Move = tuple[Hashable, int, bool]


class Tracker(Protocol):
    """Maps a case's history to a state, one node at a time.

    Its context is all that it keeps of the history, and is `start` at first.
    """

    start: Hashable

    def advance(self, context: Any, node: int, step: int, time: float | None) -> Move:
        """The new context, the state or NOWHERE, and whether the model knows this move.

        `node` is -1 for a name that the model does not have. Only under a schedule does the
        `time` count.
        """
        ...


def tracker_for(model: Model) -> Tracker:
    if isinstance(model.motion, Pooled):
        return _PooledTracker(model.motion)
    if isinstance(model.layout, Tree):
        return tree_tracker(model, model.layout)
    if model.states.source is None and model.states.time is None:
        return _NodeTracker(model, model.layout)
    return CopyTracker(model, model.layout)


def tree_tracker(model: Model, tree: Tree) -> "_TreeTracker | _TimedTreeTracker":
    if model.states.time is None:
        return _TreeTracker(model, tree.parent, tree.node)
    return _TimedTreeTracker(model, tree)


class _TreeTracker:
    """For a tree. The context is the state, and a case that leaves the tree never comes back."""

    def __init__(self, model: Model, parent: Ints, node: Ints) -> None:
        self._width = len(model.statement.network.names) + 1
        keys = (parent.astype(np.int64) + 1) * self._width + node + 1
        order = np.argsort(keys)
        self._keys, self._states = np.append(keys[order], 2**62).data, order.data
        self._reported = None if model.statement.sensors is None else model.statement.is_reported
        self.start: Hashable = 0 if node[0] < 0 else -1

    def advance(self, context: int | None, node: int, step: int, time: float | None) -> Move:
        if self._reported is not None and (node < 0 or not self._reported[node]):
            return context, NOWHERE, False
        if context is not None and node >= 0:
            key = (context + 1) * self._width + node + 1
            at = bisect_left(self._keys, key)
            if self._keys[at] == key:
                return self._states[at], self._states[at], True
        return None, NOWHERE, False

    def alike(self, context: Any) -> Ints:
        """The states that have this history, at any time."""
        return np.array([context])


class _TimedTreeTracker:
    """For a tree under a schedule. The context is the history, and its state that was taken."""

    def __init__(self, model: Model, tree: Tree) -> None:
        histories: dict[tuple[int, int], int] = {}
        history: list[int] = []
        for above, node in zip(tree.parent.data, tree.node.data, strict=True):
            key = (history[above] if above >= 0 else -1, node)
            history.append(histories.setdefault(key, len(histories)))
        self._nodes = _TreeTracker(model, *np.array(list(histories)).T)
        self._model, self._parent, self._groups = model, tree.parent, _Groups(np.array(history))
        self.start: Hashable = (self._nodes.start, self._nodes.start)

    def advance(self, context: tuple[Any, int], node: int, step: int, time: float | None) -> Move:
        history, found, known = self._nodes.advance(context[0], node, step, time)
        if found == NOWHERE:
            return (history, context[1]), NOWHERE, known
        states = self._groups[found]
        state = _nearest(self._model, states, self._parent[states] == context[1], time)
        return (history, state), state, known

    def alike(self, context: Any) -> Ints:
        return self._groups[context[0]]


class CopyTracker:
    """For nodes that are expanded by source or time. The context is the source and the state."""

    def __init__(self, model: Model, graph: Graph) -> None:
        self._model, self._graph, self._size = model, graph, len(model.statement.network.names) + 1
        self._steps = int(graph.step.max()) + 2 if model.is_layered else 1
        sources = -1 if model.states.source is None else model.states.source.astype(np.int64)
        steps = graph.step.astype(np.int64) * model.is_layered
        self._groups = _Groups(self._key(sources, graph.node.astype(np.int64), steps))
        self.start: Hashable = (-1, 0)

    def advance(self, context: tuple[int, int], node: int, step: int, time: float | None) -> Move:
        (source, before), offsets = context, self._graph.offsets
        source = node if step == 1 else source
        onward = self._graph.targets[offsets[before] : offsets[before + 1] if before >= 0 else 0]
        states = self._states(source, node, step)
        follows = np.isin(states, onward)
        state = _nearest(self._model, states, follows, time)
        may_skip = before == NOWHERE or self._model.statement.sensors is not None
        return (source, state), state, bool(len(states) and (may_skip or follows.any()))

    def locate(self, source: int, node: int, step: int, time: float | None) -> int:
        """The state of a case from that source, whatever its way there."""
        states = self._states(source, node, step)
        return _nearest(self._model, states, np.zeros(len(states), bool), time)

    def _states(self, source: int, node: int, step: int) -> Ints:
        source = -1 if self._model.states.source is None else source
        return self._groups[
            self._key(source, node, min(step, self._steps - 1)) if node >= 0 else -1
        ]

    def _key(self, source: Any, node: Any, step: Any) -> Any:
        return ((source + 1) * self._size + node + 1) * self._steps + step


class _Groups:
    """The states that have each key."""

    def __init__(self, keys: Ints) -> None:
        self._states = np.argsort(keys, kind="stable")
        self._keys = keys[self._states].data

    def __getitem__(self, key: int) -> Ints:
        return self._states[bisect_left(self._keys, key) : bisect_left(self._keys, key + 1)]


def time_gaps(model: Model, states: Ints, time: float) -> Floats:
    """How far each state's time is from this one, in a schedule that may repeat."""
    assert model.states.time is not None and model.statement.schedule
    gaps, period = abs(model.states.time[states] - time), model.statement.schedule.period
    return np.minimum(gaps % period, -gaps % period) if period else gaps


def _nearest(model: Model, states: Ints, follows: Mask, time: float | None) -> int:
    """Of states that differ only in time, the one for this time. Without a time it is the one that
    `follows` from the state before, if there is just one.
    """
    if len(states) < 2:
        return int(states[0]) if len(states) else NOWHERE
    if time is None or math.isnan(time):
        return int(states[follows][0]) if follows.sum() == 1 else NOWHERE
    gaps = time_gaps(model, states, time)
    is_nearest = gaps <= gaps.min() + 1e-9 + 1e-13 * abs(time)
    return int(states[(2 * is_nearest + follows).argmax()])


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

    def advance(self, context: int | None, node: int, step: int, time: float | None) -> Move:
        state = self._states.get((node, step if self._layered else 0), NOWHERE)
        if state == NOWHERE or self._sighted:
            known = state > (NOWHERE if context is None else context)
        elif context is None:
            known = state == 0
        else:
            onward = self._targets[self._offsets[context] : self._offsets[context + 1]]
            known = context != NOWHERE and state in onward
        return state, state, known


class _PooledTracker:
    """For a pooled plan. The context is the last activity, and a counter for each split.

    For `count` that is the occurrences, up to those asked for. For `after` it is 1 once the earlier
    activity has occurred, and 2 once the later one has followed.
    """

    def __init__(self, pooled: Pooled) -> None:
        self._pooled = pooled
        keys = zip(pooled.activity.tolist(), pooled.leaf.tolist(), strict=True)
        self._groups = {key: group for group, key in enumerate(keys)}
        self.start: Hashable = (-1, (0,) * len(pooled.splits))

    def advance(
        self, context: tuple[int, tuple[int, ...]], node: int, step: int, time: float | None
    ) -> Move:
        previous, tallies, leaf = context[0], list(context[1]), 0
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
