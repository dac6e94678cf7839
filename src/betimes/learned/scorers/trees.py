"""Boosted trees as plain data, and the loops that run them. Deciding needs no learning library."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of
from betimes.base.kernels import kernel, subroutine
from betimes.base.parallel import parallel_map

ROWS_AT_A_TIME, ROWS_TO_A_THREAD = 2000, 50_000


@dataclass(frozen=True, eq=False)
class Trees:
    """Gradient-boosted trees as flat lists. Their total is `base` plus a leaf of each tree.

    A node with a `question` of -1 is a leaf. Any other sends a case to its `low` child if that
    input is at most its `threshold`, or is missing and `missing_low`; else to the node after that
    child. The inputs are the features, and then the target `encodings`. Each of those is a
    category's feature with a number for each of its values, the last for a missing one.
    """

    base: float
    roots: list[int]
    question: list[int]
    threshold: list[float]
    missing_low: list[bool]
    low: list[int]
    value: list[float]
    encodings: list[tuple[int, list[float]]]

    def fit_together(self, features: int) -> bool:
        """Whether every index is in range and every way ends, which the compiled loops take on
        trust.
        """
        size, inputs = len(self.question), features + len(self.encodings)
        nodes = zip(self.question, self.low, strict=False)
        return (
            {len(self.threshold), len(self.missing_low), len(self.low), len(self.value)} == {size}
            and all(0 <= root < size for root in self.roots)
            and all(0 <= feature < features and ranks for feature, ranks in self.encodings)
            and all(
                (0 <= question < inputs and node < low < size - 1) or (question, low) == (-1, 0)
                for node, (question, low) in enumerate(nodes)
            )
        )

    @classmethod
    def constant(cls, base: float) -> "Trees":
        return cls(base, [], [], [], [], [], [], [])

    def first(self, count: int) -> "Trees":
        """What boosting had come to after so many rounds."""
        if not count:
            return Trees.constant(self.base)
        end = self.roots[count] if count < len(self.roots) else None
        return replace(
            self,
            roots=self.roots[:count],
            question=self.question[:end],
            threshold=self.threshold[:end],
            missing_low=self.missing_low[:end],
            low=self.low[:end],
            value=self.value[:end],
        )

    def total(self, features: Floats) -> Floats:
        """The log-odds of a classifier, or the value of a regression."""
        if len(features) > ROWS_TO_A_THREAD:
            parts = np.split(features, range(ROWS_TO_A_THREAD, len(features), ROWS_TO_A_THREAD))
            return np.concatenate([total for _, total in parallel_map(self.total, parts)])
        total = np.full(len(features), self.base)
        reached = np.empty(min(len(features), ROWS_AT_A_TIME), np.int32)
        for start in range(0, len(features) if self.roots else 0, ROWS_AT_A_TIME):
            some = slice(start, start + ROWS_AT_A_TIME)
            _add_leaves(self._inputs(features[some]), *self._arrays, reached, total[some])
        return total

    def chance(self, features: Floats) -> Floats:
        return np.asarray(1 / (1 + np.exp(-np.clip(self.total(features), -30, 30))))

    def shifts(self, features: Floats) -> Floats:
        """Path attributions (Saabas): how far each feature moves each case's log-odds.

        An inner node's value is the mean of its leaves, so a question is credited with the change
        from its node to the child that the case goes to.
        """
        width = features.shape[1]
        source = np.array([*range(width), *(feature for feature, _ in self.encodings)], np.int64)
        shifts = np.zeros((len(features), width))
        _credit(self._inputs(features), *self._arrays, source, shifts)
        return shifts

    def _inputs(self, features: Floats) -> Floats:
        """A row for each input, and a column for each case."""
        (source, offsets, ranks), width = self._target_encodings, features.shape[1]
        inputs = np.empty((width + len(source), len(features)), np.float32)
        inputs[:width] = features.T
        codes = np.fmin(inputs[source], np.diff(offsets)[:, None].astype(np.float32) - 1)
        inputs[width:] = ranks[offsets[:-1, None] + codes.astype(np.int64)]
        return inputs

    @cached_property
    def _target_encodings(self) -> tuple[Ints, Ints, Floats]:
        source = np.array([feature for feature, _ in self.encodings], np.int64)
        offsets = offsets_of(np.array([len(ranks) for _, ranks in self.encodings], np.int64))
        return (
            source,
            offsets,
            np.array([x for _, each in self.encodings for x in each], np.float32),
        )

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints, Floats, Mask, Ints, Floats]:
        roots, question, low = (
            np.array(x, np.int32) for x in (self.roots, self.question, self.low)
        )
        threshold, value = _rounded_down(self.threshold), np.array(self.value, np.float64)
        return roots, question, threshold, np.array(self.missing_low, bool), low, value


def _rounded_down(thresholds: list[float]) -> Floats:
    """To single precision, as the inputs have it. Each input stays on its side."""
    exact = np.array(thresholds, np.float64)
    with np.errstate(over="ignore"):
        near = exact.astype(np.float32)
        return np.where(near > exact, np.nextafter(near, -np.inf), near)


@subroutine
def _goes_high(value: float, threshold: float, missing_low: bool) -> bool:
    return (value > threshold) | ((value != value) & (not missing_low))


@kernel(work=lambda inputs, roots, question, *_: inputs.shape[1] * len(question) // 2)
def _add_leaves(
    inputs: Floats,
    roots: Ints,
    question: Ints,
    threshold: Floats,
    missing_low: Mask,
    low: Ints,
    value: Floats,
    reached: Ints,
    odds: Floats,
) -> None:
    # Each question is put to all cases. That is more work than following each case down the tree,
    # but has no branches, so the processor takes many cases at once.
    for root in roots:
        for row in range(len(odds)):
            reached[row] = root
        node = last = root
        while node <= last:
            if question[node] >= 0:
                asked, limit, if_missing = question[node], threshold[node], missing_low[node]
                here, below, above = np.int32(node), low[node], np.int32(low[node] + 1)
                for row in range(len(odds)):
                    child = above if _goes_high(inputs[asked, row], limit, if_missing) else below
                    reached[row] = child if reached[row] == here else reached[row]
                last = max(last, above)
            node += 1
        for row in range(len(odds)):
            odds[row] += value[np.uint32(reached[row])]


@kernel(work=lambda inputs, roots, *_: 4 * inputs.shape[1] * len(roots))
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
    for row in range(len(shifts)):
        for root in roots:
            node = root
            while question[node] >= 0:
                asked = inputs[question[node], row]
                child = low[node] + _goes_high(asked, threshold[node], missing_low[node])
                shifts[row, source[question[node]]] += value[child] - value[node]
                node = child
