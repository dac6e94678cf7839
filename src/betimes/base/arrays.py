"""Array types, and the few array idioms that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Mask = NDArray[np.bool_]


def offsets_of(sizes: Ints) -> Ints:
    """Where each of several stretches begins when they are laid end to end, and the total."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def owners(offsets: Ints) -> Ints:
    """For each element of the stretches, the number of its stretch."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def spans(starts: Ints, sizes: Ints) -> Ints:
    """The ranges `start … start + size - 1`, laid end to end."""
    offsets = offsets_of(sizes)
    return np.asarray(np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes))


def totals(index: Ints, amounts: NDArray[Any], size: int) -> Floats:
    """The sum of the amounts that go to each of `size` places."""
    return np.bincount(index, amounts, size).astype(np.float64, copy=False)


def ratio(top: NDArray[Any], bottom: NDArray[Any]) -> Floats:
    """`top / bottom`, and 0 where there is nothing to divide by."""
    quotient: Floats = np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
    return quotient


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """The sorted values without repeats. `np.unique` hashes them, which is many times slower."""
    ordered = np.sort(values, axis=None)
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]])
