"""The policy of a scored plan. One event and a whole log go through the same `Scorer`."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.arrays import Floats
from betimes.errors import BetimesError
from betimes.logs.event import Event
from betimes.logs.values import spelt_time, spoken_time
from betimes.plans.policy import (
    ARRIVED,
    CLOSED,
    COMMIT,
    WAIT,
    Decision,
    Needs,
    Position,
    Verdicts,
    weighing,
)
from betimes.plans.scored import features, inputs
from betimes.plans.scored.moments import Moments
from betimes.plans.scored.scorer import Judged, Scorer
from betimes.plans.scored.wording import HAS_ARRIVED, TOO_LATE
from betimes.words import rounded

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log


@dataclass(frozen=True, repr=False)
class TimedDecision(Decision):
    """`time` is that of the commitment. A case that waits falls `due` if nothing more happens."""

    time: str | float | None
    due: str | float | None


@dataclass(frozen=True, eq=False)
class _Kept:
    """A case's memory, its last event and the ticks still to come, and which of them it is `at`."""

    memory: Floats
    moments: Moments
    features: Floats
    judged: Judged
    at: int = 0


@dataclass(frozen=True, eq=False)
class _Closed:
    """A case at which it is too late to commit. Unless it is `settled`, it may yet arrive."""

    memory: Floats
    settled: bool


class ScoredPolicy:
    """A `Policy`."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._setting = scorer, scorer.setting
        self._inputs = reader = scorer.setting.inputs
        self.activities: Collection[str] = reader.codes
        self.start = Position(WAIT, 0, True, _Closed(self._setting.features.blank[None], False))
        columns = tuple(dict.fromkeys(column.name for column in reader.places.values()))
        self.needs = Needs(columns, reader.reading, reader.timed, reader.task.has_deadline)

    def advance(self, position: Position, event: Event) -> Position:
        if position.due is not None and event.time is not None and event.time > position.due:
            return self.elapse(position, event.time)
        if position.action in (COMMIT, ARRIVED) or (
            position.action == CLOSED and position.memory.settled
        ):
            return position
        before, row = position.memory.memory[0], self._inputs.of_event(event)
        # An event that comes late is taken to happen with the one before it.
        row[0, inputs.TIME] = np.fmax(row[0, inputs.TIME], before[features.LATEST])
        memory = self._setting.features.remember(row, np.ones(1, bool), before)
        step, seen = position.step + 1, position.seen and event.activity in self.activities
        verdict = self._setting.verdicts(row, memory)[0]
        if verdict != inputs.GOES_ON or position.action == CLOSED:
            action = ARRIVED if verdict == inputs.ARRIVES else CLOSED
            return Position(action, step, seen, _Closed(memory, verdict == inputs.MISSES))
        only = np.zeros(1, np.int64)
        moments = self._setting.moments(memory, only, np.array([np.inf]), only)
        found = self._scorer.features(memory, moments)
        kept = _Kept(memory, moments, found, judged := self._scorer.judge(found, moments))
        first = int(judged.commits.argmax()) if judged.commits.any() else None
        due = None if first is None else float(moments.time[first])
        deadline = None if math.isnan(moments.deadline[0]) else float(moments.deadline[0])
        return Position(COMMIT if first == 0 else WAIT, step, seen, kept, due, deadline)

    def elapse(self, position: Position, time: float) -> Position:
        kept = position.memory
        if position.action != WAIT or not isinstance(kept, _Kept):
            return position
        if position.due is not None and time >= position.due:
            at = int(kept.judged.commits.argmax())
            return position._replace(action=COMMIT, memory=replace(kept, at=at))
        if position.deadline is not None and time >= position.deadline:
            action = ARRIVED if self._inputs.task.unless else CLOSED
            return Position(action, position.step, position.seen, _Closed(kept.memory, True))
        return position._replace(
            memory=replace(kept, at=int((kept.moments.time[1:] <= time).sum()))
        )

    def commitment(self, position: Position) -> dict[str, Any]:
        kept: _Kept = position.memory
        return {
            "action": COMMIT,
            "step": position.step,
            "time": spelt_time(float(kept.moments.time[kept.at]), self._inputs.dated),
            "chance": rounded(kept.judged.chance[kept.at]),
            "gain": rounded(kept.judged.gain[kept.at]),
            "reason": self._reason(kept, upward=True),
        }

    def explain(self, position: Position, history: Sequence[Event]) -> Decision:
        action, seen, kept, dated = (
            position.action,
            position.seen,
            position.memory,
            self._inputs.dated,
        )
        if not position.step:
            raise BetimesError("the history is empty; give the events that the case has had")
        if not isinstance(kept, _Kept):
            arrived = action == ARRIVED
            reason = f"{HAS_ARRIVED if arrived else TOO_LATE}."
            figures = 1.0 if arrived else None, None, None, None
            return TimedDecision(
                ARRIVED if arrived else WAIT, None, seen, *figures, reason, None, None
            )
        chance, gain, later = (float(each[kept.at]) for each in kept.judged[:3])
        cost, time = float(kept.moments.cost[kept.at]), float(kept.moments.time[kept.at])
        reason = self._reason(kept, upward=action == COMMIT or gain > 0)
        if math.isinf(cost):
            reason += "; committing here is not possible."
        else:
            reason += f"; {weighing(cost, gain, later)}."
        now: tuple[float | None, float | None] = (None, None) if math.isinf(cost) else (cost, gain)
        if action == COMMIT:
            when = spelt_time(time, dated)
            return TimedDecision(
                action, position.step, seen, chance, *now, later, reason, when, None
            )
        due = None if position.due is None else spelt_time(position.due, dated)
        if position.due is not None:
            zone = " UTC" if dated else ""
            reason += (
                f" If nothing has happened by {spoken_time(position.due, dated)}{zone}, commit."
            )
        return TimedDecision(action, None, seen, chance, *now, later, reason, None, due)

    def decisions(
        self, log: "Log", until: float = -math.inf, reasons: bool = False
    ) -> "pl.DataFrame":
        from betimes.plans.scored.whole_logs import WholeLogs

        return WholeLogs(self._scorer).decisions(log, until, reasons)

    def verdicts(self, log: "Log", since: float, until: float) -> Verdicts:
        from betimes.plans.scored.whole_logs import WholeLogs

        return WholeLogs(self._scorer).verdicts(log, since, until)

    def _reason(self, kept: _Kept, upward: bool) -> str:
        at = [kept.at]
        return self._scorer.reasons(kept.features[at], kept.judged.chance[at], np.array([upward]))[
            0
        ]
