"""The learned effect of acting at a moment, and where the log has no evidence of it."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Floats
from betimes.learned.scorers.conditions import Condition, any_hold
from betimes.learned.scorers.moments import Moments
from betimes.learned.scorers.trees import Trees

# The floor of an effect that cannot be told from 0 anywhere.
NOWHERE = 1e300


@dataclass(frozen=True)
class Trend:
    """A straight line in the feature `clock`, level before the first knot and after the second."""

    clock: int
    knots: tuple[float, float]
    values: tuple[float, float]

    def at(self, features: Floats) -> Floats:
        clock = np.nan_to_num(features[:, self.clock], nan=sum(self.knots) / 2)
        return np.asarray(np.interp(clock, self.knots, self.values))


@dataclass(frozen=True, eq=False)
class EffectModel:
    """The effect is the `trend` plus the `trees`: a share of the goals to come, or an amount.

    A plan commits only where that is above the `floor`, up to which it cannot be told from 0, and
    in none of the `gaps`, where the log lacks either actions or cases that were left alone.
    """

    is_share: bool
    trend: Trend
    trees: Trees
    floor: float = 0.0
    gaps: tuple[tuple[Condition, ...], ...] = ()

    def at(self, features: Floats) -> Floats:
        effect = self.trend.at(features) + self.trees.total(features)
        return np.asarray(np.clip(effect, 0, 1)) if self.is_share else effect

    def priced(self, moments: Moments, features: Floats, effect: Floats | None = None) -> Moments:
        """With the stakes that acting secures, and no cost where the plan may not commit."""
        effect = self.at(features) if effect is None else effect
        cost = np.where(
            (effect <= self.floor) | any_hold(self.gaps, features), np.inf, moments.cost
        )
        return replace(moments, stake=moments.stake * effect, cost=cost)

    def fits_together(self, features: int) -> bool:
        asked = [self.trend.clock, *(each.feature for gap in self.gaps for each in gap)]
        return self.trees.fit_together(features) and all(0 <= i < features for i in asked)
