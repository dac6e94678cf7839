"""The cases that a scored plan is learned from or tested on, with all their moments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.learned.learners.pooled.counts import FOLDS
from betimes.learned.learners.scored.boosted_trees import Examples
from betimes.learned.scorers import encoder
from betimes.learned.scorers.moments import Course, Featuriser, Moments
from betimes.learned.scorers.phrases import Phrasebook
from betimes.logs.log import Log


@dataclass(frozen=True, eq=False)
class Cases:
    """The `log` has them in the order of their first events, and each one's outcome is known."""

    log: Log
    featuriser: Featuriser
    course: Course

    @classmethod
    def of(cls, log: Log, featuriser: Featuriser) -> "Cases":
        rows = replace(featuriser.encoder, attributes=()).of_log(log)
        return cls(log, featuriser, featuriser.course(rows, log.paths, np.inf))

    @classmethod
    def in_parts(cls, log: Log, featuriser: Featuriser) -> Iterator["Cases"]:
        for cases in featuriser.parts(log.paths):
            yield cls.of(log.take(cases), featuriser)

    def __len__(self) -> int:
        return len(self.log.paths)

    @property
    def moments(self) -> Moments:
        return self.course.moments

    @cached_property
    def period(self) -> Ints:
        return np.arange(len(self)) * FOLDS // len(self)

    @cached_property
    def examples(self) -> Examples:
        moments, each, phrasebook = (
            self.moments,
            self.featuriser.features.each,
            Phrasebook(self.featuriser),
        )
        rows = self.featuriser.encoder.of_log(self.log)
        features = self.featuriser.features_at(rows, self.log.paths, moments)
        labels = {i: phrasebook.labels(i) for i, one in enumerate(each) if one.kind != "weekday"}
        categories = {i: len(names) for i, names in labels.items() if names}
        of_activity = frozenset(i for i in categories if each[i].place == encoder.ACTIVITY)
        return Examples(features, moments.case, self.course.arrives, categories, of_activity)

    @cached_property
    def pay(self) -> Floats:
        """What being ready for each case earns in the end."""
        return self.featuriser.stakes(self.course.reward) * self.course.arrives

    @cached_property
    def realised(self) -> Floats:
        """What committing at each moment earns in the end."""
        return self.pay[self.moments.case] - self.moments.cost

    def gains(self, commits: Mask) -> Floats:
        """What each case earns if committed to at its first marked moment that allows it."""
        first = self.moments.first(commits & (self.moments.cost < np.inf), len(self))
        return np.asarray(np.append(self.realised, 0.0)[first])

    def hindsight(self) -> Floats:
        best = np.zeros(len(self))
        np.maximum.at(best, self.moments.case, self.realised)
        return best
