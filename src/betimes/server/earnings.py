"""What a plan has earned on the cases that it did not learn from, against its forecast.

The plan is replayed, as in `check --log`, so that a new plan is not judged by an old one's
decisions. Marks do not count: a log cannot show what acting changed.
"""

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.base.words import rounded
from betimes.learned.evaluation.entries import backlog_of
from betimes.learned.tasks.censoring import SETTLED
from betimes.logs.log import Log
from betimes.plans.plan import Plan
from betimes.policies.interface import Assessments
from betimes.policies.training import Training
from betimes.server.answers import Earned
from betimes.stated.solutions.solution import Solution


def is_new_to_the_plan(log: Log, training: Training | None) -> Mask:
    if training is None or training.last_start is None:
        return np.ones(len(log.paths), bool)
    return np.asarray(_starts(log) > training.last_start)


def earnings_of(plan: Plan, log: Log, now: float, end: tuple[str, ...]) -> Earned:
    training = plan._saved.training
    if not len(new := np.flatnonzero(is_new_to_the_plan(log, training))):
        return Earned()
    log = log.take(new[np.argsort(_starts(log)[new], kind="stable")])
    assessments = plan._policy.assessments(log, -np.inf, now)
    backlog = backlog_of(log, assessments, training, end)
    is_known, by_deadline = _is_known(plan, log, assessments, backlog.has_ended(now), now)
    possible = assessments.commits & (assessments.time <= backlog.closes[assessments.case])
    committed, first = np.unique(assessments.case[possible], return_index=True)
    moments, gains = np.flatnonzero(possible)[first], np.zeros(len(new))
    pay = assessments.stake[moments] * assessments.arrives[committed]
    gains[committed] = pay - assessments.cost(moments, assessments.time[moments])
    fair = is_known if by_deadline else is_known & _is_ripe(is_known)
    return Earned(
        cases=int(is_known.sum()),
        undecided=int((~is_known).sum()),
        commitments=int(is_known[committed].sum()),
        total=rounded(float(gains[is_known].sum())) or 0.0,
        per_case=rounded(float(gains[is_known].mean())) if is_known.any() else None,
        biased=bool((fair != is_known).any()),
        falls_short=_falls_short(gains[fair], training, float(assessments.stake.max(initial=0))),
    )


def _starts(log: Log) -> Floats:
    return log.times_for("a worklist")[log.paths.offsets[:-1]]


def _is_known(
    plan: Plan, log: Log, assessments: Assessments, has_ended: Mask, now: float
) -> tuple[Mask, bool]:
    """Which outcomes count, and whether that goes by deadlines.

    A case that has settled before its deadline must wait for it too, or the quick would bias the
    mean.
    """
    if isinstance(plan._saved, Solution):
        return assessments.arrives | has_ended, False
    featuriser = plan._saved.scorer.featuriser
    course = featuriser.course(featuriser.encoder.of_log(log), log.paths, now)
    if featuriser.encoder.task.has_deadline:
        return course.deadline <= now, True
    return (course.settling >= 0) | has_ended, False


def _is_ripe(is_known: Mask) -> Mask:
    """The longest run of the earliest cases in which nearly all are known."""
    count = np.arange(1, len(is_known) + 1)
    return np.asarray(count <= count[is_known.cumsum() >= SETTLED * count].max(initial=0))


def _falls_short(gains: Floats, training: Training | None, most: float) -> bool | None:
    if training is None or training.forecast is None:
        return None
    from betimes.learned.evaluation.verdict import FEWEST_CASES, falls_short

    return falls_short(gains, training.forecast.low, most) if len(gains) >= FEWEST_CASES else None
