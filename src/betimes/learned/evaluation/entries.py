"""The rows of a worklist: the cases that are open and due, each with its reason."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from betimes.base.arrays import Ints
from betimes.base.errors import warn
from betimes.base.words import (
    rounded,
)
from betimes.learned.evaluation.backlog import Backlog, Due
from betimes.logs.log import Log
from betimes.logs.values.calendars import ALWAYS, Calendar
from betimes.logs.values.scalars import DAY, spelt_time
from betimes.policies.exploration import IS_DRAWN
from betimes.policies.holdout import are_held
from betimes.policies.interface import Assessments
from betimes.policies.silences import Silences
from betimes.policies.training import Training

FEWEST_SILENCES = 30


@dataclass(frozen=True)
class Entry:
    """One row of a worklist. `gain` is what committing now is expected to earn.

    A plan for an amount has no `chance`. `shown` has the latest value of each column that was asked
    for.
    """

    case: str
    due_since: str | float | None
    chance: float | None
    gain: float
    loss_if_delayed: float
    reason: str
    deadline: str | float | None = None
    shown: dict[str, str | None] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """With each column that is `shown` under its own name."""
        return {key: value for key, value in vars(self).items() if key != "shown"} | self.shown


def warn_if_far(log: Log, now: float) -> None:
    first, last = float(np.nanmin(log.times_for("a worklist"))), log.last_time
    if now < first or now > last + max(7 * DAY * log.dated, 0.1 * (last - first)):
        span = " to ".join(log.spoken_time(each) for each in (first, last))
        warn(f"the log runs from {span}, far from {log.spoken_time(now)}")


def open_and_due(
    log: Log,
    assessments: Assessments,
    backlog: Backlog,
    now: float,
    finished: pl.Series,
    holdout: float,
) -> tuple[Ints, Due]:
    """The cases that are open, and those that are due.

    The `finished` ones and those that were acted on are neither, and the held ones are never due.
    """
    moments = backlog.open_moments(now)
    is_over = log.is_acted_on | log.cases.is_in(finished.implode()).to_numpy()
    moments = moments[~is_over[assessments.case[moments]]]
    cases = assessments.case[moments]
    return cases, backlog.due(moments[~are_held(log.cases.gather(cases), holdout)], now)


def overdue_count(
    log: Log, assessments: Assessments, finished: pl.Series, end: tuple[str, ...]
) -> int:
    """The cases that are past their deadline, and are neither over nor `finished`."""
    if assessments.is_overdue is None:
        return 0
    is_over = (log.first_step_of(end) > 0) | log.cases.is_in(finished.implode()).to_numpy()
    return int((assessments.is_overdue & ~is_over).sum())


def backlog_of(
    log: Log,
    assessments: Assessments,
    training: Training | None,
    end: tuple[str, ...],
    paced: tuple[Silences, float] | None = None,
) -> Backlog:
    """A plan that has recorded no silences goes by those that are given, or else by the log's."""
    end = end or tuple(training.end if training else ())
    calendar = log.calendar.or_else(training.calendar if training else ALWAYS)
    if training and training.silences:
        return Backlog(log, assessments, training.silences, end, calendar)
    silences, patience = paced or silences_of(log, assessments)
    return Backlog(log, assessments, silences, end, calendar, patience)


def silences_of(log: Log, assessments: Assessments) -> tuple[Silences, float]:
    """The log's own silences, and the one that a case must pass to have ended.

    Cases that are under way look as if they had ended. So one is taken to have only after a silence
    twice as long as any that was broken, and only once enough were.
    """
    silences = Silences.of(log, np.zeros(len(log.paths), int), assessments.arrives, log.calendar)
    assert silences is not None
    is_known = len(log.paths.nodes) - len(log.paths) >= FEWEST_SILENCES and silences.spans[-1] > 0
    return silences, 2 * silences.spans[-1] if is_known else math.inf


def entries_of(
    log: Log,
    assessments: Assessments,
    calendar: Calendar,
    due: Due,
    order: list[int],
    now: float,
    show: tuple[str, ...] = (),
) -> list[Entry]:
    entries, ids = [], log.cases.gather(due.case[order])
    causes = assessments.causes(due.moment[order]) if order else []
    for i, case, cause, shown in zip(
        order, ids, causes, _latest(log, due.case[order], show), strict=True
    ):
        left, silence = (
            float(calendar.between(now, assessments.deadline[due.moment[i]])),
            due.silence[i],
        )
        clauses = [IS_DRAWN if due.is_explored[i] else cause]
        if silence >= calendar.day and log.dated:
            clauses.append(f"silent for {calendar.spoken(silence, log.dated)}")
        if not math.isnan(left):
            clauses.append(f"{calendar.spoken(left, log.dated)} left")
        chance, gain, loss = (rounded(each[i]) or 0.0 for each in (due.chance, due.gain, due.loss))
        reason = "; ".join(filter(None, clauses)) or "it pays on cases like this one"
        known = None if math.isnan(assessments.chance[due.moment[i]]) else chance
        since = spelt_time(float(due.since[i]), log.dated)
        deadline = spelt_time(float(assessments.deadline[due.moment[i]]), log.dated)
        entries.append(Entry(case, since, known, gain, loss, reason, deadline, shown))
    return entries


def _latest(log: Log, cases: Ints, names: tuple[str, ...]) -> list[dict[str, str | None]]:
    """For each of these cases, the last value that it has in each column."""
    if not names or not len(cases):
        return [{} for _ in cases]
    some = log.take(cases)
    frame = pl.DataFrame({name: some.column(name).cast(pl.String) for name in names})
    groups = frame.group_by(pl.Series("", some.case_of), maintain_order=True)
    return (
        groups.agg(pl.all().drop_nulls().last()).select(pl.nth(range(1, len(names) + 1))).to_dicts()
    )
