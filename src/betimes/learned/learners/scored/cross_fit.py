"""Cross-fitting: trees for each fold from the other folds, and a chain of their scores."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from betimes.base.arrays import Floats, Mask, ratio
from betimes.base.parallel import parallel_map
from betimes.base.progress import progress
from betimes.learned.learners.folds import FOLDS
from betimes.learned.learners.forecast import ROLLING_FOLDS
from betimes.learned.learners.scored.boosted_trees import grow, mean_of
from betimes.learned.learners.scored.dataset import Dataset
from betimes.learned.learners.scored.score_chain import ScoreChain, TransitionCounts, layers_for
from betimes.learned.scorers.moments import Moments
from betimes.learned.scorers.scorer import Scorer
from betimes.learned.scorers.table import commits
from betimes.learned.scorers.trees import Trees

RECENCY = 1.3


class _Binning(NamedTuple):
    """A way to make states: up to so many `bins` of `support` cases, perhaps `by_activity`.

    It is chosen only if it earns more than the others on out-of-fold cases by the share `handicap`,
    since the best of several is partly the luckiest.
    """

    by_activity: bool
    bins: int
    support: int
    handicap: float


BY_SCORE = _Binning(False, 32, 15, 0)
BY_ACTIVITY = _Binning(True, 16, 40, 0.01)
NULL_MODEL = _Binning(False, 1, 1, 0.03)


class CrossFit:
    """Fits a `scorer` to a dataset.

    `trees` has those for each fold, which did not see it. `score_chain` counts their scores, with
    each case's `weights`. `out_of_fold` is what each case earns under trees and a chain that did
    not see its fold.
    """

    def __init__(self, data: Dataset) -> None:
        self.data, featuriser = data, data.featuriser
        self.weights = RECENCY ** (np.arange(len(data)) * FOLDS / len(data))
        self.weights /= self.weights.mean()
        self._stakes = isinstance(featuriser.encoder.task.reward, str)
        # A cost that depends on the activity's lead is known only in states that tell those apart.
        self._ways = (
            [BY_ACTIVITY, NULL_MODEL]
            if featuriser.payoff.leads
            else [BY_SCORE, BY_ACTIVITY, NULL_MODEL]
        )
        self._fold = data.fold[data.moments.case]
        self._score = np.zeros(len(data.moments))
        self.trees = self._grow("learning", range(FOLDS), np.not_equal, self._score)
        score_chains, gains = zip(
            *(tried for _, tried in parallel_map(self._tried, self._ways)), strict=True
        )
        best = self._best(gains)
        self.out_of_fold: Floats = gains[best]
        self.score_chain: ScoreChain = score_chains[best]
        self.scorer = self.scorer_from(self.score_chain.transitions.counted(self.weights))

    def scorer_from(self, counted: TransitionCounts) -> Scorer:
        featuriser, table = self.data.featuriser, self.score_chain.table(counted, self._stakes)
        return Scorer(featuriser, mean_of(self.trees, len(featuriser.features.each)), table)

    def rolling_origin(self) -> tuple[Floats, Floats]:
        """Each case's gain, and each moment's chance, under trees and a chain of earlier folds.

        The last fold's trees are those that held it out. The first fold has no earlier one to score
        it, so it counts toward no chain.
        """
        data, score = self.data, self._score.copy()
        self._grow("testing", range(1, FOLDS - 1), np.less, score)
        gains, so_far = np.zeros(len(data)), np.zeros((len(self._ways), len(data)))
        chances = np.full(len(score), np.nan)
        for fold in ROLLING_FOLDS:
            counted = (self._fold > 0) & (self._fold < fold)
            if counted.any():
                moments = data.moments.take(counted)
                score_chains = (
                    self._score_chain(way, moments, score[counted]) for way in self._ways
                )
                tests = [self._tested(each, score, fold, data.fold < fold) for each in score_chains]
                earned, chances[self._fold == fold] = tests[self._best(so_far)]
                gains += earned
                so_far += [each for each, _ in tests]
        return gains, chances

    def _grow(self, label: str, folds: range, knows: np.ufunc, score: Floats) -> list[Trees]:
        """Trees for each fold, from the folds that it `knows`, and their scores on it."""
        data, examples, several = self.data, self.data.examples, []
        # scikit-learn saves and restores the warning filters, which threads can do out of turn.
        with warnings.catch_warnings(), progress(label, len(folds)) as reach:
            for fold, trees in parallel_map(
                lambda p: grow(examples, knows(data.fold, p), p), folds
            ):
                own = self._fold == fold
                score[own] = trees.chance(examples.features[own]) * data.moments.stake[own]
                several.append(trees)
                reach(len(several))
        return several

    def _tried(self, way: _Binning) -> tuple[ScoreChain, Floats]:
        """All cases in these states, and what each earns when its fold is held out."""
        score_chain, fold = self._score_chain(way, self.data.moments, self._score), self.data.fold
        return score_chain, np.sum(
            [self._tested(score_chain, self._score, p, fold != p)[0] for p in range(FOLDS)], 0
        )

    def _score_chain(self, way: _Binning, moments: Moments, score: Floats) -> ScoreChain:
        featuriser = self.data.featuriser
        layers = layers_for(moments, len(featuriser.ticks))
        support = featuriser.encoder.task.min_support
        shape = (
            len(featuriser.encoder.activities),
            way.by_activity,
            way.bins,
            max(way.support, support),
        )
        return ScoreChain(moments, score, self.data.outcomes.arrives, layers, *shape)

    def _tested(
        self, score_chain: ScoreChain, score: Floats, fold: int, known: Mask
    ) -> tuple[Floats, Floats]:
        """Test the chain of the `known` cases on one fold.

        Returns each case's gain, which is 0 outside that fold, and the chances of the fold's
        moments.
        """
        own, marked = self._fold == fold, np.zeros(len(score), bool)
        table = score_chain.table(
            score_chain.transitions.counted(self.weights * known), self._stakes
        )
        moments = self.data.moments.take(own)
        worth, wait = table.look_up(moments, score[own])
        marked[own] = commits(moments, wait)
        return self.data.gains(marked), np.where(
            moments.stake > 0, ratio(worth, moments.stake), np.nan
        )

    def _best(self, gains: ArrayLike) -> int:
        earned = np.array(gains) @ self.weights
        return int(np.argmax(earned - abs(earned) * [way.handicap for way in self._ways]))
