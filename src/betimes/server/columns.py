"""A few numbers for each stored case, in arrays that grow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from betimes.base.arrays import Ints

Rows = dict[str, NDArray[Any]]


class Columns:
    """Each has a value for every case's number, which is 0 until it is set."""

    def __init__(self, kinds: Mapping[str, DTypeLike]) -> None:
        self._arrays: Rows = {name: np.zeros(0, kind) for name, kind in kinds.items()}
        self.size = 0

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name][: self.size]

    def rows(self, numbers: Ints) -> Rows:
        self._make_room(numbers)
        return {name: array[numbers] for name, array in self._arrays.items()}

    def put(self, numbers: Ints, rows: Mapping[str, Any]) -> None:
        self._make_room(numbers)
        for name, values in rows.items():
            self._arrays[name][numbers] = values

    def clear(self, numbers: Ints) -> None:
        self.put(numbers, dict.fromkeys(self._arrays, 0))

    def _make_room(self, numbers: Ints) -> None:
        self.size = max(self.size, int(numbers.max(initial=-1)) + 1)
        for name, array in self._arrays.items():
            if len(array) < self.size:
                # Zeros that were never touched take no memory.
                self._arrays[name] = np.zeros(2 * self.size, array.dtype)
                self._arrays[name][: len(array)] = array
