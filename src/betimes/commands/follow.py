"""`follow`: decide on the events of many cases as they come."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from copy import copy
from types import TracebackType
from typing import Any, Self

import msgspec

from betimes.base.errors import BetimesError, warn
from betimes.files.documents import Names, names
from betimes.files.text import FilePath
from betimes.live.event_store import UNNAMED
from betimes.live.expiry import Expiry
from betimes.live.messages import Sent, read_mapping
from betimes.live.reloader import PlanReloader
from betimes.live.store import Store
from betimes.logs.event import Event
from betimes.logs.values.scalars import spelt_time
from betimes.plans.sources import ProblemLike
from betimes.policies.interface import Needs


class Follower:
    """Takes events and returns the commit decisions that they make due. `follow` makes one.

    `skipped` counts the events whose `seq` was stored already. Threads may share it: their calls
    take turns.
    """

    def __init__(
        self, plan: ProblemLike, state: FilePath, expire: float | None, end: Names, wall_clock: bool
    ) -> None:
        self._watch = PlanReloader(plan, set(names(end, "end")), forgets=True)
        if wall_clock and not (self._watch.needs.clock and self._watch.needs.dated):
            raise BetimesError(
                "the wall clock needs a plan with a deadline, fitted on a log with dates"
            )
        self._wall_clock = wall_clock
        self._expiry, self._has_news = Expiry(expire), False
        self.skipped = 0
        self._turn = threading.RLock()
        self._store = Store(state)
        try:
            with self._store.transaction():
                self._undelivered = self._store.outbox()
                self._served = self._store.event_store.times()
        except BaseException:
            self._store.close()
            raise
        self._is_open = True

    def feed(
        self, events: Mapping[str, Any] | Iterable[Mapping[str, Any]] = ()
    ) -> list[dict[str, Any]]:
        """Store one event or several, all or none, and return the decisions that are now due.

        Each of the `events` has `case`, `node` or `activity`, and perhaps `seq`, `time` and
        attributes. One with only a `time` moves the clock. After a crash, the first call
        also returns the decisions that may not have been acted on.

        Raises BetimesError for a malformed event, or if the state cannot be written.
        """
        # A generator must not hold up other threads while it waits, and may reuse one dict.
        given = [events] if isinstance(events, Mapping) else list(map(copy, events))
        with self._turn:
            needs, checked = self._fresh_needs(), []
            for i, event in enumerate(given, 1):
                try:
                    checked.append(read_mapping(event, needs))
                except ValueError as error:
                    raise BetimesError(f"event {i}: {error}") from None
            return msgspec.json.Decoder().decode_lines(self._advance(checked, is_idle=True))

    @property
    def next_due(self) -> str | float | None:
        """When the first timer fires, if any is set. Nothing falls due before it but by an
        event.
        """
        with self._turn:
            due = self._store.next_due()
        return None if due is None else spelt_time(due, self._watch.needs.dated)

    def close(self) -> None:
        """End in order: the decisions returned so far count as delivered."""
        self._close(in_order=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._close(in_order=kind is None)

    def _close(self, in_order: bool) -> None:
        with self._turn:
            if not self._is_open:
                return
            self._is_open = False
            try:
                if in_order and not self._undelivered:
                    with self._store.transaction():
                        self._store.empty_outbox()
                        if self._has_news:
                            self._expiry.sweep(self._store, time.time(), at_once=True)
            finally:
                self._store.close()

    def _advance(self, events: list[Sent], is_idle: bool = False) -> bytes:
        """The decisions as JSON lines. They are on disk, with the events, before they return.

        The wall clock counts only if the input `is_idle`: a backlog may hold what stops a timer.
        """
        store, engine, now, lines = self._store, self._watch.engine, time.time(), b""
        if self._wall_clock:
            events = [
                (case, event._replace(time=event.time or now), seq) for case, event, seq in events
            ]
        clock: list[Sent] = [(None, Event("", now), None)] * (self._wall_clock and is_idle)
        with store.transaction():
            engine.adopt(store)
            self._expiry.sweep(store, now)
            fresh, seq = _unseen(events, stored := store.event_store.seq_of(UNNAMED))
            if fresh or clock:
                store.event_store.set_seqs({UNNAMED: seq})
                given = fresh + clock
                due = engine.apply(store, given, math.ceil(now))
                if self._served:
                    store.event_store.append(fresh)
                    store.event_store.number(
                        ((UNNAMED, given[cause][2]), each) for cause, each in due
                    )
                if due:
                    lines = msgspec.json.Encoder().encode_lines(each for _, each in due)
                    store.post(lines, len(due), delivered=not self._undelivered)
        # Until they are returned, since a warning may be raised as an error.
        self._undelivered += lines
        self._watch.note_doubts([event for case, event, _ in fresh if case is not None])
        if len(fresh) < len(events) and not self.skipped:
            warn(f"skipping events whose seq is not above the last one stored, {stored or seq}")
        self._has_news |= bool(fresh)
        self.skipped += len(events) - len(fresh)
        lines, self._undelivered = self._undelivered, b""
        return lines

    def _wait(self) -> float | None:
        """For how many seconds nothing falls due by the wall clock; None if nothing will."""
        due = self._store.next_due() if self._wall_clock else None
        return None if due is None else max(due - time.time(), 0.0)

    def _fresh_needs(self) -> Needs:
        """Take up a new plan, if there is one, and say what to read of an event."""
        self._watch.reload()
        if self._served:
            return self._watch.needs_with_times(self._served.plain)
        return self._watch.needs


def follow(
    plan: ProblemLike,
    *,
    state: FilePath,
    expire: float | None = None,
    end: Names = (),
    wall_clock: bool = False,
) -> Follower:
    """Run a plan on live events.

    - `plan`: if it is a path, a new file there is picked up as it appears.
    - `state`: the SQLite file that survives a restart.
    - `end`, `expire`: forget a case after these activities, or after so many seconds without an
      event.
    - `wall_clock`: fire timers not only by the events' times, but by the time of day at each
      `feed`.

    >>> with follow(example("docks.toml"), state="state.db") as live:
    ...     live.feed([{"case": "a", "node": "gate"}, {"case": "a", "node": "customs"}])
    [{'case': 'a', 'action': 'commit', 'step': 2}]

    Raises BetimesError if the state file is in use, damaged, or not one of ours.
    """
    return Follower(plan, state, expire, end, wall_clock)


def _unseen(events: list[Sent], last: int | None) -> tuple[list[Sent], int | None]:
    fresh = []
    for event in events:
        seq = event[2]
        if seq is not None:
            if last is not None and seq <= last:
                continue
            last = seq
        fresh.append(event)
    return fresh, last
