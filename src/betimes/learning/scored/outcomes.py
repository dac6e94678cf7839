"""Read a task's outcome, stake and deadline off a log, and keep the cases of known outcome."""

from dataclasses import dataclass, replace

import numpy as np

from betimes.arrays import Floats, Ints, Mask
from betimes.errors import BetimesError, argument, listed, suggestion, warn
from betimes.files.ahead import ahead
from betimes.learning.counting import ranks
from betimes.learning.counts import PERIODS
from betimes.learning.scored.setting import bare_setting
from betimes.learning.scored.sifting import Sieve, warn_of_left_out
from betimes.logs.kinds import converted, describe, distinct_values
from betimes.logs.log import NO_TIMES, Log
from betimes.logs.values import DAY, NUMBERS, as_label, number_in
from betimes.plans.scored import inputs
from betimes.plans.scored.inputs import Column, Inputs, warn_of_moving_deadlines
from betimes.plans.scored.moments import Course, Fates, Setting
from betimes.plans.task import Task
from betimes.words import counted


@dataclass(frozen=True, eq=False)
class Known:
    """Cases in the order of their first events, and a `setting` that reads no attribute but the
    task's own.
    """

    log: Log
    setting: Setting

    def course(self) -> Course:
        return self.setting.course(self.setting.inputs.of_log(self.log), self.log.paths, np.inf)

    def fates(self) -> Fates:
        """Found a part at a time, since those of a large log take far less room than its course."""
        log, setting = self.log, self.setting
        stated = (log.column(column.name) for column in setting.inputs.stated.values())
        log = replace(log, attributes={column.name: column for column in stated}, rank=None)

        def of_part(cases: Ints) -> Fates:
            some = log.take(cases)
            return setting.fates(setting.inputs.of_log(some), some.paths)[0]

        parts = ahead(of_part, setting.parts(log.paths))
        return Fates.joined((log.paths.offsets[cases[0]], each) for cases, each in parts)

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
    reader = Inputs(task, log.activities, (), _stated(log, task), timed, log.reading)
    return Known(log, bare_setting(reader, 0.0))


def kept_cases(whole: Known, fates: Fates, kept: Mask) -> Known:
    log, reader = whole.log, whole.setting.inputs
    if kept.sum() < PERIODS:
        raise BetimesError(
            f"this task needs at least {PERIODS} cases whose outcome is known, and has {kept.sum()}"
        )
    if (fates.closing == log.paths.offsets[:-1])[kept].all():
        raise BetimesError(
            "every case is settled by its first event, so there is nothing to decide"
        )
    reward = reader.task.reward
    if isinstance(reward, str):
        reward = float(np.median(_rewards(log, reward, fates, kept)))
    order = np.argsort(ranks(log))
    return Known(log.take(order[kept[order]]), bare_setting(reader, reward))


def require_stated_values(whole: Known, fates: Fates, kept: Mask) -> None:
    """For further cases of a log: refuse the rewards and deadlines that `known_cases` would."""
    log, stated = whole.log, whole.setting.inputs.stated
    if inputs.DEADLINE in stated:
        _readable(log, stated[inputs.DEADLINE], "within")
    if inputs.REWARD in stated:
        _rewards(log, _readable(log, stated[inputs.REWARD], "reward").name, fates, kept)


def plain_cases(log: Log, task: Task) -> Known:
    """Finished cases that are in order already, for a task that needs only their activities."""
    assert not isinstance(task.reward, str)
    reader = Inputs(task, log.activities, (), {}, False, log.reading)
    return Known(log, bare_setting(reader, task.reward))


def _stated(log: Log, task: Task) -> dict[int, Column]:
    stated = {}
    if task.goal_when:
        texts, value = log.column(task.goal_when[0]), as_label(task.goal_when[1])
        labels = list(dict.fromkeys(map(as_label, distinct_values(texts)[0])))
        if value not in labels:
            hint = suggestion(value, labels)
            place = argument("goal_when", bare=True)
            raise BetimesError(f"{place}: no event has {texts.name} = {value!r}; {hint}")
        stated[inputs.VERDICT] = Column(texts.name, "category", values=(value,), sparse=True)
    if isinstance(task.reward, str):
        texts = log.column(task.reward)
        values = distinct_values(texts)[0]
        reading = max(
            NUMBERS, key=lambda each: sum(np.isfinite([number_in(x, each) for x in values]))
        )
        stated[inputs.REWARD] = _readable(log, Column(texts.name, "number", reading), "reward")
    if task.deadline:
        stated[inputs.DEADLINE] = _deadline_column(log, task.deadline)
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


def _rewards(log: Log, column: str, fates: Fates, kept: Mask) -> Floats:
    rewards = fates.reward
    for wrong, fault in ((np.isnan(rewards), "has no value"), (rewards < 0, "is negative")):
        if len(cases := np.flatnonzero(wrong & kept)):
            raise BetimesError(
                f"reward: the column {column!r} {fault} in {counted(len(cases), 'case')}, such as "
                f"{listed(log.cases.gather(cases[:3]))}; correct or remove those, or give a number"
            )
    return np.asarray(rewards[kept])
