"""Conditions on one feature, as plain data."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Mask

MISSING = -1.0


class Condition(NamedTuple):
    """A test of a `feature`. For "is" and "is not" the `value` is a category's code, or MISSING."""

    feature: int
    test: Literal["is", "is not", "under", "at least"]
    value: float

    def marks(self, features: Floats) -> Mask:
        column = features[:, self.feature]
        if self.test in ("under", "at least"):
            limit = np.float32(self.value)
            return np.asarray(column < limit if self.test == "under" else column >= limit)
        is_equal = np.isnan(column) if self.value == MISSING else column == self.value
        return np.asarray(is_equal == (self.test == "is"))


def any_hold(regions: Iterable[Iterable[Condition]], features: Floats) -> Mask:
    """The rows at which all the conditions of some region hold."""
    found = np.zeros(len(features), bool)
    for region in regions:
        inside = np.ones(len(features), bool)
        for condition in region:
            inside &= condition.marks(features)
        found |= inside
    return found
