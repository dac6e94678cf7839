"""Find where a log lacks overlap: where staff never acted, or left no case alone.

A classification tree of actions against controls is grown as far as its splits are significant. A
branch that all but lacks one of the two is a gap. So is any side of a single cut that does, in the
whole log or in a leaf.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, distinct
from betimes.learned.learners.causal.cuts import Cuts, opposite
from betimes.learned.learners.causal.risk_sets import RiskSets
from betimes.learned.scorers.conditions import Condition, any_hold

# A gap has no more than FEW of one kind, where the rest of the log would suggest EXPECTED.
FEW, EXPECTED = 2, 15
# The likelihood-ratio statistic that a split needs. Of a thousand that are tried, chance gives 15.
SIGNIFICANT = 40
DEEPEST, DATES = 6, 200

Region = tuple[Condition, ...]


class Gap(NamedTuple):
    """Where all the `conditions` hold, staff `always` acted, or else never did."""

    conditions: Region
    always: bool


class Overlap(NamedTuple):
    """The `gaps` that a plan keeps out of, and the probes that are `usable`.

    `by_date` says that others were set aside, since in their time staff always or never acted.
    """

    gaps: list[Gap]
    usable: Mask
    by_date: bool


def overlap_of(probes: RiskSets, cuts: list[Cuts], features: Floats) -> Overlap:
    """`features` are those that the `cuts` are of."""
    order = probes.case.astype(np.float64)
    dates = Cuts.at(order, len(cuts), distinct(np.linspace(0, order[-1], DATES).round()))
    is_action, is_alone = probes.is_action, ~probes.is_acted_on[probes.case]
    gaps = _Search(probes.case, is_action, is_alone, [*cuts, dates]).gaps()
    if dated := [
        x.conditions for x in gaps if any(each.feature == len(cuts) for each in x.conditions)
    ]:
        # A plan knows no dates. It has evidence where the other times give some.
        kept = ~any_hold(dated, np.c_[features, order])
        gaps = _Search(probes.case, is_action & kept, is_alone & kept, cuts).gaps()
    usable = ~any_hold((gap.conditions for gap in gaps), features) & ~probes.is_late
    return Overlap(gaps, usable & kept if dated else usable, bool(dated))


class _Search:
    def __init__(self, case: Ints, is_action: Mask, is_alone: Mask, cuts: list[Cuts]) -> None:
        self._case, self._is_action, self._is_alone, self._cuts = case, is_action, is_alone, cuts
        self._usual_odds = is_action.sum() / max((~is_action).sum(), 1)
        self._index = [(each, i) for each in cuts for i in range(len(each.conditions))]

    def gaps(self) -> list[Gap]:
        gaps, rows = self.peeled((), np.arange(len(self._case)), np.inf)
        return [*gaps, *self.below((), rows, depth=0)]

    def below(self, path: Region, rows: Ints, depth: int) -> Iterator[Gap]:
        is_action = self._is_action[rows]
        acted, passed = int(is_action.sum()), int((~is_action).sum())
        if acted <= FEW:
            yield from [Gap(path, False)] * bool(passed * self._usual_odds >= EXPECTED)
        elif self._is_alone[rows].sum() <= FEW:
            yield from [Gap(path, True)] * (acted >= EXPECTED)
        elif depth < DEEPEST:
            actions, controls = self._counts(rows[is_action]), self._counts(rows[~is_action])
            statistic = _likelihood(actions, controls) - _likelihood(acted, passed)
            statistic += _likelihood(acted - actions, passed - controls)
            if 2 * statistic.max() < SIGNIFICANT:
                yield from self.peeled(path, rows, self._usual_odds)[0]
                return
            cuts, i = self._index[int(statistic.argmax())]
            for side in (cuts.conditions[i], opposite(cuts.conditions[i])):
                inside = cuts.holds[cuts.conditions.index(side)][cuts.bin[rows]]
                yield from self.below(_narrowed(path, side), rows[inside], depth + 1)

    def peeled(self, path: Region, rows: Ints, most_odds: float) -> tuple[list[Gap], Ints]:
        """The gaps that one more condition marks out, the largest first, and the rows left.

        Actions are expected at the rows' own odds, up to `most_odds`.
        """
        gaps = []
        while (is_action := self._is_action[rows]).any() and not is_action.all():
            acted, passed, left = rows[is_action], rows[~is_action], rows[self._is_alone[rows]]
            actions, controls, alone = map(self._counts, (acted, passed, left))
            others = len(distinct(self._case[left])) / np.maximum(len(acted) - actions, 1)
            expected = (
                (actions <= FEW) * controls * min(len(acted) / len(passed), most_odds),
                (alone <= FEW) * actions * np.minimum(others, 1),
            )
            always, best = np.unravel_index(np.argmax(expected), (2, len(actions)))
            if expected[always][best] < EXPECTED:
                break
            cuts, i = self._index[best]
            gaps.append(Gap(_narrowed(path, cuts.conditions[i]), bool(always)))
            rows = rows[~cuts.holds[i][cuts.bin[rows]]]
        return gaps, rows

    def _counts(self, rows: Ints) -> Floats:
        ones = np.ones(len(rows))
        return np.concatenate([each.sums(rows, ones) for each in self._cuts])


def _likelihood(a: Floats | int, b: Floats | int) -> Floats:
    from scipy.special import xlogy

    return np.asarray(xlogy(a, a) + xlogy(b, b) - xlogy(a + b, a + b))


def _narrowed(path: Region, condition: Condition) -> Region:
    """A tighter condition on a feature leaves nothing for an earlier one to say."""
    feature, test, _ = condition
    says_less = (test,) if test in ("under", "at least") else ("is not",) * (test == "is")
    return (*(x for x in path if x.feature != feature or x.test not in says_less), condition)
