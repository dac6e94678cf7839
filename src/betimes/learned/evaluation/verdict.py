"""`check --log`: is a plan still good on newer cases?"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.words import counted, figure, money
from betimes.learned.evaluation.refitting import Refitter
from betimes.learned.learners.fingerprints import holds_fingerprints
from betimes.learned.learners.fit import by_period
from betimes.learned.learners.pooled.counts import FOLDS
from betimes.learned.learners.pooled.validation import Estimate
from betimes.policies.training import Forecast, Training
from betimes.solver.ties import rounding
from betimes.stated.drift.check import Check

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KEEP, REFIT, STOP, TOO_FEW = "keep", "refit", "stop", "too few cases"
FEWEST_CASES = 30
REFITS = 3
# The chance of ever saying that a plan falls short when it does not, however often one asks.
FALSE_ALARM = 0.05

_ITS_OWN = " that it learned from, which flatters it; the log has no later ones"


@dataclass(frozen=True, repr=False, kw_only=True)
class LogCheck(Check):
    """The `verdict` on so many `cases`, and whether the plan `falls_short` of its
    `forecast` there.
    """

    verdict: str
    cases: int
    forecast: Forecast | None
    falls_short: bool | None
    _whose: str = field(compare=False)
    _currency: str = field(compare=False)

    def _draw(self, ax: "Axes | None") -> "Figure":
        """Only what the text compares. On its own cases a plan would seem to beat any refit."""
        from betimes.base.figures import bars

        unit = f"value per case, on {counted(self.cases, 'case')}"
        if self._whose == _ITS_OWN:
            return bars(
                [("the plan, flattered by the cases that it learned from", self.value)], unit, ax
            )
        rows, intervals = [("the plan in use", self.value)], {}
        if self.interval:
            rows.append((label := "a refit, held out (95% interval)", self.optimal_value))
            intervals[label] = (self.value + self.interval[0], self.value + self.interval[1])
        if self.forecast:
            rows.append((label := "the plan's forecast (90% interval)", self.forecast.value))
            intervals[label] = (self.forecast.low, self.forecast.high)
        return bars(rows, unit, ax, intervals)

    def __str__(self) -> str:
        opening = {
            KEEP: "Keep the plan.",
            REFIT: "Refit the plan.",
            STOP: "Stop using the plan: it loses money, and a refit would not gain either.",
            TOO_FEW: "There are too few cases to judge the plan.",
        }[self.verdict]
        return f"{opening} {self._figures}"

    @property
    def _figures(self) -> str:
        verb, amount = (
            "loses" if self.value < 0 else "earns",
            money(abs(self.value), self._currency),
        )
        lines = [f"It {verb} {amount} per case on {counted(self.cases, 'case')}{self._whose}."]
        if self.forecast and self._whose != _ITS_OWN:
            ends = f"{figure(self.forecast.low)} to {figure(self.forecast.high)}"
            how = "falls short of" if self.falls_short else "is not clearly below"
            lines.append(
                f"That {how} its forecast of {figure(self.forecast.value)} (90% interval {ends})."
            )
        if self.interval and self._whose != _ITS_OWN:
            low, high = map(figure, self.interval)
            lines.append(
                f"A refitted plan earns {figure(self.optimal_value)} on held-out cases, a "
                f"difference of {figure(self.optimal_value - self.value)} (95% interval {low} to "
                f"{high})."
            )
        return "\n".join(lines)


def check_on_log(refitter: Refitter, training: Training | None) -> LogCheck:
    """The plan is out of date if a refitted one, on cases held out from it, is clearly better."""
    judged, whose = _new_cases(refitter, training)
    ours = refitter.own(judged)
    # A commitment where no lead is left any more earns nothing, and puts the plan out of date.
    is_possible = bool((ours > -np.inf).all())
    ours[ours == -np.inf] = 0.0
    forecast, value = training.forecast if training else None, float(ours.mean())
    short = None if forecast is None else falls_short(ours, forecast.low, refitter.most)
    verdict, gain, is_beaten = TOO_FEW, None, not is_possible
    if len(judged) >= 2 * FOLDS:
        every, period = (
            np.arange(len(refitter.log.paths)),
            np.arange(len(judged)) * FOLDS // len(judged),
        )
        folds = np.array_split(judged, REFITS)
        theirs = np.concatenate(
            [refitter.refitted(np.setdiff1d(every, fold), fold) for fold in folds]
        )
        theirs[theirs == -np.inf] = 0.0
        gain = Estimate.of(*by_period(theirs - ours, period))
        is_beaten |= gain.interval[0] > rounding(float(np.mean(abs(ours) + abs(theirs))))
        if len(judged) >= FEWEST_CASES:
            verdict = _verdict(ours, theirs, is_beaten, bool(short))
    return LogCheck(
        still_optimal=not is_beaten and verdict not in (REFIT, STOP),
        regret=max(gain.mean, 0.0) if gain else 0.0,
        value=value,
        optimal_value=value + (gain.mean if gain else 0.0),
        interval=gain.interval if gain else None,
        verdict=verdict,
        cases=len(judged),
        forecast=forecast,
        falls_short=short,
        _whose=whose,
        _currency=training.currency if training else "",
    )


def falls_short(gains: Floats, promised: float, most: float) -> bool:
    """Whether the mean gain is below what was promised, by a test that may be run every day.

    Bet a fixed share of one's capital against each case in turn, at stakes that no gain up to
    `most` can ruin. If the promise is true, the mean capital over several shares is a
    supermartingale, and by Ville's inequality it ever reaches 1 / FALSE_ALARM with at most that
    chance.
    """
    if most <= promised:
        return bool(gains.mean() < promised)
    shares = np.geomspace(0.9, 0.002, 12)[:, None]
    capital = np.log1p(shares * (promised - gains) / (most - promised)).sum(axis=1)
    return bool(np.logaddexp.reduce(capital) - np.log(len(shares)) >= -np.log(FALSE_ALARM))


def _verdict(ours: Floats, theirs: Floats, is_beaten: bool, short: bool) -> str:
    def is_sure(gains: Floats) -> bool:
        return bool(gains.mean() > 1.645 * gains.std() / np.sqrt(len(gains)))

    if ours.mean() < 0:
        if not (is_beaten or short or is_sure(-ours)):
            return TOO_FEW
        return REFIT if is_sure(theirs) else STOP
    return REFIT if is_beaten or (short and is_sure(theirs - ours)) else KEEP


def _new_cases(refitter: Refitter, training: Training | None) -> tuple[Ints, str]:
    """A plan's own cases flatter it, so they count only if there are no others."""
    log, every = refitter.log, np.arange(len(refitter.log.paths))
    if log.times is None or training is None or not holds_fingerprints(log, training.fingerprints):
        return every, " of this log"
    later = np.flatnonzero(log.times[log.paths.offsets[:-1]] > (training.last_start or 0))
    if not len(later):
        return every, _ITS_OWN
    return later, " that began after those it learned from"
