"""The propensity to act: how staff choose, and the weights that make up for it."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Floats, ratio, totals
from betimes.learned.learners.causal.risk_sets import RiskSets
from betimes.learned.learners.folds import fold_by_fold
from betimes.learned.learners.scored.boosted_trees import Boosting, Examples, cross_validated
from betimes.learned.learners.scored.dataset import Dataset
from betimes.learned.scorers import encoder
from betimes.learned.scorers.features import Feature
from betimes.learned.scorers.phrases import Phrasebook
from betimes.learned.scorers.trees import Trees

MOST_WEIGHT = 20
CONTROLS_FOR_AN_ACTION, MOST_ROWS = 8, 40_000
HABIT = Boosting(trees=60, leaves=6, rate=0.2, in_a_leaf=8, feature_share=0.5, by_length=1)
# In standard errors: by how much a case's details must improve on its timing, to show a habit.
CLEAR = 2.5


@dataclass(frozen=True, eq=False)
class Propensity:
    """`odds` are those of an action at each probe, out of fold.

    `before` and `after` have the inverse probability of being left alone up to each probe, and past
    it. Staff chose cases `by` these columns, or by nothing but the timing.
    """

    odds: Floats
    before: Floats
    after: Floats
    by: list[str]

    @classmethod
    def of(cls, data: Dataset, probes: RiskSets) -> "Propensity":
        odds, by = _odds(data, probes)
        # Each action hands its weight on to the controls that are like it.
        total = np.append(0, (np.log1p(odds) * ~probes.is_action).cumsum())
        start, most = total[np.searchsorted(probes.case, probes.case)], np.log(MOST_WEIGHT)
        before, after = (np.exp(np.minimum(x - start, most)) for x in (total[:-1], total[1:]))
        return cls(odds, before, after, by)


def _odds(data: Dataset, probes: RiskSets) -> tuple[Floats, list[str]]:
    """By a classifier of all actions against a sample of the controls."""
    is_action, each = probes.is_action, data.featuriser.features.each
    actions, controls = int(is_action.sum()), int((~is_action).sum())
    share = min(CONTROLS_FOR_AN_ACTION * actions / max(controls, 1), 1)
    chance = np.where(is_action, 1, share) * min(MOST_ROWS / (actions + share * controls), 1)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(probes)) < chance)
    features = np.c_[probes.features, probes.delay.astype(np.float32)]
    like, fold = data.examples, np.arange(len(data)) % 2
    examples = Examples(
        features[rows], probes.case[rows], is_action[rows], like.categories, like.of_activity
    )
    # Without a clock, the silence is the delay itself.
    kinds = ("step", "age", "lead", *("silence",) * (not data.featuriser.ticks))
    clocks = [i for i, feature in enumerate(each) if feature.kind in kinds]
    timing = [*clocks, each.index(Feature("last", encoder.ACTIVITY))]
    by_timing = replace(examples, usable=(*timing, len(each)))
    simple, simple_loss = cross_validated(
        "weighing", by_timing, fold, HABIT._replace(feature_share=1.0)
    )
    full, full_loss = cross_validated("weighing", examples, fold, HABIT)
    saved = totals(examples.case, simple_loss - full_loss, len(data))
    is_habit = saved.sum() > CLEAR * np.sqrt(saved @ saved)
    models = [trees.total for trees in (full if saved.sum() > 0 else simple)]
    odds = np.exp(np.minimum(fold_by_fold(models, fold[probes.case], features), 30))
    # Trees are only roughly calibrated. In each stratum, the controls' odds must add up to its
    # actions.
    size = int(probes.stratum.max()) + 1
    found, expected = (totals(probes.stratum, x, size) for x in (is_action, odds * ~is_action))
    odds = np.minimum(odds * ratio(found, expected)[probes.stratum], MOST_WEIGHT - 1)
    if not is_habit:
        return odds, []
    return odds, _columns_behind(full[0], examples.features, Phrasebook(data.featuriser), clocks)


def _columns_behind(
    trees: Trees, features: Floats, words: Phrasebook, clocks: list[int]
) -> list[str]:
    """Those that move the odds most, other than the timing."""
    moved = trees.shifts(features[:: len(features) // 3000 + 1]).std(axis=0)[:-1]
    moved[clocks] = 0
    leading = [i for i in np.argsort(-moved)[:3].tolist() if moved[i] >= moved.max() / 3]
    return list(dict.fromkeys(map(words.source, leading)))
