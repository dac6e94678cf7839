"""The known change of the parameters, and the course that it gives each with its noise.

Parameters lie end to end: weights, probabilities, trips, the reward. None goes below 0, so a step
takes x to max(x + trend + e, 0), where |e| is at most the noise. That never falls as x or e rises,
so the least and the greatest values are those of the runs with e always at one end.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints

# What is left of a value after it has fallen is rounding, if it is below this share of the fall.
_RESIDUE = 1e-12
_NOISE_SIGNS = np.array([[-1.0], [0.0], [1.0]])


class Amounts(NamedTuple):
    """An amount for each of some parameters, kept as small as it was stated.

    The parameters `where` get `factor · values`. Many steps may share those two arrays.
    """

    where: Ints
    values: Floats
    factor: float = 1.0


Change = list[Amounts]


def spread_out(change: Change, size: int) -> Floats:
    """One amount for each of `size` parameters."""
    row = np.zeros(size)
    for where, values, factor in change:
        row[where] = factor * values
    return row


class Envelope(NamedTuple):
    """Each parameter at its least, under the trend alone, and at its greatest."""

    low: Floats
    centre: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Steady:
    """A trend that holds for ever."""

    change: Floats
    noise: Floats

    known_steps = math.inf

    @cached_property
    def fastest(self) -> Floats:
        return np.asarray(self.noise + abs(self.change))

    def after(self, steps: int) -> "Steady":
        return self

    def envelope(self, start: Floats, first: int, last: int) -> Envelope:
        """The hull of the steps `first` to `last`, and the centre at the last.

        Values are not yet held at 0. Each is linear in time, so the two ends decide.
        """
        early = self._at(start, first)
        late = early if last == first else self._at(start, last)
        return Envelope(np.minimum(early[0], late[0]), late[1], np.maximum(early[2], late[2]))

    def _at(self, start: Floats, age: int) -> Floats:
        rows = start + age * self.change + _NOISE_SIGNS * (age * self.noise)
        return _cleared(rows, start, age * self.fastest)


@dataclass(frozen=True, eq=False)
class Listed:
    """A trend with a change for each step that is known.

    Only the parameters that it `moves` are walked step by step, and only some steps of the walk
    are kept, so that memory does not grow with steps times parameters.
    """

    steps: list[Change]
    noise: Floats
    moves: Ints
    _kept: list[Floats] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, steps: list[Change], noise: Floats) -> "Listed":
        moving = np.zeros(len(noise), bool)
        for change in steps:
            for amounts in change:
                moving[amounts.where] = True
        return cls(steps, noise, np.flatnonzero(moving))

    @property
    def known_steps(self) -> int:
        return len(self.steps)

    @cached_property
    def fastest(self) -> Floats:
        most = np.zeros(len(self.noise))
        for change in self.steps:
            for where, values, factor in change:
                most[where] = np.maximum(most[where], abs(factor * values))
        return self.noise + most

    def after(self, steps: int) -> "Listed":
        return replace(self, steps=self.steps[steps:])

    def envelope(self, start: Floats, first: int, last: int) -> Envelope:
        """The hull of the steps `first` to `last`, and the centre at the last."""
        whole = Steady(np.zeros(len(start)), self.noise).envelope(start, first, last)
        low, high = np.full(len(self.moves), np.inf), np.zeros(len(self.moves))
        for at in self._walk(start[self.moves], first, last):
            low, high = np.minimum(low, at[0]), np.maximum(high, at[2])
        whole.low[self.moves], whole.centre[self.moves], whole.high[self.moves] = low, at[1], high
        return whole

    def _walk(self, start: Floats, first: int, last: int) -> Iterator[Floats]:
        """The three rows of a course at each step, from the nearest step that was kept."""
        kept, stride = self._kept, math.isqrt(len(self.steps)) + 1
        if not kept or not np.array_equal(kept[0][0], start):
            kept[:] = [np.array([start, start, start, np.zeros(len(start))])]
        nearest, noise = min(first // stride, len(kept) - 1), self.noise[self.moves]
        state, noises = kept[nearest].copy(), _NOISE_SIGNS * noise
        values, travelled = state[:3], state[3]
        for age in range(nearest * stride, last + 1):
            if age == len(kept) * stride:
                kept.append(state.copy())
            if age >= first:
                yield _cleared(values.copy(), start, travelled)
            if age < last:
                change = spread_out(self.steps[age], len(self.noise))[self.moves]
                np.maximum(values + change + noises, 0, out=values)
                travelled += abs(change) + noise


Trend = Steady | Listed


def _cleared(rows: Floats, start: Floats, travelled: Floats) -> Floats:
    """Set to 0 what only rounding keeps above it, as in 0.9 − 3 · 0.3.

    Elsewhere a bound's last digits move the regret by as little, but a lead of 0 closes a state.
    The greatest value is spared if it grew from 0, since the least such lead opens one.
    """
    is_residue = (rows > 0) & (rows <= _RESIDUE * travelled)
    is_residue[2] &= start > 0
    rows[is_residue] = 0.0
    return rows
