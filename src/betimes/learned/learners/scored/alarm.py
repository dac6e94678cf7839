"""The usual learned alarm, as a baseline: the same trees, and one threshold on their score."""

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.learned.learners.folds import FOLDS
from betimes.learned.learners.scored.boosted_trees import grow
from betimes.learned.learners.scored.dataset import Dataset, commitments_by
from betimes.learned.scorers.scorer import model_of
from betimes.logs.log import Log
from betimes.policies.interface import Commitments

THRESHOLDS = 100


class Alarm:
    """A threshold on the score, tuned on every fifth training case; on all, for the user's own."""

    def __init__(self, training: Dataset) -> None:
        tuning = np.arange(len(training)) % FOLDS == FOLDS - 1
        self._featuriser = training.featuriser
        self._model = model_of(training.featuriser, grow(training.examples, ~tuning, seed=0))
        tuning |= training.featuriser.encoder.task.score is not None
        score = self._model.chance(training.examples.features) * training.moments.stake
        own = score[tuning[training.moments.case]]
        found = np.unique(np.quantile(own, np.linspace(0, 1, THRESHOLDS))) if len(own) else own
        self._threshold: float = max(
            [np.inf, *found[::-1]], key=lambda each: training.gains(score >= each)[tuning].sum()
        )

    def commitments(self, log: Log) -> Commitments:
        return commitments_by(self._rings, log, self._featuriser)

    def _rings(self, data: Dataset) -> tuple[Mask, Floats]:
        chance = self._model.chance(data.examples.features)
        return chance * data.moments.stake >= self._threshold, chance
