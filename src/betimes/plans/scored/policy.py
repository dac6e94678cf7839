"""The policy of a scored plan. One event and a whole log go through the same `Scorer`."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.arrays import Floats, Ints
from betimes.errors import BetimesError
from betimes.files.ahead import ahead
from betimes.files.progress import progress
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
from betimes.plans.scored.moments import Course, Moments
from betimes.plans.scored.scorer import Judged, Scorer
from betimes.words import rounded

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log

_ARRIVED = "the case reached the goal before any commitment"
_TOO_LATE = "the case has ended, or it is too late to commit"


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
            reason = f"{_ARRIVED if arrived else _TOO_LATE}."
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
        import polars as pl

        self._inputs.check(log)
        self._inputs.warn_of_doubts(log)
        return pl.concat(self._decided(*part, until, reasons) for part in self._judged(log, np.inf))

    def verdicts(self, log: "Log", since: float, until: float) -> Verdicts:
        self._inputs.check(log)
        self._inputs.warn_of_doubts(log)
        parts, closes, arrives, done = [], [], [], 0
        for some, course, moments, _, judged in self._judged(log, until, since):
            parts.append((*vars(replace(moments, case=moments.case + done)).values(), *judged))
            closes.append(course.closes)
            arrives.append(course.arrives)
            done += len(some.paths)
        *columns, chance, _, wait_value, commits = map(np.concatenate, zip(*parts, strict=True))
        every, task = Moments(*columns), self._inputs.task

        def cost(index: Ints, time: float) -> Floats:
            left = every.deadline[index] - time
            return self._setting.cost(every.activity[index], every.step[index], left)

        def causes(index: Ints) -> list[str]:
            some = log.take(every.case[index])
            course = self._setting.course(self._inputs.of_log(some), some.paths, until)
            first = np.searchsorted(course.moments.case, np.arange(len(index)))
            own = first + index - np.searchsorted(every.case, every.case[index])
            found = self._scorer.features(course.memory, course.moments.take(own))
            return self._scorer.causes(found, np.ones(len(index), bool), lasting=True)

        return Verdicts(
            case=every.case,
            step=every.step,
            time=every.time,
            deadline=every.deadline,
            commits=commits,
            chance=chance,
            stake=every.stake,
            wait_value=wait_value,
            closes=np.concatenate(closes),
            arrives=np.concatenate(arrives),
            cost=cost,
            causes=causes,
            silence_is_the_goal=bool(task.unless) and task.has_deadline,
        )

    def _judged(
        self, log: "Log", until: float, since: float = -math.inf
    ) -> Iterator[tuple["Log", Course, Moments, Floats, Judged]]:
        """The log a part at a time, with the moments of the cases that are open at `since`."""

        def judge(cases: Ints) -> tuple["Log", Course, Moments, Floats, Judged]:
            some = log.take(cases)
            course = self._setting.course(self._inputs.of_log(some), some.paths, until)
            moments = course.moments.take(~(course.closes[course.moments.case] < since))
            found = self._scorer.features(course.memory, moments)
            return some, course, moments, found, self._scorer.judge(found, moments)

        with progress("deciding", len(log.paths)) as reach:
            for cases, part in ahead(judge, self._setting.parts(log.paths)):
                yield part
                reach(int(cases[-1]))

    def _decided(
        self,
        log: "Log",
        course: Course,
        moments: Moments,
        found: Floats,
        judged: Judged,
        until: float,
        reasons: bool,
    ) -> "pl.DataFrame":
        import polars as pl

        cases, is_past = len(log.paths), ~moments.is_tick | (moments.time <= until)
        first = moments.first(judged.commits, cases)
        is_due = first >= 0
        commits = is_due & np.append(is_past, False)[first]
        is_over = (course.closing >= 0) | (course.deadline <= until)
        arrived = course.arrives & ((course.settling >= 0) | (course.deadline <= until)) & ~commits
        shown = np.where(commits, first, np.where(is_over, -1, moments.last(is_past, cases)))

        def at(values: Floats, index: Ints) -> list[float]:
            return list(np.append(values, np.nan)[index].data)

        def times(index: Ints) -> pl.Series:
            spelt = [spelt_time(time, self._inputs.dated) for time in at(moments.time, index)]
            return pl.Series(spelt, dtype=pl.String if self._inputs.dated else pl.Float64)

        step = pl.Series(at(moments.step, np.where(commits, first, -1))).fill_nan(None)
        unknown = log.first_step_of(tuple(set(log.activities) - set(self.activities)))
        rows = {
            "action": pl.Series(np.where(commits, COMMIT, np.where(arrived, ARRIVED, WAIT))),
            "step": step.cast(pl.Int64),
            "time": times(np.where(commits, first, -1)),
            "chance": pl.Series(map(rounded, at(judged.chance, shown)), dtype=pl.Float64),
            "gain": pl.Series(map(rounded, at(judged.gain, shown)), dtype=pl.Float64),
            "due": times(np.where(commits, -1, first)),
            "seen": pl.Series((unknown == 0) | (unknown > step.fill_null(np.inf).to_numpy())),
        }
        if reasons:
            some, texts = shown[shown >= 0], np.where(arrived, _ARRIVED, _TOO_LATE).astype(object)
            upward = judged.commits[some] | (judged.gain[some] > 0)
            texts[shown >= 0] = self._scorer.reasons(found[some], judged.chance[some], upward)
            rows["reason"] = pl.Series(texts.tolist(), dtype=pl.String)
        return pl.DataFrame(rows)

    def _reason(self, kept: _Kept, upward: bool) -> str:
        at = [kept.at]
        return self._scorer.reasons(kept.features[at], kept.judged.chance[at], np.array([upward]))[
            0
        ]
