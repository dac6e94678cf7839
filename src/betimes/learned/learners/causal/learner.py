"""The learner of a plan whose effect is learned from the actions in its log."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import argument, warn
from betimes.base.words import percent
from betimes.learned.learners.causal.findings import evidence_of
from betimes.learned.learners.causal.models import EffectModels, NoEvidence
from betimes.learned.learners.scored.cross_fit import CrossFit
from betimes.learned.learners.scored.dataset import Dataset
from betimes.learned.learners.scored.learner import (
    ScoredLearner,
    affordable,
    affordable_cases,
    warn_of_sample,
)
from betimes.learned.scorers.policy import ScoredPolicy
from betimes.learned.scorers.scorer import Scored
from betimes.learned.tasks.realised import Committer, Never, Realised

MOST_TOO_QUICK = 0.25


class CausalLearner(ScoredLearner):
    """A `Learner`. Actions are scarce, so it weighs early cases less, but never forgets them.

    What a policy earned on cases that staff acted on can only be estimated, so it does that too.
    """

    def fit(self, forgets: bool = True) -> Scored:
        warn_of_sample(self.data, len(self.cases))
        fitted = CrossFit(self.models)
        if (share := self.models.study.probes.too_quick) > MOST_TOO_QUICK:
            warn(
                f"without a deadline the plan commits as an event comes, but {percent(share)} of "
                "the cases move on sooner than staff ever acted; the effect on those is assumed to "
                f"be like that on the others; with {argument('within')} it can wait as staff did"
            )
        scored = self.plan(fitted, fitted.scorer, len(self.cases), is_window=False)
        evidence = evidence_of(self.models, fitted.out_of_fold)
        effect = evidence.effect_on_chosen or evidence.effect.value or 0.0
        return replace(scored, training=replace(scored.training, effect=effect, evidence=evidence))

    def policy_from(self, some: Ints) -> Committer:
        cases = affordable(self.cases.take(some))
        try:
            models = EffectModels(Dataset.of(cases.log, self.data.featuriser), cases)
        except NoEvidence:
            return Never()
        return ScoredPolicy(CrossFit(models).scorer)

    @cached_property
    def models(self) -> EffectModels:
        return EffectModels(self.data, self.cases.take(self._sample))

    def realised(self, policy: Committer, some: Ints) -> Realised:
        """A term for each of some cases, whose mean is what the policy would have earned."""
        at, value = policy.commitments(self.cases.take(some).log), self.models.value
        is_sampled = np.isin(some, self._sample)
        sampled = np.searchsorted(self._sample, some[is_sampled])
        marks = value.marks(sampled, at.step[is_sampled], at.time[is_sampled])
        return Realised(self._among(value.gains(marks), some), np.zeros(len(some), bool), at)

    def by_the_staff(self, some: Ints) -> Floats:
        """The same terms for the actions that were taken."""
        return self._among(self.models.value.of_the_staff(), some)

    @cached_property
    def _sample(self) -> Ints:
        return affordable_cases(self.cases)

    def _among(self, terms: Floats, some: Ints) -> Floats:
        """From terms for the sample. A case that is not in it counts as 0, and the others more."""
        every, share = np.zeros(len(self.cases)), np.isin(some, self._sample).mean()
        every[self._sample] = terms
        return np.asarray(every[some] / (share or 1))
