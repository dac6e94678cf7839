"""Boosted trees as plain data, and the loops that run them. Deciding needs no learning library."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from betimes.arrays import Floats, Ints, Mask, offsets_of
from betimes.kernels import kernel, subroutine


@dataclass(frozen=True, eq=False)
class Trees:
    """The log-odds of the goal are `base` plus the `value` of one leaf of each tree.

    A node with a `question` of -1 is a leaf. Any other sends a case to its `low` child if that
    input is at most its `threshold`, or is missing and `missing_low`; else to the node after that
    child. The inputs are the features, and then a number for each of the `rankings`. One of those
    is a category's feature, and a number for each of its values, the last for a missing one.
    """

    base: float
    roots: list[int]
    question: list[int]
    threshold: list[float]
    missing_low: list[bool]
    low: list[int]
    value: list[float]
    rankings: list[tuple[int, list[float]]]

    def fit_together(self, features: int) -> bool:
        """Whether every index is in range and every way ends, which the compiled loops take on
        trust.
        """
        size, inputs = len(self.question), features + len(self.rankings)
        nodes = zip(self.question, self.low, strict=False)
        return (
            {len(self.threshold), len(self.missing_low), len(self.low), len(self.value)} == {size}
            and all(0 <= root < size for root in self.roots)
            and all(0 <= feature < features and ranks for feature, ranks in self.rankings)
            and all(
                question == -1 or (0 <= question < inputs and node < low < size - 1)
                for node, (question, low) in enumerate(nodes)
            )
        )

    def chance(self, features: Floats) -> Floats:
        odds = np.full(len(features), self.base)
        _add_leaves(self._inputs(features), *self._arrays, odds)
        return np.asarray(1 / (1 + np.exp(-np.clip(odds, -30, 30))))

    def shifts(self, features: Floats) -> Floats:
        """By how much each feature moves each case's log-odds.

        An inner node's value is the mean of its leaves, so a question is credited with the change
        from its node to the child that the case goes to.
        """
        width = features.shape[1]
        source = np.array([*range(width), *(feature for feature, _ in self.rankings)], np.int64)
        shifts = np.zeros((len(features), width))
        _credit(self._inputs(features), *self._arrays, source, shifts)
        return shifts

    def _inputs(self, features: Floats) -> Floats:
        source, offsets, ranks = self._rankings
        codes = features[:, source]
        last = np.diff(offsets) - 1
        ranked = ranks[offsets[:-1] + np.fmin(codes, last).astype(np.int64)]
        return np.ascontiguousarray(np.concatenate([features, ranked], axis=1))

    @cached_property
    def _rankings(self) -> tuple[Ints, Ints, Floats]:
        source = np.array([feature for feature, _ in self.rankings], np.int64)
        offsets = offsets_of(np.array([len(ranks) for _, ranks in self.rankings], np.int64))
        return source, offsets, np.array([x for _, each in self.rankings for x in each], np.float32)

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints, Floats, Mask, Ints, Floats]:
        roots, question, low = (
            np.array(x, np.int32) for x in (self.roots, self.question, self.low)
        )
        threshold, value = np.array(self.threshold, np.float64), np.array(self.value, np.float64)
        return roots, question, threshold, np.array(self.missing_low, bool), low, value


def _work(inputs: Floats, roots: Ints, *_: object) -> int:
    return 4 * len(inputs) * len(roots)


@subroutine
def _goes_high(value: float, threshold: float, missing_low: bool) -> bool:
    return value > threshold or (value != value and not missing_low)


@kernel(work=_work)
def _add_leaves(
    inputs: Floats,
    roots: Ints,
    question: Ints,
    threshold: Floats,
    missing_low: Mask,
    low: Ints,
    value: Floats,
    odds: Floats,
) -> None:
    # One tree runs over a block of cases, so that its branches are foreseen and its nodes at hand.
    for start in range(0, len(odds), 512):
        for root in roots:
            for row in range(start, min(start + 512, len(odds))):
                node = root
                while question[node] >= 0:
                    asked = inputs[row, question[node]]
                    node = low[node] + _goes_high(asked, threshold[node], missing_low[node])
                odds[row] += value[node]


@kernel(work=_work)
def _credit(
    inputs: Floats,
    roots: Ints,
    question: Ints,
    threshold: Floats,
    missing_low: Mask,
    low: Ints,
    value: Floats,
    source: Ints,
    shifts: Floats,
) -> None:
    for row in range(len(inputs)):
        for root in roots:
            node = root
            while question[node] >= 0:
                asked = inputs[row, question[node]]
                child = low[node] + _goes_high(asked, threshold[node], missing_low[node])
                shifts[row, source[question[node]]] += value[child] - value[node]
                node = child
