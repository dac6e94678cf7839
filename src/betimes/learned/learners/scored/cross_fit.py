"""From cases to a scored plan."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from betimes.base.arrays import Floats, Mask, ratio
from betimes.base.parallel import parallel_map
from betimes.base.progress import progress
from betimes.learned.learners.forecast import ROLLING_FOLDS
from betimes.learned.learners.pooled.counts import FOLDS
from betimes.learned.learners.scored.boosted_trees import grow, mean_of
from betimes.learned.learners.scored.dataset import Cases
from betimes.learned.learners.scored.score_chain import ScoreChain, TransitionCounts, layers_for
from betimes.learned.scorers.moments import Moments
from betimes.learned.scorers.scorer import Scorer
from betimes.learned.scorers.table import commits
from betimes.learned.scorers.trees import Trees

RECENCY = 1.3


class _Binning(NamedTuple):
    """To make states: in `bins` of `support` cases or more, and perhaps `by_activity` too.

    It is chosen only if it earns more than the others on held-out cases by the share `handicap`,
    since the best of several is partly the luckiest.
    """

    by_activity: bool
    bins: int
    support: int
    handicap: float


BY_SCORE, BY_ACTIVITY, NULL_MODEL = (
    _Binning(False, 32, 15, 0),
    _Binning(True, 16, 40, 0.01),
    _Binning(False, 1, 1, 0.03),
)


class Learner:
    """Learns a `scorer` from the cases.

    `out_of_fold` is what each case earns under trees and a chain that did not count its period.
    It has `trees` for each period that did not see it, and the `tally` in which cases count by
    their `weights`.
    """

    def __init__(self, cases: Cases) -> None:
        self._cases, featuriser = cases, cases.featuriser
        self.weights = RECENCY ** (np.arange(len(cases)) * FOLDS / len(cases))
        self.weights /= self.weights.mean()
        self._stakes = isinstance(featuriser.encoder.task.reward, str)
        # A cost that depends on the activity's lead is known only in states that tell those apart.
        self._ways = (
            [BY_ACTIVITY, NULL_MODEL] if featuriser.leads else [BY_SCORE, BY_ACTIVITY, NULL_MODEL]
        )
        self._period = cases.period[cases.moments.case]
        self._score = np.zeros(len(cases.moments))
        self.trees = self._grow("learning", range(FOLDS), np.not_equal, self._score)
        tallies, gains = zip(
            *(tried for _, tried in parallel_map(self._tried, self._ways)), strict=True
        )
        best = self._best(gains)
        self.out_of_fold: Floats = gains[best]
        self.tally: ScoreChain = tallies[best]
        self.scorer = self.scorer_from(self.tally.walks.counted(self.weights))

    def scorer_from(self, counted: TransitionCounts) -> Scorer:
        featuriser, table = self._cases.featuriser, self.tally.table(counted, self._stakes)
        return Scorer(featuriser, mean_of(self.trees, len(featuriser.features.each)), table)

    def rolling_origin(self) -> tuple[Floats, Floats]:
        """What each case of the FORWARD periods earns under trees and a chain of earlier ones
        alone, and the chance that those give each of its moments.

        The last period's trees are those that held it out. The first period has no earlier one to
        score it, so it counts toward no chain.
        """
        cases, score = self._cases, self._score.copy()
        self._grow("testing", range(1, FOLDS - 1), np.less, score)
        gains, so_far = np.zeros(len(cases)), np.zeros((len(self._ways), len(cases)))
        chances = np.full(len(score), np.nan)
        for period in ROLLING_FOLDS:
            counted = (self._period > 0) & (self._period < period)
            if counted.any():
                moments = cases.moments.take(counted)
                tallies = (self._tally(way, moments, score[counted]) for way in self._ways)
                tests = [
                    self._tested(each, score, period, cases.period < period) for each in tallies
                ]
                earned, chances[self._period == period] = tests[self._best(so_far)]
                gains += earned
                so_far += [each for each, _ in tests]
        return gains, chances

    def _grow(self, label: str, periods: range, knows: np.ufunc, score: Floats) -> list[Trees]:
        """Trees for each period, from the periods that it `knows`, and their scores on it."""
        cases, examples, several = self._cases, self._cases.examples, []
        # scikit-learn saves and restores the warning filters, which threads can do out of turn.
        with warnings.catch_warnings(), progress(label, len(periods)) as reach:
            for period, trees in parallel_map(
                lambda p: grow(examples, knows(cases.period, p), p), periods
            ):
                own = self._period == period
                score[own] = trees.chance(examples.features[own]) * cases.moments.stake[own]
                several.append(trees)
                reach(len(several))
        return several

    def _tried(self, way: _Binning) -> tuple[ScoreChain, Floats]:
        """All cases in these states, and what each earns when its period is held out."""
        tally, period = self._tally(way, self._cases.moments, self._score), self._cases.period
        return tally, np.sum(
            [self._tested(tally, self._score, p, period != p)[0] for p in range(FOLDS)], 0
        )

    def _tally(self, way: _Binning, moments: Moments, score: Floats) -> ScoreChain:
        featuriser = self._cases.featuriser
        layers, support = (
            layers_for(moments, len(featuriser.ticks)),
            featuriser.encoder.task.min_support,
        )
        shape = (
            len(featuriser.encoder.activities),
            way.by_activity,
            way.bins,
            max(way.support, support),
        )
        return ScoreChain(moments, score, self._cases.course.arrives, layers, *shape)

    def _tested(
        self, tally: ScoreChain, score: Floats, period: int, known: Mask
    ) -> tuple[Floats, Floats]:
        """What the cases of one period earn under the chain of the `known` ones, while others get
        0; and the chances of that period's moments.
        """
        own, marked = self._period == period, np.zeros(len(score), bool)
        table, moments = (
            tally.table(tally.walks.counted(self.weights * known), self._stakes),
            self._cases.moments.take(own),
        )
        worth, wait = table.look_up(moments, score[own])
        marked[own] = commits(moments, wait)
        return self._cases.gains(marked), np.where(
            moments.stake > 0, ratio(worth, moments.stake), np.nan
        )

    def _best(self, gains: ArrayLike) -> int:
        earned = np.array(gains) @ self.weights
        return int(np.argmax(earned - abs(earned) * [way.handicap for way in self._ways]))
