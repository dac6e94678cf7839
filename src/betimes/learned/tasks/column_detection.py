"""Find how a log spells the goal, the reward and the deadline that a task names."""

from dataclasses import replace

import numpy as np

from betimes.base.errors import BetimesError, argument, suggestion, warn
from betimes.base.words import counted
from betimes.learned.tasks.columns import Column, TaskColumns, warn_of_moving_deadlines
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.logs.values.kinds import converted, describe, distinct_values
from betimes.logs.values.scalars import DAY, NUMBERS, as_label, number_in


def task_columns(log: Log, task: Task) -> TaskColumns:
    stated = {}
    if task.goal_when:
        texts, value = log.column(task.goal_when[0]), as_label(task.goal_when[1])
        labels = list(dict.fromkeys(map(as_label, distinct_values(texts)[0])))
        if value not in labels:
            hint = suggestion(value, labels)
            place = argument("goal_when", bare=True)
            raise BetimesError(f"{place}: no event has {texts.name} = {value!r}; {hint}")
        stated["goal"] = Column(texts.name, "category", values=(value,), sparse=True)
    if isinstance(task.reward, str):
        stated["reward"] = amount_column(log, task.reward, "reward")
    if task.deadline:
        stated["deadline"] = _deadline_column(log, task.deadline)
    return stated


def amount_column(log: Log, name: str, place: str) -> Column:
    texts = log.column(name)
    values = distinct_values(texts)[0]
    reading = max(NUMBERS, key=lambda each: sum(np.isfinite([number_in(x, each) for x in values])))
    return readable(log, Column(texts.name, "number", reading), place)


def _deadline_column(log: Log, name: str) -> Column:
    texts = log.column(name)
    found = describe(texts, log.case_of)
    # Where the log's own dates are day first or month first, so are those of its other columns.
    is_own = not log.dated or found.kind != "time" or log.reading != "year-first"
    column = Column(texts.name, "time", log.reading if is_own else found.reading or log.reading)
    if found.kind == "time" and np.isnan(column.many(distinct_values(texts)[0])).any():
        column = replace(column, reading=found.reading or log.reading)
    times = converted(texts, readable(log, column, "within").many)
    warn_of_moving_deadlines(log, texts.name, times)
    if log.dated and not np.nansum(times % DAY) and np.nansum(log.times_for("") % 3600):
        warn(f"{texts.name!r} has no time of day, so each deadline is the end of its day (UTC)")
        return replace(column, shift=DAY - 1)
    return column


def readable(log: Log, column: Column, place: str) -> Column:
    """The column, once each of its values has been found to be of its kind."""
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
