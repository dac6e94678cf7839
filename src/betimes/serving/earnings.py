"""What a plan has earned on the cases that it did not learn from, against its forecast.

The plan is replayed, as in `check --log`, so that a new plan is not judged by an old one's
decisions. Marks do not count: a log cannot show what acting changed.
"""

import numpy as np

from betimes.arrays import Floats, Mask
from betimes.learning.unfinished import SETTLED
from betimes.live.worklist import standing_of
from betimes.logs.log import Log
from betimes.plans.plan import Plan
from betimes.plans.policy import Verdicts
from betimes.plans.records import Training
from betimes.plans.solution import Solution
from betimes.serving.answers import Earned
from betimes.words import rounded


def is_new_to_the_plan(log: Log, training: Training | None) -> Mask:
    if training is None or training.last_start is None:
        return np.ones(len(log.paths), bool)
    return np.asarray(_starts(log) > training.last_start)


def earnings_of(plan: Plan, log: Log, now: float, end: tuple[str, ...]) -> Earned:
    training = plan._saved.training
    if not len(new := np.flatnonzero(is_new_to_the_plan(log, training))):
        return Earned()
    log = log.take(new[np.argsort(_starts(log)[new], kind="stable")])
    verdicts = plan._policy.verdicts(log, -np.inf, now)
    standing = standing_of(log, verdicts, training, end)
    is_known, by_deadline = _is_known(plan, log, verdicts, standing.has_ended(now), now)
    possible = verdicts.commits & (verdicts.time <= standing.closes[verdicts.case])
    committed, first = np.unique(verdicts.case[possible], return_index=True)
    moments, gains = np.flatnonzero(possible)[first], np.zeros(len(new))
    pay = verdicts.stake[moments] * verdicts.arrives[committed]
    gains[committed] = pay - verdicts.cost(moments, verdicts.time[moments])
    fair = is_known if by_deadline else is_known & _is_ripe(is_known)
    return Earned(
        cases=int(is_known.sum()),
        undecided=int((~is_known).sum()),
        commitments=int(is_known[committed].sum()),
        total=rounded(float(gains[is_known].sum())) or 0.0,
        per_case=rounded(float(gains[is_known].mean())) if is_known.any() else None,
        biased=bool((fair != is_known).any()),
        falls_short=_falls_short(gains[fair], training, float(verdicts.stake.max(initial=0))),
    )


def _starts(log: Log) -> Floats:
    return log.times_for("a worklist")[log.paths.offsets[:-1]]


def _is_known(
    plan: Plan, log: Log, verdicts: Verdicts, has_ended: Mask, now: float
) -> tuple[Mask, bool]:
    """Which outcomes count, and whether that goes by deadlines.

    A case that has settled before its deadline must wait for it too, or the quick would bias the
    mean.
    """
    if isinstance(plan._saved, Solution):
        return verdicts.arrives | has_ended, False
    setting = plan._saved.scorer.setting
    course = setting.course(setting.inputs.of_log(log), log.paths, now)
    if setting.inputs.task.has_deadline:
        return course.deadline <= now, True
    return (course.settling >= 0) | has_ended, False


def _is_ripe(is_known: Mask) -> Mask:
    """The longest run of the earliest cases in which nearly all are known."""
    count = np.arange(1, len(is_known) + 1)
    return np.asarray(count <= count[is_known.cumsum() >= SETTLED * count].max(initial=0))


def _falls_short(gains: Floats, training: Training | None, most: float) -> bool | None:
    if training is None or training.forecast is None:
        return None
    from betimes.learning.rechecking import FEWEST_CASES, falls_short

    return falls_short(gains, training.forecast.low, most) if len(gains) >= FEWEST_CASES else None
