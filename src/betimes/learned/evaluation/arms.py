"""Compare the holdout with the other cases: what the plan gained, and what one action does.

The gain is by intention to treat, so it allows for listed cases that nobody got to. The effect is
the Wald estimator, with an interval by inverting the same test (Anderson and Rubin). Both use
inverse probability weights, with the plan's own chances as a control variate.
"""

import math

import numpy as np

from betimes.base.arrays import Floats
from betimes.learned.evaluation.confidence import radius
from betimes.learned.tasks.labels import Cases
from betimes.learned.tasks.realised import costs_at
from betimes.learned.tasks.untreated import acted_in_time
from betimes.policies.evidence import Effect
from betimes.policies.holdout import are_held
from betimes.policies.interface import Policy

# With fewer held cases than this among those that count, nothing is known of their variance.
FEWEST_HELD = 10
# If more than this share of the actions were on cases that never fell due, another plan was in
# force.
OFF_THE_PLAN = 0.02
# The effects that are tested: shares, and amounts in standard deviations from the estimate.
_SHARES, _AMOUNTS = np.linspace(-4, 1, 5001).round(3), np.linspace(-10, 10, 20_001)


class Arms:
    """Finished cases, in order. Arrays have shape (cases,).

    The arms cannot differ until a case is listed. So of the cases that began after `in_force`,
    under this very plan, only those that fell `due` are `counted`. The others would add nothing but
    noise.
    """

    def __init__(self, policy: Policy, cases: Cases, in_force: float) -> None:
        log, share, at = cases.log, cases.task.holdout, policy.commitments(cases.log)
        self._share, self.cases = share, cases
        self.held, self.due, self.acted = are_held(log.cases, share), at.step > 0, log.is_acted_on
        is_known = log.starts > in_force
        strays = (self.acted & is_known & ~self.due).sum()
        if strays > OFF_THE_PLAN * (self.acted & is_known).sum():
            is_known[:] = False
        self.counted, self.is_one_plan = self.due | ~is_known, bool(is_known.all())
        # After each case, whether enough held ones have counted to tell their variance.
        self.is_measured = (self.held & self.counted).cumsum() >= FEWEST_HELD
        self._in_time = acted_in_time(log, cases.outcomes)
        self._weight: Floats = np.where(self.held, -1 / share, 1 / (1 - share)) * self.counted
        self._harm, self._is_share = cases.harm, cases.task.outcome is None
        # A plan that learned from a case would predict it too well, and none predicts an amount.
        is_predicted = is_known & self._is_share
        others = self.counted & ~is_predicted
        usual = self._harm[others].mean() if others.any() else 0.0
        self._surprise = self._harm - np.where(is_predicted, np.nan_to_num(at.chance), usual)
        # The variance of a case's harm that is taken for granted until the holdout shows its own.
        self._spread = 0.25 if self._is_share or not others.any() else self._harm[others].var()

    def gains(self) -> tuple[Floats, Floats, Floats]:
        """After each case: the gain per case so far, and the two ends of its interval."""
        rewards, costs = self.cases.payoff.rewards(self.cases.outcomes.reward), self._costs()
        terms = self._weight * (-rewards * self._surprise - costs)
        count = np.arange(1.0, len(terms) + 1)
        mean = terms.cumsum() / count
        # A few large rewards may all have missed the holdout, so their variance comes from both
        # arms.
        variance = np.maximum((terms**2).cumsum() / count - mean**2, self._design_variance(rewards))
        half = np.where(self.is_measured, radius(count, variance), np.inf)
        most = rewards.cumsum() / count if self._is_share else np.full(len(count), np.inf)
        least = -most - np.maximum.accumulate(costs)
        return (
            mean,
            np.clip(mean - half, least, mean),
            np.clip(mean + half, mean, np.maximum(most, mean)),
        )

    def effect(self) -> Effect:
        """The arms' difference in harm, over the goals that were coming to the cases acted on.

        For an amount it is over the arms' difference in actions.
        """
        prevented, acted = -self._weight * self._surprise, self._weight * self._in_time
        coming = prevented + acted * self._harm if self._is_share else acted
        most = 1.0 if self._is_share else math.inf
        if not self.is_measured[-1] or not self._in_time.any():
            return Effect(None, -math.inf, most)
        value = min(float(prevented.sum() / coming.sum()), most) if coming.sum() > 0 else None
        tried = _SHARES if self._is_share else (value or 0.0) + _AMOUNTS * math.sqrt(self._spread)
        (a, b), (_, c) = np.cov(prevented, coming, bias=True)
        floor = self._design_variance(np.ones(len(coming)))[-1] * (1 - tried * self._is_share) ** 2
        variance = np.maximum(a - 2 * b * tried + c * tried**2, floor)
        gap = abs(prevented.mean() - tried * coming.mean())
        fits = tried[gap <= radius(np.array(float(len(coming))), variance)]
        ends = [*fits.tolist(), *([] if value is None else [value])] or [-math.inf, most]
        return Effect(
            value,
            min(ends) if min(ends) > tried[0] else -math.inf,
            max(ends) if max(ends) < tried[-1] else most,
        )

    @property
    def late_share(self) -> float:
        """Of the actions, those that are dated after their case's outcome."""
        return float(1 - self._in_time[self.acted].mean()) if self.acted.any() else 0.0

    def _design_variance(self, rewards: Floats) -> Floats:
        """After each case, the variance per case that the draw of the holdout alone gives."""
        held = self.held & self.counted
        squares = ((self._surprise**2 * held).cumsum() + FEWEST_HELD * self._spread) / (
            held.cumsum() + FEWEST_HELD
        )
        at_stake = (rewards**2 * self.counted).cumsum() / np.arange(1, len(held) + 1)
        return np.asarray(squares * at_stake / (self._share * (1 - self._share)))

    def _costs(self) -> Floats:
        """What each case's action cost. One that came too late cost as much as the usual one."""
        log = self.cases.log
        if log.actions is None or not self.acted.any():
            return np.zeros(len(self.acted))
        costs = costs_at(
            self.cases, np.maximum(log.actions.step, 1), np.fmax(log.actions.time, log.starts)
        )
        priced = costs[self.acted & np.isfinite(costs)]
        usual = priced.mean() if len(priced) else 0.0
        return np.where(self.acted, np.where(np.isfinite(costs), costs, usual), 0.0)
