"""`follow`: decide on the events of many cases as they come."""

import math
import os
import time
from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import Annotated, Any, Self

import msgspec

from betimes.errors import BetimesError, warn
from betimes.files.documents import Names, names, number
from betimes.files.text import FilePath
from betimes.live.store import Store
from betimes.logs.event import Event
from betimes.plans.plan import ProblemLike, policy_of
from betimes.plans.policy import ARRIVED, COMMIT, WAIT, Position, walk

# A case, a node, and a seq or None.
Sent = tuple[str, str, int | None]

_REMEMBERED_HISTORIES = 20_000
_REMEMBERED_LENGTH = 500
_LONG_CASE = 1000
_REMEMBERED_LONG_CASES = 50
_NAMED_STRANGERS = 20


class Message(msgspec.Struct, gc=False):
    """An event as it is sent. Other fields are ignored."""

    case: str | int
    node: str | int | None = None
    activity: str | int | None = None
    seq: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None = None

    def event(self) -> Sent:
        node = self.activity if self.node is None else self.node
        if node is None or (self.activity is not None and self.activity != node):
            raise ValueError("it needs one of 'node' and 'activity'")
        case, node = str(self.case).strip(), str(node).strip()
        if not case or not node or "\0" in case:
            raise ValueError("its case or node is not a name")
        return case, node, self.seq


DECODER = msgspec.json.Decoder(Message, strict=False)


