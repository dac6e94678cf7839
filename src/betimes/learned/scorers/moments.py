"""The moments at which a scored plan decides: each event, and with a deadline each tick of a clock.

The clock ticks when set `leads` are left. Events at the very time of a tick come before it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, owners, spans
from betimes.base.paths import Paths
from betimes.learned.scorers import encoder, features
from betimes.learned.scorers.encoder import Encoder
from betimes.learned.scorers.features import BARE, Features
from betimes.logs.values.scalars import UNITS

MOMENTS_AT_A_TIME = 100_000
STATES_AT_A_TIME = 4000


@dataclass(frozen=True, eq=False)
class Moments:
    """Those of several cases, each case's in order. A moment has the memory of its last `event`.

    `ticks` counts the ticks before it, and `stake` is what an arrival would pay. `cost` is infinite
    where committing is not possible.
    """

    case: Ints
    event: Ints
    step: Ints
    activity: Ints
    time: Floats
    is_tick: Mask
    ticks: Ints
    deadline: Floats
    stake: Floats
    cost: Floats

    def __len__(self) -> int:
        return len(self.case)

    def take(self, index: Ints | Mask) -> "Moments":
        return Moments(*(getattr(self, field.name)[index] for field in fields(self)))

    def first(self, marked: Mask, cases: int) -> Ints:
        """For each case its first marked moment, or -1."""
        found = np.full(cases, len(self))
        np.minimum.at(found, self.case[marked], np.flatnonzero(marked))
        return np.where(found < len(self), found, -1)

    def last(self, marked: Mask, cases: int) -> Ints:
        found = np.full(cases, -1)
        np.maximum.at(found, self.case[marked], np.flatnonzero(marked))
        return found


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What became of some cases, as far as they are known.

    For each case, `closing` is the first event that leaves no more chance to commit, or -1, and
    `settling` the first that shows its outcome, or -1. It `arrives` if it reaches the goal, given
    that its log is whole. Its `deadline` and recorded `reward` are NaN if it has none.
    """

    closing: Ints
    settling: Ints
    arrives: Mask
    deadline: Floats
    reward: Floats

    @staticmethod
    def joined(parts: Iterable[tuple[int, "Outcomes"]]) -> "Outcomes":
        """Each part comes with the number of its first event."""
        moved = (
            (
                *(np.where(x < 0, x, x + start) for x in (each.closing, each.settling)),
                each.arrives,
                each.deadline,
                each.reward,
            )
            for start, each in parts
        )
        return Outcomes(*map(np.concatenate, zip(*moved, strict=True)))

    def settling_steps(self, paths: Paths) -> Ints:
        return np.where(self.settling < 0, 0, self.settling - paths.offsets[:-1] + 1)

    def arrival_steps(self, paths: Paths) -> Ints:
        """The step at which each case reaches the goal, or 0. With `unless` it may be its last."""
        step = np.where(self.settling < 0, paths.sizes, self.settling_steps(paths))
        return np.where(self.arrives, step, 0)


@dataclass(frozen=True, eq=False)
class Course(Outcomes):
    """With the `moments` on the way, and the opening of the `state` at each event."""

    state: Floats
    moments: Moments

    @property
    def closes(self) -> Floats:
        """The time from which on no commitment is possible; infinite if none is known yet."""
        at_event = np.where(self.closing < 0, np.inf, self.state[self.closing, features.LATEST])
        return np.fmin(at_event, self.deadline)


