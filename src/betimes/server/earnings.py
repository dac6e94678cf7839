"""What a plan has earned on the cases that it did not learn from, against its forecast.

The plan is replayed as in `check --log`, so that a new plan is not judged by an old one's
decisions.
"""

import numpy as np

from betimes.base.words import rounded
from betimes.learned.evaluation.trial import began_later, label_for
from betimes.learned.evaluation.verdict import FEWEST_CASES, TOO_FEW, falls_short, verdict_on
from betimes.learned.tasks.realised import realised
from betimes.logs.log import Log
from betimes.plans.plan import Plan
from betimes.server.answers import Earned


def earnings_of(plan: Plan, log: Log, now: float, end: tuple[str, ...]) -> tuple[Earned, str]:
    """With the verdict on the plan."""
    if not len(new := np.flatnonzero(began_later(log, plan._training))):
        return Earned(), TOO_FEW
    log = log.take(new[np.argsort(log.starts[new], kind="stable")])
    cases = label_for(plan._saved, log, now, end=end).known()
    if not len(cases):
        return Earned(undecided=len(new)), TOO_FEW
    (gains, committed, _), short = realised(plan._policy, cases), None
    if plan.forecast and len(cases) >= FEWEST_CASES:
        short = falls_short(gains, plan.forecast.low, float(cases.stakes.max()))
    earned = Earned(
        cases=len(cases),
        undecided=len(new) - len(cases),
        commitments=int(committed.sum()),
        total=rounded(float(gains.sum())) or 0.0,
        per_case=rounded(float(gains.mean())),
        falls_short=short,
    )
    return earned, verdict_on(gains, bool(short)) if plan._training else TOO_FEW