class Follower:
    """Takes events and returns the commit decisions that they make due. `follow` makes one.

    `skipped` counts the events whose `seq` was stored already.
    """

    def __init__(
        self, plan: ProblemLike, state: FilePath, expire: float | None, end: Names
    ) -> None:
        self._plan, self._stamp = plan, _stamp(plan)
        self._policy = policy_of(plan)
        self._expire = None if expire is None else number(expire, "expire")
        self._end = set(names(end, "end"))
        self._positions: dict[str, Position] = {}
        self._strangers: set[str] = set()
        self._long: dict[str, Position] = {}
        # Time spent down is not idle time: the events that were missed may be yet to come.
        self._next_sweep, self._has_news = time.time() + (self._expire or 0), False
        self.skipped = 0
        self._store = Store(state)
        with self._store.transaction():
            self._undelivered = self._store.outbox()
        self._is_open = True

    def feed(
        self, events: Mapping[str, Any] | Iterable[Mapping[str, Any]] = ()
    ) -> list[dict[str, Any]]:
        """Store one event or several, all or none, and return the decisions that are now due.

        Each of the `events` has `case`, `node` or `activity`, and perhaps `seq`. After a crash, the
        first call also returns the decisions that may not have been acted on.

        Raises BetimesError for a malformed event, or if the state cannot be written.
        """
        checked = []
        for i, event in enumerate([events] if isinstance(events, Mapping) else events, 1):
            try:
                if not isinstance(event, Mapping):
                    raise ValueError(f"expected a dict, got {type(event).__name__}")
                given = {key: event[key] for key in Message.__struct_fields__ if key in event}
                line = msgspec.json.encode(given, enc_hook=lambda value: value.item())
                checked.append(DECODER.decode(line).event())
            except (ValueError, AttributeError) as error:
                raise BetimesError(f"event {i}: {error}") from None
        return msgspec.json.Decoder().decode_lines(self._advance(checked))

    def close(self) -> None:
        """End in order: the decisions returned so far count as delivered."""
        self._close(in_order=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._close(in_order=kind is None)

    def _close(self, in_order: bool) -> None:
        if self._is_open:
            self._is_open = False
            try:
                if in_order and not self._undelivered:
                    with self._store.transaction():
                        self._store.empty_outbox()
                        if self._expire is not None and self._has_news:
                            self._store.expire(time.time() - self._expire)
            finally:
                self._store.close()

    def _advance(self, events: list[Sent]) -> bytes:
        """The decisions as JSON lines. They are on disk, with the events, before they return."""
        self._reload()
        store, now, lines = self._store, time.time(), b""
        with store.transaction():
            if self._expire is not None and now >= self._next_sweep:
                store.expire(now - self._expire)
                self._next_sweep = now + min(self._expire / 4, 3600)
            fresh, seq = _unseen(events, stored := store.last_seq())
            if fresh:
                cases, ended, decisions = self._apply(fresh)
                store.write(cases, ended, seq, math.ceil(now))
                if decisions:
                    lines = msgspec.json.Encoder().encode_lines(decisions)
                    store.post(lines, len(decisions), delivered=not self._undelivered)
        self._note_strangers(fresh)
        if len(fresh) < len(events) and not self.skipped:
            warn(f"skipping events whose seq is not above the last one stored, {stored or seq}")
        self._has_news |= bool(fresh)
        self.skipped += len(events) - len(fresh)
        lines, self._undelivered = self._undelivered + lines, b""
        return lines

    def _apply(
        self, events: list[Sent]
    ) -> tuple[list[tuple[str, str | None]], set[str], list[dict[str, Any]]]:
        advance, start, end = self._policy.advance, self._policy.start, self._end
        # Each case's position, stored history and new nodes; None once it is settled.
        cases: dict[str, list[Any] | None] = {}
        for case, history in self._store.histories(sorted({event[0] for event in events})):
            cases[case] = None if history is None else [self._position(history), history]
        ended, decisions = set(), []
        for case, node, _ in events:
            entry = cases.get(case, ())
            if entry is not None:
                if not entry:
                    entry = cases[case] = [start, ""]
                # A new plan may have wanted to commit earlier, but at the goal it is too late.
                event = Event(node)
                is_late = entry[0].action == COMMIT and advance(start, event).action == ARRIVED
                position = entry[0] = advance(start if is_late else entry[0], event)
                entry.append(node)
                if position.action != WAIT:
                    cases[case] = None
                    if position.action == COMMIT:
                        decisions.append({"case": case, "action": COMMIT, "step": position.step})
            if node in end:
                del cases[case]
                ended.add(case)
        return [(case, self._stored(cases[case])) for case in sorted(cases)], ended, decisions

    def _note_strangers(self, events: list[Sent]) -> None:
        """A misspelt name would otherwise only ever show as a case that waits."""
        known = self._policy.activities
        new = {event[1] for event in events if event[1] not in known} - self._strangers - self._end
        for node in sorted(new)[: _NAMED_STRANGERS - len(self._strangers)]:
            self._strangers.add(node)
            warn(f"the plan does not know {node[:80]!r}")

    def _position(self, history: str) -> Position:
        position = self._positions.get(history) or self._long.pop(history, None)
        if position is None:
            position = walk(self._policy, map(Event, msgspec.json.decode(history)))
            if len(self._positions) >= _REMEMBERED_HISTORIES:
                self._positions.clear()
            if len(history) <= _REMEMBERED_LENGTH:
                self._positions[history] = position
        return position

    def _stored(self, entry: list[Any] | None) -> str | None:
        if entry is None:
            return None
        added = msgspec.json.encode(entry[2:]).decode()
        history = f"{entry[1][:-1]},{added[1:]}" if entry[1] else added
        if entry[0].step > _LONG_CASE:
            if len(self._long) >= _REMEMBERED_LONG_CASES:
                del self._long[next(iter(self._long))]
            self._long[history] = entry[0]
        return history

    def _reload(self) -> None:
        if (stamp := _stamp(self._plan)) != self._stamp:
            self._stamp = stamp
            try:
                self._policy = policy_of(self._plan)
                self._positions.clear()
                self._long.clear()
            except BetimesError as error:
                warn(f"{error}; going on with the plan as it was")


def follow(
    plan: ProblemLike, *, state: FilePath, expire: float | None = None, end: Names = ()
) -> Follower:
    """Run `plan` on live events, keeping its `state` in an SQLite file.

    If `plan` is a path, a new file there is picked up as it appears. A case is forgotten after an
    `end` activity, or after `expire` seconds without an event.

    >>> with follow(example("docks.toml"), state="state.db") as live:
    ...     live.feed([{"case": "a", "node": "gate"}, {"case": "a", "node": "customs"}])
    [{'case': 'a', 'action': 'commit', 'step': 2}]

    Raises BetimesError if the state file is in use, or is not one of ours.
    """
    return Follower(plan, state, expire, end)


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


def _stamp(plan: ProblemLike) -> tuple[int, int, int] | None:
    if not isinstance(plan, str | os.PathLike):
        return None
    try:
        status = os.stat(plan)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