@dataclass(frozen=True, eq=False)
class Featuriser:
    """All that turns events into moments and features, before anything is learned of their scores.

    `ticks` are leads in seconds, longest first. Without a deadline, `leads` has each activity's. A
    case whose reward has not been recorded yet has the `usual_reward`.
    """

    encoder: Encoder
    features: Features
    ticks: tuple[float, ...]
    leads: dict[str, float] | None
    usual_reward: float

    def parts(self, paths: Paths) -> list[Ints]:
        """Runs of cases with few enough moments to be held at once."""
        return paths.chunks(MOMENTS_AT_A_TIME // (1 + len(self.ticks) // 4))

    def fates(self, rows: Floats, paths: Paths) -> tuple[Outcomes, Floats]:
        """Of the cases whose events are `rows`, with the opening of the memory at each event."""
        state = BARE.accumulate(rows, _begins(paths), BARE.blank)
        signals, last = self.signals(rows, state), state[paths.offsets[1:] - 1]
        closing, settling = (
            np.where(step > 0, paths.offsets[:-1] + step - 1, -1)
            for step in map(paths.first_step, (signals != encoder.GOES_ON, _settles(signals)))
        )
        settled = np.where(settling < 0, encoder.GOES_ON, signals[settling])
        arrives = (
            settled != encoder.MISSES if self.encoder.task.unless else settled == encoder.ARRIVES
        )
        deadline, reward = self.deadlines(last).copy(), last[:, features.REWARD].copy()
        return Outcomes(closing, settling, arrives, deadline, reward), state

    def course(self, rows: Floats, paths: Paths, until: float) -> Course:
        """The moments of the cases whose events are `rows`, with the clock run to `until`."""
        case_of, last = owners(paths.offsets), paths.offsets[1:] - 1
        fates, state = self.fates(rows, paths)
        events = np.flatnonzero(
            np.arange(len(rows)) < np.where(fates.closing < 0, last + 1, fates.closing)[case_of]
        )
        following = np.append(state[1:, features.LATEST], np.nan)
        following[last] = np.nextafter(until, np.inf)
        moments = self.moments(state, events, following[events], case_of[events])
        return Course(**vars(fates), state=state, moments=moments)

    def features_at(self, rows: Floats, paths: Paths, moments: Moments) -> Floats:
        """The features of some moments, in order, of the cases whose events are `rows`."""
        table, begins = (
            np.empty((len(moments), len(self.features.each)), np.float32),
            _begins(paths),
        )
        for cases in paths.chunks(STATES_AT_A_TIME // (1 + len(self.ticks) // 4)):
            start, end = paths.offsets[[cases[0], cases[-1] + 1]]
            own = slice(*np.searchsorted(moments.event, [start, end]))
            state = self.features.accumulate(
                rows[start:end], begins[start:end], self.features.blank
            )
            table[own] = self.features.at(
                state[moments.event[own] - start], moments.time[own], moments.deadline[own]
            )
        return np.asarray(table)

    def signals(self, rows: Floats, state: Floats) -> Ints:
        """What each event says of its case, once the deadline and the kind of goal are weighed."""
        task, signal = self.encoder.task, rows[:, encoder.SIGNAL].astype(np.int64)
        if task.unless and not task.has_deadline:
            signal[signal == encoder.ENDS] = encoder.ARRIVES
        is_late = state[:, features.LATEST] > self.deadlines(state)
        return np.where(is_late, encoder.ARRIVES if task.unless else encoder.MISSES, signal)

    def stakes(self, reward: Floats) -> Floats:
        reward = np.where(np.isnan(reward), self.usual_reward, np.maximum(reward, 0))
        return self.encoder.task.effect * reward

    def deadlines(self, state: Floats) -> Floats:
        within = self.encoder.task.within
        return (
            state[:, features.DEADLINE] if within is None else state[:, features.STARTED] + within
        )

    def moments(self, state: Floats, events: Ints, following: Floats, case: Ints) -> Moments:
        """Each of the `events`, and after it the ticks that come before the time `following`."""
        opening = state[:, : features.DEADLINE + 1].take(events, axis=0)
        time, deadline = opening[:, features.LATEST], self.deadlines(opening)
        passed = self._ticks_before(time, deadline)
        sizes = 1 + np.maximum(self._ticks_before(following, deadline) - passed, 0)
        own = np.repeat(np.arange(len(events)), sizes)
        is_tick = np.ones(len(own), bool)
        is_tick[offsets_of(sizes)[:-1]] = False
        ticks = spans(passed - 1, sizes) + ~is_tick
        time, deadline = time[own], deadline[own]
        time[is_tick] = deadline[is_tick] - np.array(self.ticks)[ticks[is_tick]]
        step, activity = (
            opening[own, i].astype(np.int32) for i in (features.STEP, features.ACTIVITY)
        )
        stake = self.stakes(opening[:, features.REWARD])[own]
        cost = self.cost(activity, step, deadline - time)
        where = case[own], events[own], step, activity
        return Moments(*where, time, is_tick, ticks, deadline, stake, cost)

    def cost(self, activity: Ints, step: Ints, time_left: Floats) -> Floats:
        task, lead = self.encoder.task, self._activity_leads[activity]
        if task.has_deadline:
            lead = np.where(lead < np.inf, time_left / UNITS[task.unit or "seconds"], np.inf)
        return task.cost.at(lead, step)

    @cached_property
    def _activity_leads(self) -> Floats:
        """Infinite where committing is ruled out. The last is that of an unknown activity."""
        only_at, names = self.encoder.task.only_at, (*self.encoder.activities, "")
        leads = dict.fromkeys(names, 1.0) if self.leads is None else self.leads
        allowed = set(only_at or names)
        return np.array([leads.get(each, np.inf) if each in allowed else np.inf for each in names])

    def _ticks_before(self, time: Floats, deadline: Floats) -> Ints:
        count = np.zeros(len(time), np.int64)
        for start in range(0, len(time), 50_000):
            some = slice(start, start + 50_000)
            count[some] = (deadline[some, None] - np.array(self.ticks) < time[some, None]).sum(
                axis=1
            )
        return count


def _begins(paths: Paths) -> Mask:
    begins = np.zeros(len(paths.nodes), bool)
    begins[paths.offsets[:-1]] = True
    return begins


def _settles(signals: Ints) -> Mask:
    return np.isin(signals, (encoder.ARRIVES, encoder.MISSES))
