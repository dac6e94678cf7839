"""What a plan does on the cases that it did not learn from: measured if it can be, else replayed.

The plan is replayed as in `check --log`, so that a new plan is not judged by an old one's
decisions. A mark of "done" is an action.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.words import rounded
from betimes.learned.evaluation.impact import impact_of
from betimes.learned.evaluation.trial import began_later, label_for
from betimes.learned.evaluation.verdict import (
    FEWEST_CASES,
    TOO_FEW,
    falls_short,
    may_be_success,
    verdict_on,
)
from betimes.learned.learners.fitted import payoff_of, policy_of
from betimes.learned.tasks.labels import ACTED, KNOWN, UNSAMPLED
from betimes.learned.tasks.realised import realised
from betimes.logs.actions import from_events, from_times
from betimes.logs.log import Log
from betimes.plans.format import mirrored
from betimes.plans.plan import Plan
from betimes.policies.training import Training
from betimes.server import answers
from betimes.server.clock import SKEW_SECONDS


class Earnings(NamedTuple):
    """The replay, the `verdict` that it gives, and the `impact` if the plan has a holdout."""

    replay: answers.Earned
    verdict: str = TOO_FEW
    impact: answers.Measured | None = None


def with_plans_actions(log: Log, training: Training | None) -> Log:
    return log if training is None or training.acted is None else from_events(log, training.acted)


def is_new_to(log: Log, training: Training | None) -> Mask:
    """The cases that began after those that the plan learned from, or since its holdout did."""
    if training and training.holdout_since is not None:
        return log.starts > training.holdout_since
    return began_later(log, training)


def action_times(
    plan: Plan, log: Log, done: Mapping[str, float], now: float
) -> tuple[Ints, Floats]:
    """The cases that are marked as done, and when.

    Marks go by the time of day. In a replay that lies ahead, so the case's due time stands in.
    """
    cases = np.flatnonzero(log.cases.is_in(list(done)).to_numpy())
    times = np.array([done[case] for case in log.cases.gather(cases)], np.float64)
    if (is_ahead := times > (now + SKEW_SECONDS if log.dated else -np.inf)).any():
        some = log.take(cases[is_ahead])
        at = plan._policy.commitments(some)
        last = some.times_for("")[some.paths.offsets[:-1] + np.maximum(at.step, 1) - 1]
        times[is_ahead] = np.fmax(last, at.time)
    return cases, times


def earnings_of(
    plan: Plan,
    log: Log,
    now: float,
    as_of: float,
    end: tuple[str, ...],
    done: Mapping[str, float],
    forgets: bool,
) -> Earnings:
    """A server that `forgets` idle cases measures no impact, since saved ones fall idle sooner.

    It keeps no amounts. And a learned effect can be replayed only by learning it again.
    """
    training, task = plan._training, payoff_of(plan._saved).task
    if task.outcome or not len(new := np.flatnonzero(is_new_to(log, training))):
        return Earnings(answers.Earned())
    log = log.take(new[np.argsort(log.starts[new], kind="stable")])
    acted = training.acted if training else None
    # In the paper's own case, preparing changes no path.
    if done and acted != () and (acted or task.is_prevention or task.learns_effect):
        log = from_times(log, *action_times(plan, log, done, now))
    labelled, impact = label_for(plan._saved, log, as_of, end=end), None
    if plan._holdout and not forgets:
        impact = mirrored(impact_of(plan._saved, labelled), answers.Measured)
    labelled = labelled.take(np.flatnonzero(began_later(log, training)))
    cases, count = labelled.known(), int(labelled.log.is_acted_on.sum())
    undecided = int((~np.isin(labelled.status, (KNOWN, ACTED, UNSAMPLED))).sum())
    if task.learns_effect or not len(cases):
        return Earnings(answers.Earned(undecided=undecided, acted=count), TOO_FEW, impact)
    (gains, _, at), short = realised(policy_of(plan._saved), cases), None
    if plan.forecast and len(cases) >= FEWEST_CASES:
        short = falls_short(gains, plan.forecast.low, float(cases.stakes.max()))
    replay = answers.Earned(
        cases=len(cases),
        undecided=undecided,
        commitments=int((at.step > 0).sum()),
        total=rounded(float(gains.sum())) or 0.0,
        per_case=rounded(float(gains.mean())),
        falls_short=short,
        acted=count,
        may_be_success=may_be_success(cases, at, training),
    )
    is_judged = training is not None and not replay.may_be_success
    return Earnings(replay, verdict_on(gains, bool(short)) if is_judged else TOO_FEW, impact)
