"""The sleep by historical simulation: apply each past run of changes to today's parameters.

That keeps correlations, trends and reversion without modelling any of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.errors import BetimesError, argument, error_context
from betimes.base.parallel import parallel_map
from betimes.base.progress import progress
from betimes.files.documents import number
from betimes.solver.ties import rounding
from betimes.stated.drift.bounds.effort import require_replayable
from betimes.stated.drift.history.regrets import regrets
from betimes.stated.drift.history.seasons import in_season, seasons_of
from betimes.stated.drift.history.series import Series
from betimes.stated.drift.history.table import History
from betimes.stated.models.model import Model

CONFIDENCE = 0.9
# Runs that overlap are few independent ones, so a sleep is at most this share of the history.
LONGEST = 1 / 5
MOST_STARTS = 1000
CELLS_AT_A_TIME = 300_000


@dataclass(frozen=True)
class SleepEstimate:
    """An estimated sleep.

    `risk` has, for each step from 1 on, the share of the `starts` at which the plan has failed.
    """

    sleep: int
    capped: bool
    starts: int
    risk: list[float]


class Estimator:
    """Historical simulation: replays each past run of changes on today's parameters.

    `fewest` starts are needed to tell anything at this `confidence`.
    """

    def __init__(
        self,
        history: History,
        model: Model,
        confidence: float | None,
        season: object,
        quiet: bool = False,
    ) -> None:
        if model.statement.false_reports:
            raise BetimesError(
                "a history is replayed with one lead for each state, and with false reports a "
                f"state has several; state the drift, and give {argument('drift')}"
            )
        self.confidence = number(CONFIDENCE if confidence is None else confidence, "confidence")
        if not 0 < self.confidence < 1:
            raise BetimesError(
                f"confidence: give a share above 0 and below 1, such as {CONFIDENCE}"
            )
        self.series = Series(history, model, quiet)
        self.fewest = math.ceil(2 / (1 - self.confidence) - 1e-9)
        for each in seasons_of(self.series, season):
            self.season: float | None = each
            if len(self.starts(history.steps - 1)) >= self.fewest:
                break

    def starts(self, now: int) -> Ints:
        """The past steps that were measured, at the time of the season that step `now` has."""
        starts = in_season(np.flatnonzero(self.series.measured[:-1]), now, self.season)
        return starts[:: len(starts) // MOST_STARTS + 1]

    def estimate(
        self, model: Model, commit: Mask, tolerance: float, horizon: int, now: int | None = None
    ) -> SleepEstimate:
        """The Kaplan–Meier quantile of the time to failure. Unfinished runs are censored."""
        steps = self.series.history.steps
        alive = starts = self.starts(steps - 1 if now is None else now)
        if len(starts) < self.fewest:
            return SleepEstimate(1, True, len(starts), [])
        limit = max(min(horizon, int(LONGEST * self.series.measured.sum())), 1)
        with error_context(model.statement.origin):
            require_replayable(model, len(starts) * limit)
        enough, lasting, risk = tolerance + rounding(model.loss), 1.0, list[float]()
        with progress("replaying the history", limit) as reach:
            for age in range(1, limit):
                alive = alive[alive + age < steps]
                if len(alive) < self.confidence * self.fewest / 2:
                    return SleepEstimate(age, True, len(starts), risk)
                holds = self._regrets(model, commit, alive, age) <= enough
                alive, lasting = alive[holds], lasting * holds.mean()
                risk.append(float(1 - lasting))
                if risk[-1] > self._allowed(starts, age):
                    return SleepEstimate(age, False, len(starts), risk)
                reach(age)
        return SleepEstimate(limit, True, len(starts), risk)

    def _regrets(self, model: Model, commit: Mask, starts: Ints, age: int) -> Floats:
        def of_part(some: Ints) -> Floats:
            return regrets(model, commit, self.series.moved(model, some, some + age))

        size = CELLS_AT_A_TIME // (len(model.chain.targets) + len(model.point.weights) + 1) + 1
        if len(starts) <= size:
            return of_part(starts)
        parts = (starts[at : at + size] for at in range(0, len(starts), size))
        return np.concatenate([found for _, found in parallel_map(of_part, parts)])

    def _allowed(self, starts: Ints, age: int) -> float:
        """The future is one more run beside n independent ones, so a share of n + 1 is what
        counts.
        """
        independent = np.count_nonzero(np.diff(starts // age)) + 1
        return (1 - self.confidence) * float(independent / (independent + 1)) + 1e-12
