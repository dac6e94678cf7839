"""Read a task's outcome, stake and deadline off a log, and keep the cases of known outcome."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.errors import BetimesError, argument, listed, suggestion, warn
from betimes.base.parallel import parallel_map
from betimes.base.words import counted
from betimes.learned.learners.pooled.counting import ranks
from betimes.learned.learners.pooled.counts import FOLDS
from betimes.learned.learners.scored.feature_selection import bare_featuriser
from betimes.learned.scorers import encoder
from betimes.learned.scorers.encoder import Column, Encoder, warn_of_moving_deadlines
from betimes.learned.scorers.moments import Course, Featuriser, Outcomes
from betimes.learned.tasks.sifting import Sieve, warn_of_left_out
from betimes.learned.tasks.task import Task
from betimes.logs.log import NO_TIMES, Log
from betimes.logs.values.kinds import converted, describe, distinct_values
from betimes.logs.values.scalars import DAY, NUMBERS, as_label, number_in


@dataclass(frozen=True, eq=False)
class Known:
    """Cases in the order of their first events, and a `featuriser` that reads no attribute but the
    task's own.
    """

    log: Log
    featuriser: Featuriser

    def course(self) -> Course:
        return self.featuriser.course(
            self.featuriser.encoder.of_log(self.log), self.log.paths, np.inf
        )

    def fates(self) -> Outcomes:
        """Found a part at a time, since those of a large log take far less room than its course."""
        log, featuriser = self.log, self.featuriser
        stated = (log.column(column.name) for column in featuriser.encoder.stated.values())
        log = replace(log, attributes={column.name: column for column in stated}, rank=None)

        def of_part(cases: Ints) -> Outcomes:
            some = log.take(cases)
            return featuriser.fates(featuriser.encoder.of_log(some), some.paths)[0]

        parts = parallel_map(of_part, featuriser.parts(log.paths))
        return Outcomes.joined((log.paths.offsets[cases[0]], each) for cases, each in parts)

    def take(self, cases: Ints) -> "Known":
        return replace(self, log=self.log.take(cases))


def known_cases(log: Log, task: Task) -> Known:
    whole = every_case(log, task)
    fates = whole.fates()
    kept, left_out = Sieve.of(log, task, fates).sift(log, fates)
    warn_of_left_out(len(kept), left_out)
    return kept_cases(whole, fates, kept)


def every_case(log: Log, task: Task) -> Known:
    """All cases as they come, before those of unknown outcome are sifted out."""
    if task.has_deadline:
        log.times_for(f"a deadline ({argument('within')})")
    elif task.use and log.untimed != NO_TIMES:
        log.times_for(argument("use"))
    task = task.for_log(log.dated)
    timed = log.times is not None and bool(task.use or task.has_deadline)
    reader = Encoder(task, log.activities, (), _stated(log, task), timed, log.reading)
    return Known(log, bare_featuriser(reader, 0.0))


def kept_cases(whole: Known, fates: Outcomes, kept: Mask) -> Known:
    log, reader = whole.log, whole.featuriser.encoder
    if kept.sum() < FOLDS:
        raise BetimesError(
            f"this task needs at least {FOLDS} cases whose outcome is known, and has {kept.sum()}"
        )
    if (fates.closing == log.paths.offsets[:-1])[kept].all():
        raise BetimesError(
            "every case is settled by its first event, so there is nothing to decide"
        )
    reward = reader.task.reward
    if isinstance(reward, str):
        reward = float(np.median(_rewards(log, reward, fates, kept)))
    order = np.argsort(ranks(log))
    return Known(log.take(order[kept[order]]), bare_featuriser(reader, reward))


def require_stated_values(whole: Known, fates: Outcomes, kept: Mask) -> None:
    """For further cases of a log: refuse the rewards and deadlines that `known_cases` would."""
    log, stated = whole.log, whole.featuriser.encoder.stated
    if encoder.DEADLINE in stated:
        _readable(log, stated[encoder.DEADLINE], "within")
    if encoder.REWARD in stated:
        _rewards(log, _readable(log, stated[encoder.REWARD], "reward").name, fates, kept)


def plain_cases(log: Log, task: Task) -> Known:
    """Finished cases that are in order already, for a task that needs only their activities."""
    assert not isinstance(task.reward, str)
    reader = Encoder(task, log.activities, (), {}, False, log.reading)
    return Known(log, bare_featuriser(reader, task.reward))


def _stated(log: Log, task: Task) -> dict[int, Column]:
    stated = {}
    if task.goal_when:
        texts, value = log.column(task.goal_when[0]), as_label(task.goal_when[1])
        labels = list(dict.fromkeys(map(as_label, distinct_values(texts)[0])))
        if value not in labels:
            hint = suggestion(value, labels)
            place = argument("goal_when", bare=True)
            raise BetimesError(f"{place}: no event has {texts.name} = {value!r}; {hint}")
        stated[encoder.SIGNAL] = Column(texts.name, "category", values=(value,), sparse=True)
    if isinstance(task.reward, str):
        texts = log.column(task.reward)
        values = distinct_values(texts)[0]
        reading = max(
            NUMBERS, key=lambda each: sum(np.isfinite([number_in(x, each) for x in values]))
        )
        stated[encoder.REWARD] = _readable(log, Column(texts.name, "number", reading), "reward")
    if task.deadline:
        stated[encoder.DEADLINE] = _deadline_column(log, task.deadline)
    return stated


def _deadline_column(log: Log, name: str) -> Column:
    texts = log.column(name)
    found = describe(texts, log.case_of)
    # Where the log's own dates are day first or month first, so are those of its other columns.
    is_own = not log.dated or found.kind != "time" or log.reading != "year-first"
    column = Column(texts.name, "time", log.reading if is_own else found.reading or log.reading)
    if found.kind == "time" and np.isnan(column.many(distinct_values(texts)[0])).any():
        column = replace(column, reading=found.reading or log.reading)
    times = converted(texts, _readable(log, column, "within").many)
    warn_of_moving_deadlines(log, texts.name, times)
    if log.dated and not np.nansum(times % DAY) and np.nansum(log.times_for("") % 3600):
        warn(f"{texts.name!r} has no time of day, so each deadline is the end of its day (UTC)")
        return replace(column, shift=DAY - 1)
    return column


def _readable(log: Log, column: Column, place: str) -> Column:
    texts = log.column(column.name)
    unread = converted(texts, column.unread) == 1
    if unread.any():
        event = int(unread.argmax())
        noun = "date" if column.kind == "time" and log.dated else "number"
        raise BetimesError(
            f"{place}: in case {log.cases[int(log.case_of[event])]!r} the column {column.name!r} "
            f"has {texts[event][:40]!r}, which is not a {noun} "
            f"({counted(int(unread.sum()), 'such value')})"
        )
    return column


def _rewards(log: Log, column: str, fates: Outcomes, kept: Mask) -> Floats:
    rewards = fates.reward
    for wrong, fault in ((np.isnan(rewards), "has no value"), (rewards < 0, "is negative")):
        if len(cases := np.flatnonzero(wrong & kept)):
            raise BetimesError(
                f"reward: the column {column!r} {fault} in {counted(len(cases), 'case')}, such as "
                f"{listed(log.cases.gather(cases[:3]))}; correct or remove those, or give a number"
            )
    return np.asarray(rewards[kept])
