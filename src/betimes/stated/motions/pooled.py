"""The motion that `fit` learns: histories pooled into groups, and moves between the groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, totals
from betimes.base.errors import BetimesError
from betimes.files.documents import keyed, shaped, whole_number
from betimes.solver.layouts import Graph
from betimes.stated.models.simplex import Simplex
from betimes.stated.models.statement import (
    LEARNED_FOR_ITS_GOAL,
    Compiled,
    LayoutCompiler,
    MarkovMotion,
)
from betimes.stated.networks.network import Places

Kind = Literal["last", "previous", "count", "after"]


class Question(NamedTuple):
    """A yes-or-no question about a history.

    `last`: is the activity its last? `previous`: the one before that? `count`: has it occurred at
    least `detail` times? `after`: has it ever occurred after the activity `detail`?
    """

    kind: Kind
    activity: int
    detail: int = 0


class Split(NamedTuple):
    """The i-th split moves those histories of `leaf` that answer yes to leaf i + 1."""

    leaf: int
    question: Question


@dataclass(frozen=True, eq=False)
class Pooled(MarkovMotion):
    """A Markov chain over groups of histories. A state is a group at a step.

    A group is a last activity with a leaf of the tree of `splits`.

    Group number `len(activity)` stands for the goal. `probability` holds, end to end: for each of
    `firsts` the share of cases that start there; for each step but the last, a row with an entry
    for each move from `tails` to `heads`; and for each group its chance of the goal from the last
    step on. What a state's moves leave over is the chance that the case ends there.
    """

    splits: tuple[Split, ...]
    activity: Ints
    leaf: Ints
    supported: Mask
    firsts: Ints
    tails: Ints
    heads: Ints
    steps: int
    probability: Floats

    def moved(self, probability: Floats) -> "Pooled":
        return replace(self, probability=probability)

    def parts(self) -> tuple[Floats, Floats, Floats]:
        """The shares of the first groups, the rows of moves, and the last chances."""
        start, rows, beyond = np.split(self.probability, [len(self.firsts), -len(self.activity)])
        return start, rows.reshape(self.steps - 1, len(self.tails)), beyond

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        start, rows, beyond = self.parts()
        groups = zip(self.activity, self.leaf.tolist(), self.supported.tolist(), strict=True)
        return {
            "pooling": {
                "splits": [
                    [leaf, kind, names[activity], names[detail] if kind == "after" else detail]
                    for leaf, (kind, activity, detail) in self.splits
                ],
                "groups": [[names[activity], leaf, is_open] for activity, leaf, is_open in groups],
                "start": list(map(list, zip(self.firsts.tolist(), start.tolist(), strict=True))),
                "moves": np.c_[self.tails, self.heads].tolist(),
                "steps": rows.tolist(),
                "beyond": beyond.tolist(),
            }
        }

    def final_nodes(self, network: Places) -> list[int]:
        raise BetimesError(LEARNED_FOR_ITS_GOAL)

    def compiler(self, network: Places, timetable: object) -> LayoutCompiler:
        return lambda _: Compiled(_graph(self))

    def simplex(self, network: Places) -> Simplex:
        graph = _graph(self)
        return Simplex(graph.sources, np.arange(len(graph.node)) > 0)

    def times_listed(self) -> Ints:
        return np.ones(len(self.probability), np.int64)

    def read_drift(self, rows: Any, network: Places, place: str, least: float) -> Floats:
        raise BetimesError(f"{place}: for a pooled plan, give one number or percentage for all")

    def parameter_name(self, index: int, network: Places) -> str:
        if not (state := int(_graph(self).sources[index])):
            return "the mix of first activities"
        activity = self.activity[(state - 1) % len(self.activity)]
        return f"the chances of what follows {network.names[activity]}"


_SHAPES: dict[str, Any] = {
    "splits": list[tuple[int, Kind, str, int | str]],
    "groups": list[tuple[str, int, bool]],
    "start": list[tuple[int, float]],
    "moves": list[tuple[int, int]],
    "steps": list[list[float]],
    "beyond": list[float],
}


def read_pooling(keys: Mapping[str, Any], network: Places, folder: Path) -> Pooled:
    given = keyed(keys["pooling"], "pooling", _SHAPES)
    splits, groups, start, moves, rows, beyond = (
        shaped(given[key], shape, f"pooling.{key}") for key, shape in _SHAPES.items()
    )
    size = len(groups)
    damaged = BetimesError("pooling: its parts do not fit together; fit the plan again")
    if not (
        size == len(beyond) > 0
        and all(len(row) == len(moves) for row in rows)
        and all(0 <= tail < size and 0 <= head <= size for tail, head in moves)
        and all(0 <= group <= size for group, _ in start)
        and all(0 <= leaf <= len(splits) for _, leaf, _ in groups)
        and all(0 <= row[0] <= number for number, row in enumerate(splits))
    ):
        raise damaged
    tails, heads = np.array(moves, np.int64).reshape(-1, 2).T
    shares = [share for _, share in start]
    pooled = Pooled(
        splits=tuple(_split(network, *row) for row in splits),
        activity=network.find_all([group[0] for group in groups], "pooling.groups"),
        leaf=np.array([group[1] for group in groups]),
        supported=np.array([group[2] for group in groups]),
        firsts=np.array([group for group, _ in start], np.int64),
        tails=tails,
        heads=heads,
        steps=len(rows) + 1,
        probability=np.concatenate([shares, *rows, beyond]),
    )
    sums = [sum(shares), *beyond, *(totals(tails, np.array(row), size).max() for row in rows)]
    if not ((pooled.probability >= 0).all() and max(sums) <= 1 + 1e-9):
        raise damaged
    if (np.diff(tails) < 0).any():
        raise damaged
    return pooled


def _split(network: Places, leaf: int, kind: Kind, activity: str, detail: int | str) -> Split:
    place = "pooling.splits"
    code = network.find(detail, place) if kind == "after" else whole_number(detail, place, 0)
    return Split(leaf, Question(kind, network.find(activity, place), code))


def _graph(pooled: Pooled) -> Graph:
    """The root comes first, then the groups step by step, then the goal."""
    groups, steps = len(pooled.activity), pooled.steps
    goal = 1 + groups * steps

    def states(group: Ints, step: Ints | int) -> Ints:
        return np.where(group == groups, goal, 1 + (step - 1) * groups + group).ravel()

    earlier = np.arange(1, steps)[:, None]
    sources = np.r_[
        np.zeros(len(pooled.firsts), np.int64),
        states(pooled.tails, earlier),
        states(np.arange(groups), steps),
    ]
    targets = np.r_[
        states(pooled.firsts, 1), states(pooled.heads, earlier + 1), np.full(groups, goal)
    ]
    node = np.where(pooled.supported, pooled.activity, -1)
    return Graph(
        offsets=offsets_of(np.bincount(sources, minlength=goal + 1)).astype(np.uint32),
        targets=targets.astype(np.uint32),
        parameter=np.arange(len(targets)),
        fixed=np.zeros(len(targets)),
        arrival=np.r_[np.zeros(goal), 1.0],
        node=np.r_[-1, np.tile(node, steps), -1].astype(np.int32),
        step=np.r_[0, np.repeat(np.arange(1, steps + 1), groups), 0],
    )
