"""From cases to a scored plan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betimes.arrays import Floats
from betimes.files.ahead import ahead
from betimes.files.progress import progress
from betimes.learning.counts import PERIODS
from betimes.learning.scored.boosting import grow, mean_of
from betimes.learning.scored.cases import Cases
from betimes.learning.scored.chaining import Tally, layers_for
from betimes.plans.scored.scorer import Scorer
from betimes.plans.scored.table import commits

RECENCY = 1.3


class _Way(NamedTuple):
    """To make states: in `bins` of `support` cases or more, and perhaps `by_activity` too.

    It is chosen only if it earns more than the others on held-out cases by the share `handicap`,
    since the best of several is partly the luckiest.
    """

    by_activity: bool
    bins: int
    support: int
    handicap: float


BY_SCORE, BY_ACTIVITY, BLIND = (
    _Way(False, 32, 15, 0),
    _Way(True, 16, 40, 0.01),
    _Way(False, 1, 1, 0.03),
)


@dataclass(frozen=True, eq=False)
class Learned:
    """`held_out` is what each case earns under trees and a chain that did not count its period."""

    scorer: Scorer
    held_out: Floats


def learn_scorer(cases: Cases) -> Learned:
    setting, moments, examples = cases.setting, cases.moments, cases.examples
    task, several, score = setting.inputs.task, [], np.zeros(len(moments))
    with progress("learning", PERIODS + 1) as reach:
        for period, trees in ahead(lambda p: grow(examples, cases.period != p, p), range(PERIODS)):
            several.append(trees)
            own = cases.period[moments.case] == period
            score[own] = trees.chance(examples.features[own]) * moments.stake[own]
            reach(period + 1)
        weights = RECENCY ** (np.arange(len(cases)) * PERIODS / len(cases))
        weights /= weights.mean()
        layers, stakes = layers_for(moments, len(setting.ticks)), isinstance(task.reward, str)
        # A cost that depends on the activity's lead is known only in states that tell activities
        # apart.
        ways = [BY_ACTIVITY, BLIND] if setting.leads else [BY_SCORE, BY_ACTIVITY, BLIND]
        tallies, gains = [], []
        for by_activity, bins, support, _ in ways:
            shape = (
                len(setting.inputs.activities),
                by_activity,
                bins,
                max(support, task.min_support),
            )
            tallies.append(Tally(moments, score, cases.course.arrives, layers, *shape))
            gains.append(_held_out(cases, tallies[-1], score, weights, stakes))
    earned = np.array(gains) @ weights
    earned -= abs(earned) * [way.handicap for way in ways]
    best = int(earned.argmax())
    trees = mean_of(several, len(setting.features.each))
    return Learned(Scorer(setting, trees, tallies[best].table(weights, stakes)), gains[best])


def _held_out(cases: Cases, tally: Tally, score: Floats, weights: Floats, stakes: bool) -> Floats:
    marked = np.zeros(len(score), bool)
    for period in range(PERIODS):
        own = cases.period[cases.moments.case] == period
        table, moments = (
            tally.table(weights * (cases.period != period), stakes),
            cases.moments.take(own),
        )
        marked[own] = commits(moments, table.look_up(moments, score[own])[1])
    return cases.gains(marked)
