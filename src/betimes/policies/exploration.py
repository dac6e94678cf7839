"""Exploration: a fixed share of the cases is listed at a random moment."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats
from betimes.policies.holdout import draw

IS_DRAWN = "drawn at random, to learn when acting works"
NOT_DRAWN_YET = "the case is to be listed at a random moment, which has not come"


@dataclass(frozen=True)
class Exploration:
    """The `share` of cases. Without a deadline, each gets one of the first so many `steps`.

    None is listed at the activities `ends`, by their codes, after which cases do not go on.
    """

    share: float = 0.0
    steps: int = 1
    ends: tuple[int, ...] = ()

    def lot(self, case: str) -> float:
        """How far along its life the case is to be listed, from 0 to 1; NaN if it is not explored.

        It depends on the id alone, and is independent of the holdout.
        """
        drawn = draw(case, "explore ") if self.share else 1.0
        return drawn / self.share if drawn < self.share else math.nan

    def lots(self, cases: Collection[str]) -> Floats:
        if not self.share:
            return np.full(len(cases), np.nan)
        return np.fromiter(map(self.lot, cases), np.float64, len(cases))
