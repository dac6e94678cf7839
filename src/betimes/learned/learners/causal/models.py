"""The models behind a plan that learns its effect."""

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.base.errors import BetimesError, argument
from betimes.learned.learners.causal.cuts import Cuts
from betimes.learned.learners.causal.heterogeneity import EffectFit
from betimes.learned.learners.causal.overlap import gaps_in
from betimes.learned.learners.causal.policy_value import PolicyValue
from betimes.learned.learners.causal.risk_sets import RiskSets, actions_in
from betimes.learned.learners.causal.study import BASELINE, Study
from betimes.learned.learners.folds import FOLDS, fold_by_fold
from betimes.learned.learners.scored.cross_fit import rolled
from betimes.learned.learners.scored.dataset import Dataset
from betimes.learned.learners.scored.score_chain import Censoring, Scores
from betimes.learned.scorers.conditions import any_hold
from betimes.learned.scorers.effect_model import EffectModel
from betimes.learned.scorers.phrases import Phrasebook
from betimes.learned.scorers.trees import Trees
from betimes.learned.tasks.labels import Cases

FEWEST = 50
_CERTAIN = Trees.constant(30.0)


class NoEvidence(BetimesError):
    """The actions of a log cannot show their effect, for some `reason`."""

    reason = "nothing says who was acted on"


class EffectModels:
    """`FoldModels` whose score is the chance of the goal times its reward times the learned effect.

    For an amount it is the effect alone. `data` has the moments of the `cases`.
    """

    def __init__(self, data: Dataset, cases: Cases) -> None:
        probes, self.phrasebook = _risk_sets(data, cases), Phrasebook(data.featuriser)
        # Gaps are found on what a plan will see: the features at the moments themselves.
        seen = data.examples.features[probes.moment]
        self.cuts = [
            Cuts.of(seen, i, probes.is_action, self.phrasebook) for i in range(seen.shape[1])
        ]
        self.gaps = gaps_in(probes, self.cuts)
        regions = tuple(gap.conditions for gap in self.gaps)
        self.has_overlap = ~any_hold(regions, seen)
        self._require_overlap(probes)
        self.data, self.study = data, (study := Study(data, probes, cases.harm))
        self.fit = EffectFit(study, self.cuts, self.has_overlap, regions)
        self.effect: EffectModel | None = self.fit.model
        self.trees = study.trees if study.is_share else [_CERTAIN] * FOLDS
        self.has_stakes = not study.is_share or isinstance(cases.task.reward, str)
        self._fold = data.fold[data.moments.case]
        effect = self._effects(self.fit.fold_models())
        self.scores = self._scores(self.trees, effect)
        self.value = PolicyValue(study, effect, self.fit.out_of_fold)

    def rolling_origin(self) -> Scores:
        study, trees = self.study, self.trees
        if study.is_share:
            trees = rolled(trees, study.examples, self.data.fold, BASELINE)
        return self._scores(trees, self._effects(self.fit.rolled_models()))

    def gains(self, commits: Mask) -> Floats:
        return self.value.by_the_model(commits)

    def earned(self, commits: Mask) -> Floats:
        return self.value.gains(commits)

    def _effects(self, models: list[EffectModel]) -> Floats:
        return fold_by_fold([each.at for each in models], self._fold, self.data.examples.features)

    def _scores(self, trees: list[Trees], effect: Floats) -> Scores:
        data, features = self.data, self.data.examples.features
        chance = fold_by_fold([each.chance for each in trees], self._fold, features)
        moments = self.fit.model.priced(data.moments, features, effect)
        arrives = data.outcomes.arrives | (not self.study.is_share)
        censoring = Censoring(self.study.after, chance)
        return Scores(moments, chance * moments.stake, arrives, censoring)

    def _require_overlap(self, probes: RiskSets) -> None:
        is_alone = self.has_overlap & ~probes.is_acted_on[probes.case]
        actions = int((probes.is_action & self.has_overlap).sum())
        if min(actions, len(np.unique(probes.case[is_alone]))) >= FEWEST:
            return
        habits = [
            f" (they {'always' if gap.always else 'never'} act if {when})"
            for gap in self.gaps
            if (when := self.phrasebook.conditions(gap.conditions))
        ]
        raise _refusal(
            f"staff act so alike on like cases{''.join(habits[:1])} that too few actions can be "
            "compared with a case that was left alone"
        )


def _risk_sets(data: Dataset, cases: Cases) -> RiskSets:
    if data.log.actions is None or data.log.is_untouched:
        raise NoEvidence(
            f"to learn the effect, say who was acted on, with {argument('acted')} or "
            f"{argument('actions')}"
        )
    acted_at, delays = actions_in(data)
    if (actions := int((acted_at < len(data.moments)).sum())) < FEWEST:
        late = int(data.log.is_acted_on.sum()) - actions
        raise _refusal(
            f"it takes {FEWEST} actions on finished cases to learn the effect, and the log has "
            f"{actions}{f', beside {late:,} that came once their case had closed' * bool(late)}"
        )
    if (alone := len(np.unique(data.moments.case)) - actions) < FEWEST:
        raise _refusal(
            f"it takes {FEWEST} finished cases that were left alone to learn the effect, and the "
            f"log has {alone}"
        )
    return RiskSets.of(data, acted_at, delays, cases.labeller.as_of)


def _refusal(reason: str) -> NoEvidence:
    error = NoEvidence(
        f"{reason}; run a plan with an assumed {argument('effect')}, {argument('holdout', 0.1)} "
        f"and {argument('explore', 0.05)}, record its actions, and learn from those"
    )
    error.reason = reason
    return error
