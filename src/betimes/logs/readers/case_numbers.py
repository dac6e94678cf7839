"""Number case ids in the order of their first appearance, a batch at a time.

An id is known by two independent 64-bit hashes. Among 200 million ids, the chance that two share
both is below 1e-22. This is several times faster than a dictionary of the texts.
"""

import numpy as np
import polars as pl

from betimes.base.arrays import Ints, Mask
from betimes.base.kernels import kernel


def fingerprints(ids: pl.Series) -> tuple[Ints, Ints]:
    first, second = (ids.hash(seed).to_numpy().view(np.int64) for seed in (1, 0x9E3779B97F4A7C15))
    return first, second


class Numbering:
    def __init__(self) -> None:
        self.ids: list[pl.Series] = []
        self._count = 0
        self._slots = np.zeros(0, np.int32)
        self._first = self._second = self.sizes = np.zeros(0, np.int64)

    def add(self, ids: pl.Series, first: Ints, second: Ints) -> Ints:
        """The number of each id. `sizes` counts how often each has come."""
        if (needed := self._count + len(ids)) > len(self._first):
            self._grow(1 << needed.bit_length())
        numbers, is_new = np.empty(len(ids), np.int32), np.zeros(len(ids), bool)
        table = (self._slots, self._first, self._second, self.sizes)
        self._count = _number(*table, self._count, first, second, numbers, is_new)
        self.ids.append(ids.filter(is_new))
        return numbers

    def _grow(self, room: int) -> None:
        self._first, self._second, self.sizes = (
            np.pad(old, (0, room - len(old))) for old in (self._first, self._second, self.sizes)
        )
        self._slots = np.zeros(2 * room, np.int32)
        _place(self._slots, self._first, self._count)


@kernel
def _place(slots: Ints, firsts: Ints, count: int) -> None:
    mask = len(slots) - 1
    for number in range(count):
        slot = firsts[number] & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = number + 1


@kernel
def _number(
    slots: Ints,
    firsts: Ints,
    seconds: Ints,
    sizes: Ints,
    count: int,
    first: Ints,
    second: Ints,
    numbers: Ints,
    is_new: Mask,
) -> int:
    """A hash table with linear probing. A slot holds a number plus 1, or 0 if it is free."""
    mask = len(slots) - 1
    for row in range(len(first)):
        slot = first[row] & mask
        number = slots[slot] - 1
        while number >= 0 and (firsts[number] != first[row] or seconds[number] != second[row]):
            slot = (slot + 1) & mask
            number = slots[slot] - 1
        if number < 0:
            number, count = count, count + 1
            slots[slot], firsts[number], seconds[number] = count, first[row], second[row]
            is_new[row] = True
        numbers[row] = number
        sizes[number] += 1
    return count
