"""Probabilities that must keep their sums while they drift."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, ratio, totals


@dataclass(frozen=True, eq=False)
class Simplex:
    """The probabilities of a `group` sum to 1, or to at most 1 where cases `may_end` instead."""

    group: Ints
    may_end: Mask

    def sums(self, values: Floats) -> Floats:
        return totals(self.group, values, len(self.may_end))

    def meets(self, low: Floats, high: Floats) -> bool:
        """Whether any valid probabilities lie between the bounds, which may be below 0."""
        too_little = (self.sums(np.minimum(high, 1)) < 1 - 1e-9) & ~self.may_end
        too_much = self.sums(np.maximum(low, 0)) > 1 + 1e-9
        return not ((high < -1e-12).any() or too_little.any() or too_much.any())

    def extreme(self, gradient: Floats, low: Floats, high: Floats) -> Floats:
        """The valid probabilities between the bounds that go furthest along the gradient."""
        order = np.lexsort((-gradient, self.group))
        group = self.group[order]
        room = np.where(self.may_end[self.group] & (gradient <= 0), 0.0, high - low)[order]
        taken = np.append(0.0, np.cumsum(room))
        firsts = offsets_of(np.bincount(group, minlength=len(self.may_end)))
        left = (1 - self.sums(low))[group] - (taken[:-1] - taken[firsts][group])
        chosen = low.copy()
        chosen[order] += np.clip(left, 0, room)
        return chosen

    def repair(self, values: Floats, low: Floats, high: Floats) -> Floats:
        """Move values toward their bounds, just as far as makes the sums valid."""
        excess = self.sums(values) - 1
        excess[self.may_end & (excess < 0)] = 0
        room = np.where(excess[self.group] > 0, values - low, high - values)
        share = np.clip(ratio(excess, self.sums(room)), -1, 1)
        return np.asarray(values - share[self.group] * room)
