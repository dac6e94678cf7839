"""The simple ways to cut a set of rows in two by one feature, and sums on either side."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, distinct, totals
from betimes.learned.scorers.conditions import MISSING, Condition
from betimes.learned.scorers.phrases import Phrasebook

LIMITS, GROUPS, FEWEST_IN_A_GROUP = 16, 4, 10
_OPPOSITE = {"is": "is not", "is not": "is", "under": "at least", "at least": "under"}


@dataclass(frozen=True, eq=False)
class Cuts:
    """Each row's bin of one feature, the last for a missing value, and the `conditions` on it.

    `holds` has shape (conditions, bins).
    """

    bin: Ints
    conditions: list[Condition]
    holds: Mask
    is_category: bool

    @classmethod
    def of(cls, features: Floats, i: int, focus: Mask, phrasebook: Phrasebook) -> "Cuts":
        """A number's limits are spread over the rows in `focus`, and over all."""
        column = np.ascontiguousarray(features[:, i])
        if labels := phrasebook.labels(i):
            codes, alone = [*map(float, range(len(labels))), MISSING], np.eye(len(labels) + 1) > 0
            conditions = [Condition(i, "is", code) for code in codes]
            conditions += map(opposite, list(conditions))
            bins = np.fmin(column, len(labels)).astype(np.uint16)
            return cls(bins, conditions, np.r_[alone, ~alone], True)
        shares, seen = np.linspace(0, 1, LIMITS), list[float]()
        for some in (column[focus], column[:: len(column) // 5000 + 1]):
            some = some[~np.isnan(some)]
            seen += np.quantile(some, shares, method="higher").tolist() if len(some) else []
        limits = distinct(np.array([phrasebook.rounded(i, x) for x in set(seen)], np.float32))
        return cls.at(column, i, limits)

    @classmethod
    def at(cls, column: Floats, i: int, limits: Floats) -> "Cuts":
        """Of a number, at these rising limits."""
        bins = np.where(np.isnan(column), len(limits) + 1, np.searchsorted(limits, column, "right"))
        every, at = np.arange(len(limits) + 2), np.arange(len(limits))[:, None]
        is_missing = every == every[-1]
        conditions = [Condition(i, "under", limit) for limit in limits.tolist()]
        conditions.append(Condition(i, "is", MISSING))
        conditions += map(opposite, list(conditions))
        holds = np.vstack([every <= at, is_missing, (every > at) & ~is_missing, ~is_missing])
        return cls(bins.astype(np.uint16), conditions, holds, False)

    def sums(self, rows: Ints, amounts: Floats | Mask) -> Floats:
        """For each condition, the sum of the `amounts` of those `rows` at which it holds."""
        return np.asarray(self.holds @ totals(self.bin[rows], amounts, self.holds.shape[1]))


def opposite(condition: Condition) -> Condition:
    return condition._replace(test=_OPPOSITE[condition.test])  # type: ignore[arg-type]


def chance_of_sameness(cuts: Cuts, case: Ints, is_action: Mask, residuals: Floats) -> float:
    """The p-value of a chi-squared test that the residuals have mean 0 in each group of rows.

    A group is a category's value, or a number's quarter of the actions. Errors are clustered by
    case.
    """
    from scipy.special import chdtrc

    group, size = cuts.bin, cuts.holds.shape[1] + GROUPS
    if not cuts.is_category:
        actions = np.bincount(group[is_action], minlength=cuts.holds.shape[1])
        quarter = (actions.cumsum() - actions / 2) * GROUPS // (actions.sum() + 1)
        group = np.append(quarter[:-1], GROUPS).astype(np.uint16)[group]
    starts = np.flatnonzero(np.append(True, (case[1:] != case[:-1]) | (group[1:] != group[:-1])))
    by_case = np.add.reduceat(residuals, starts)
    sums, squares = (totals(group[starts], x, size) for x in (by_case, by_case**2))
    counted = (np.bincount(group[is_action], minlength=size) >= FEWEST_IN_A_GROUP) & (squares > 0)
    if counted.sum() < 2:
        return 1.0
    return float(chdtrc(counted.sum() - 1, (sums[counted] ** 2 / squares[counted]).sum()))
