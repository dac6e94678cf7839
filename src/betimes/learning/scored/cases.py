"""The cases that a scored plan is learned from or tested on, with all their moments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.arrays import Floats, Ints, Mask
from betimes.learning.counts import PERIODS
from betimes.learning.scored.boosting import Examples
from betimes.logs.log import Log
from betimes.plans.scored import inputs
from betimes.plans.scored.moments import Course, Moments, Setting
from betimes.plans.scored.wording import Wording


@dataclass(frozen=True, eq=False)
class Cases:
    """The `log` has them in the order of their first events, and each one's outcome is known."""

    log: Log
    setting: Setting
    course: Course

    @classmethod
    def of(cls, log: Log, setting: Setting) -> "Cases":
        rows = replace(setting.inputs, attributes=()).of_log(log)
        return cls(log, setting, setting.course(rows, log.paths, np.inf))

    @classmethod
    def in_parts(cls, log: Log, setting: Setting) -> Iterator["Cases"]:
        for cases in setting.parts(log.paths):
            yield cls.of(log.take(cases), setting)

    def __len__(self) -> int:
        return len(self.log.paths)

    @property
    def moments(self) -> Moments:
        return self.course.moments

    @cached_property
    def period(self) -> Ints:
        return np.arange(len(self)) * PERIODS // len(self)

    @cached_property
    def examples(self) -> Examples:
        moments, each, wording = self.moments, self.setting.features.each, Wording(self.setting)
        rows = self.setting.inputs.of_log(self.log)
        features = self.setting.features_at(rows, self.log.paths, moments)
        labels = {i: wording.labels(i) for i, one in enumerate(each) if one.kind != "weekday"}
        categories = {i: len(names) for i, names in labels.items() if names}
        of_activity = frozenset(i for i in categories if each[i].place == inputs.ACTIVITY)
        return Examples(features, moments.case, self.course.arrives, categories, of_activity)

    @cached_property
    def pay(self) -> Floats:
        """What being ready for each case earns in the end."""
        return self.setting.stakes(self.course.reward) * self.course.arrives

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
