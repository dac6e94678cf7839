"""The one rule that says whether a plan is to be kept, for `check`, `refresh` and the page."""

import numpy as np

from betimes.base.arrays import Floats
from betimes.learned.tasks.labels import Cases
from betimes.policies.holdout import are_held
from betimes.policies.interface import Commitments
from betimes.policies.training import Training

KEEP, REFIT, STOP, TOO_FEW = "keep", "refit", "stop", "too few cases"
FEWEST_CASES = 30
# The chance of ever saying that a plan falls short when it does not, however often one asks.
FALSE_ALARM = 0.05


def falls_short(gains: Floats, promised: float, most: float) -> bool:
    """A sequential test by betting of whether the mean gain is below what was promised.

    Bet a fixed share of one's capital against each case in turn, at stakes that no gain up to
    `most` can ruin. If the promise is true, the mean capital over several shares is a
    supermartingale, and by Ville's inequality it ever reaches 1 / FALSE_ALARM with at most that
    chance.
    """
    if not len(gains):
        return False
    if most <= promised:
        return bool(gains.mean() < promised)
    shares = np.geomspace(0.9, 0.002, 12)[:, None]
    capital = np.log1p(shares * (promised - gains) / (most - promised)).sum(axis=1)
    return bool(np.logaddexp.reduce(capital) - np.log(len(shares)) >= -np.log(FALSE_ALARM))


def verdict_on(
    ours: Floats, short: bool, theirs: Floats | None = None, is_beaten: bool = False
) -> str:
    """From each case's gain under the plan, and whether that falls `short` of its forecast.

    `theirs` are the gains of a refit, if one was tried. That can only add reasons to replace the
    plan, so what a server says without one, `refresh` says too.
    """

    def is_sure(gains: Floats) -> bool:
        return bool(gains.mean() > 1.645 * gains.std() / np.sqrt(len(gains)))

    if len(ours) < FEWEST_CASES:
        return TOO_FEW
    if ours.mean() < 0:
        if not (is_beaten or short or is_sure(-ours)):
            return TOO_FEW
        return REFIT if theirs is not None and is_sure(theirs) else STOP
    is_better = short and theirs is not None and is_sure(theirs - ours)
    return REFIT if is_beaten or is_better else KEEP


def is_refit_due(verdict: str, aged_by: float | None, now: float) -> bool:
    """`aged_by` is the date by which the plan has been shown to age, if there is one."""
    return verdict in (REFIT, STOP) or (aged_by is not None and aged_by <= now)


def may_be_success(cases: Cases, at: Commitments, training: Training | None) -> bool:
    """Whether actions that nobody recorded would explain the cases as well as a change would.

    They would make the goal rarer among the cases that the plan chose, and among those alone. If it
    has moved to the other cases, or has fallen there or in the holdout too, then the process has
    changed.
    """
    if training is None or not cases.may_hide_actions:
        return False
    chosen, arrives = at.step > 0, cases.outcomes.arrives
    chance = at.chance[chosen]
    lacking = chance.sum() - arrives[chosen].sum()
    if lacking <= max(2 * np.sqrt(chance @ (1 - chance)), 0.1 * chance.sum()):
        return False
    held = chosen & are_held(cases.log.cases, training.holdout)
    left, expected = arrives[held].sum(), at.chance[held].sum()
    if left + 2 * np.sqrt(left + 1) < expected * (1 - lacking / chance.sum() / 2):
        return False
    others, came, rate = (~chosen).sum(), arrives[~chosen].sum(), training.unchosen_rate
    # Where a plan does not know the others' rate, it lies between 0 and that of all cases.
    least, most = (0.0, training.reached_goal / training.cases) if rate is None else (rate, rate)
    has_moved = came - most * others - 2 * np.sqrt(came) > lacking / 2
    fallen = least * others * (1 - 0.75 * lacking / chance.sum())
    return not (has_moved or came + 2 * np.sqrt(came + 1) < fallen)
