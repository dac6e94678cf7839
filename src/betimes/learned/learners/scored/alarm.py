"""The usual learned alarm, as a baseline: the same trees, and one threshold on their score."""

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.learned.learners.pooled.counts import FOLDS
from betimes.learned.learners.scored.boosted_trees import grow
from betimes.learned.learners.scored.dataset import Cases

THRESHOLDS = 100


class Alarm:
    """Every fifth training case is set aside to tune the threshold on."""

    def __init__(self, training: Cases) -> None:
        tuning = np.arange(len(training)) % FOLDS == FOLDS - 1
        self._trees = grow(training.examples, ~tuning, seed=0)
        score = self._score(training)
        own = score[tuning[training.moments.case]]
        found = np.unique(np.quantile(own, np.linspace(0, 1, THRESHOLDS))) if len(own) else own
        self._threshold: float = max(
            [np.inf, *found[::-1]], key=lambda each: training.gains(score >= each)[tuning].sum()
        )

    def rings(self, cases: Cases) -> Mask:
        return self._score(cases) >= self._threshold

    def _score(self, cases: Cases) -> Floats:
        return self._trees.chance(cases.examples.features) * cases.moments.stake
