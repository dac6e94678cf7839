"""The user's own chance of the goal, where a plan would otherwise ask its trees."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats
from betimes.learned.scorers import encoder
from betimes.learned.scorers.features import Feature
from betimes.learned.scorers.trees import Trees

# The score is such a plan's only attribute.
SCORE = Feature("last", encoder.ATTRIBUTES)


@dataclass(frozen=True, eq=False)
class GivenScore:
    """The `feature` with this number has the latest score. Until a case has one, the `fallback`
    gives its chance.
    """

    feature: int
    fallback: Trees

    def chance(self, features: Floats) -> Floats:
        given = features[:, self.feature].astype(np.float64)
        return np.where(np.isnan(given), self.fallback.chance(features), given)

    def shifts(self, features: Floats) -> Floats:
        """As for trees: the score alone moves the log-odds."""
        shifts, chance = np.zeros(features.shape), np.clip(self.chance(features), 1e-6, 1 - 1e-6)
        shifts[:, self.feature] = np.log(chance / (1 - chance)) - self.fallback.base
        return shifts
