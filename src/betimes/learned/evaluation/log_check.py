"""The answer of `check` on a log: is a plan still good on newer cases?"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from betimes.base.arrays import Ints
from betimes.base.words import counted, figure, money
from betimes.learned.evaluation.trial import Trial, began_later
from betimes.learned.evaluation.verdict import KEEP, REFIT, STOP, TOO_FEW, falls_short, verdict_on
from betimes.learned.learners.fingerprints import holds_fingerprints
from betimes.learned.learners.folds import FOLDS, Estimate, by_fold
from betimes.learned.tasks.labels import CENSORED, DEADLINE_AHEAD
from betimes.policies.training import Forecast
from betimes.solver.ties import rounding
from betimes.stated.drift.check import Check

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REFITS = 3
_ITS_OWN = " that it learned from, which flatters it; the log has no later ones"


@dataclass(frozen=True, repr=False, kw_only=True)
class LogCheck(Check):
    """The `verdict` on so many `cases`, and whether the plan `falls_short` of its `forecast`."""

    verdict: str
    cases: int
    forecast: Forecast | None
    falls_short: bool | None
    _whose: str = field(compare=False)
    _waiting: int = field(compare=False)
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
        if not self.cases:
            return (
                f"No case{self._whose} has had time to finish; {self._waiting:,} will count once "
                "they have."
            )
        verb = "loses" if self.value < 0 else "earns"
        amount = money(abs(self.value), self._currency)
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
        if self._waiting:
            lines.append(
                f"Not counted yet: {counted(self._waiting, 'case')} that began too late to have "
                "finished."
            )
        return "\n".join(lines)


def check_on_log(trial: Trial) -> LogCheck:
    """The plan is out of date if a refitted one, on cases held out from it, is clearly better."""
    training = trial.fitted.training
    judged, whose, waiting = _new_cases(trial)
    ours, _, in_vain = trial.own(judged) if len(judged) else (np.zeros(0), None, np.zeros(0))
    forecast = training.forecast if training else None
    value = float(ours.mean()) if len(ours) else 0.0
    short = None if forecast is None else falls_short(ours, forecast.low, trial.most)
    # A commitment where no lead is left any more puts the plan out of date by itself.
    theirs, gain, is_beaten = None, None, bool(in_vain.any())
    if len(judged) >= 2 * FOLDS:
        every, parts = np.arange(len(trial.cases)), np.array_split(judged, REFITS)
        theirs = np.concatenate([trial.refitted(np.setdiff1d(every, part), part) for part in parts])
        gain = Estimate.of(*by_fold(theirs - ours))
        is_beaten |= gain.interval[0] > rounding(float(np.mean(abs(ours) + abs(theirs))))
    verdict = verdict_on(ours, bool(short), theirs, is_beaten)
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
        _waiting=waiting,
        _currency=training.currency if training else "",
    )


def _new_cases(trial: Trial) -> tuple[Ints, str, int]:
    """The cases to judge on, those in words, and how many more will count once they have finished.

    A plan's own cases flatter it, so they count only if the log has nothing newer.
    """
    training, log, every = trial.fitted.training, trial.labelled.log, np.arange(len(trial.cases))
    is_waiting = np.isin(trial.labelled.status, (DEADLINE_AHEAD, CENSORED))
    if log.times is None or training is None or not holds_fingerprints(log, training.fingerprints):
        return every, " of this log", int(is_waiting.sum())
    later = np.flatnonzero(began_later(trial.cases.log, training))
    is_later = began_later(log, training)
    if len(later) or (is_later.any() and log.last_time != training.as_of):
        return later, " that began after those it learned from", int((is_waiting & is_later).sum())
    return every, _ITS_OWN, 0
