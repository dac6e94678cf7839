"""What each event says of its case's outcome, and what became of each case."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.paths import Paths
from betimes.learned.tasks.columns import Column
from betimes.learned.tasks.task import Task

if TYPE_CHECKING:
    from betimes.logs.log import Log

# An event's signal. After ENDS or SHUTS no commitment is possible, but the goal still is.
GOES_ON, ARRIVES, MISSES, ENDS, SHUTS = range(5)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What became of some cases, as far as their events show. Arrays have shape (cases,).

    `closing` is the first step that leaves no chance to commit, and `settling` the first that shows
    the outcome; both are 0 if there is none. `arrives` is whether the case reaches the goal, given
    that no event is missing. `deadline` (seconds) and `reward` are NaN where there is none.
    """

    closing: Ints
    settling: Ints
    arrives: Mask
    deadline: Floats
    reward: Floats

    def take(self, cases: Ints) -> "Outcomes":
        return Outcomes(*(each[cases] for each in vars(self).values()))

    def arrival_steps(self, paths: Paths) -> Ints:
        """The step at which each case reaches the goal, or 0. With `unless` it may be its last."""
        return np.where(self.arrives, np.where(self.settling > 0, self.settling, paths.sizes), 0)


def signal_of(task: Task, activity: str) -> int:
    if task.unless and not task.has_deadline and activity in set(task.end) - set(task.unless):
        return ARRIVES
    named = {ARRIVES: task.goals, MISSES: task.unless, ENDS: task.end, SHUTS: task.too_late}
    return next((signal for signal, some in named.items() if activity in some), GOES_ON)


def late_signal(task: Task) -> int:
    """The signal of any event after the deadline."""
    return ARRIVES if task.unless else MISSES


def signals_in(log: "Log", task: Task, goal: Column | None) -> Ints:
    """Each event's signal, before deadlines are weighed. `goal` is the column of `goal_when`."""
    signals = np.array([signal_of(task, each) for each in log.activities], np.int8)[log.paths.nodes]
    if goal:
        signals[goal.values_in(log) == 0] = ARRIVES
    return np.asarray(signals)


def outcomes_of(
    task: Task,
    paths: Paths,
    signals: Ints,
    times: Floats | None,
    rewards: Floats | None,
    deadlines: Floats | None,
) -> Outcomes:
    """From arrays of shape (events,). A case has its first reward and its first deadline."""
    deadline, stated_at = _first_values(paths, deadlines)
    if task.has_deadline and times is not None:
        if task.within is not None:
            stated_at = paths.offsets[:-1]
            deadline = times[stated_at] + task.within
        is_late = times > deadline.repeat(paths.sizes)
        is_late &= np.arange(len(times)) >= stated_at.repeat(paths.sizes)
        signals = np.where(is_late, np.int8(late_signal(task)), signals)
    settling = paths.first_step((signals == ARRIVES) | (signals == MISSES))
    settled = np.where(settling > 0, signals[paths.offsets[:-1] + settling - 1], GOES_ON)
    return Outcomes(
        closing=paths.first_step(signals != GOES_ON),
        settling=settling,
        arrives=settled != MISSES if task.unless else settled == ARRIVES,
        deadline=deadline,
        reward=_first_values(paths, rewards)[0],
    )


def _first_values(paths: Paths, values: Floats | None) -> tuple[Floats, Ints]:
    """Each case's first value that is not NaN, and the event that has it."""
    if values is None:
        return np.full(len(paths), np.nan), paths.offsets[:-1]
    event = paths.offsets[:-1] + np.maximum(paths.first_step(~np.isnan(values)), 1) - 1
    return values[event], event
