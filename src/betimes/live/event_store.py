"""The event store of a served state: every event, the numbered decisions, and staff's marks.

The engine keeps only the cases that wait, but a worklist needs the others too. Events are appended
to a journal, which is cheap, and are sorted into each case's trail before anything reads them.
"""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import msgspec

from betimes.base.errors import BetimesError
from betimes.live.format import as_stored, decode_events, in_time_order
from betimes.live.messages import UNNAMED, Sent
from betimes.logs.event import Event

_FOLDED_BYTES = 2**20
_JOURNAL = msgspec.json.Decoder(list[tuple[str | None, msgspec.Raw, int | None]])

# A case, and its events as JSON with commas between them.
Trail = tuple[str, str]
# The producer and the `seq` of the event that made a decision due.
Cause = tuple[str, int | None]


class ClockState(NamedTuple):
    """When the state was first served, the `latest` time that was sent, and whether times are
    `plain` numbers. The last two are None until an event has told.
    """

    since: float
    latest: float | None
    plain: bool | None


def add_event_store(database: sqlite3.Connection) -> sqlite3.Connection:
    """`serving` has no row until the state is served, and until then the rest stay empty."""
    for statement in (
        "CREATE TABLE serving (since REAL NOT NULL, latest REAL, plain INTEGER)",
        "CREATE TABLE deferred (id INTEGER PRIMARY KEY, changes BLOB NOT NULL)",
        "CREATE TABLE journal (id INTEGER PRIMARY KEY, events BLOB NOT NULL)",
        # `events` is null for a case whose beginning is not known.
        "CREATE TABLE trails (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, events TEXT)",
        "CREATE TABLE decisions (id INTEGER PRIMARY KEY, about TEXT NOT NULL, "
        "producer TEXT NOT NULL, seq INTEGER, body BLOB NOT NULL)",
        "CREATE INDEX decisions_by_case ON decisions (about)",
        "CREATE INDEX decisions_by_cause ON decisions (producer, seq) WHERE seq IS NOT NULL",
        "CREATE TABLE producers (name TEXT PRIMARY KEY, seq INTEGER NOT NULL) WITHOUT ROWID",
        "CREATE TABLE marks (id TEXT NOT NULL UNIQUE, mark TEXT NOT NULL, time REAL NOT NULL)",
    ):
        database.execute(statement)
    return database


class EventStore:
    """The tables of a served state. They are used only within a `Store`'s transactions."""

    def __init__(self, database: sqlite3.Connection, damaged: Callable[[str], BetimesError]):
        self._run, self._many, self._damaged = database.execute, database.executemany, damaged

    def times(self) -> ClockState | None:
        """None if the state has never been served."""
        row = self._run("SELECT since, latest, plain FROM serving").fetchone()
        try:
            return msgspec.convert(row, ClockState | None, strict=False)
        except msgspec.ValidationError:
            raise self._damaged("its clock cannot be read") from None

    def begin(self, now: float, undelivered: bytes) -> None:
        """Take over what `follow` has kept: the waiting cases, and its last decisions."""
        self._run("INSERT INTO serving SELECT ?, clock, NULL FROM progress", [now])
        self._run(
            "INSERT INTO trails (id, events) "
            "SELECT id, substr(history, 2, length(history) - 2) FROM cases"
        )
        decisions = msgspec.json.Decoder().decode_lines(undelivered)
        self.number(((UNNAMED, None), decision) for decision in decisions)

    def set_times(self, times: ClockState) -> None:
        self._run("UPDATE serving SET since = ?, latest = ?, plain = ?", times)

    def append(self, events: list[Sent]) -> None:
        if events:
            encoded = msgspec.json.encode([(case, as_stored(x), seq) for case, x, seq, _ in events])
            self._run("INSERT INTO journal (events) VALUES (?)", [encoded])
        if times := [event.time for _, event, _, _ in events if event.time is not None]:
            query = "UPDATE serving SET latest = :time WHERE latest IS NULL OR latest < :time"
            self._run(query, {"time": max(times)})

    def fold_some(self) -> bool:
        """Move the oldest part of the journal into the trails. False if there was none."""
        added, size, last = defaultdict[str, list[msgspec.Raw]](list), 0, None
        for number, encoded in self._run("SELECT id, events FROM journal ORDER BY id"):
            try:
                for case, event, _ in _JOURNAL.decode(encoded):
                    if case is not None:
                        added[case].append(event)
            except (TypeError, msgspec.DecodeError):
                raise self._damaged("its latest events cannot be read") from None
            size, last = size + len(encoded), number
            if size > _FOLDED_BYTES:
                break
        if last is None:
            return False
        self.extend((case, b",".join(events).decode()) for case, events in added.items())
        self._run("DELETE FROM journal WHERE id <= ?", [last])
        return True

    def fold(self) -> None:
        while self.fold_some():
            pass

    def extend(self, trails: Iterable[tuple[str, str | None]]) -> None:
        self._many(
            "INSERT INTO trails (id, events) VALUES (?, ?) "
            "ON CONFLICT (id) DO UPDATE SET events = events || ',' || excluded.events",
            trails,
        )

    def trails(self) -> list[Trail]:
        """In the order in which the cases first came."""
        self.fold()
        query = "SELECT id, events FROM trails WHERE events IS NOT NULL ORDER BY number"
        return self._run(query).fetchall()

    def known(self, cases: list[str]) -> set[str]:
        """Those that have a trail, or that had a decision before they expired."""
        self.fold()
        query = (
            "SELECT value FROM json_each(?) WHERE value IN (SELECT id FROM trails) "
            "OR value IN (SELECT about FROM decisions)"
        )
        return {case for (case,) in self._run(query, [json.dumps(cases, ensure_ascii=False)])}

    def events(self, case: str) -> list[Event] | None:
        """None for an unknown case, and none for one whose beginning is not known."""
        self.fold()
        row = self._run("SELECT events FROM trails WHERE id = ?", [case]).fetchone()
        return row and ([] if row[0] is None else self.read((case, row[0])))

    def read(self, trail: Trail) -> list[Event]:
        """In time order. This does not touch the file, so any thread may call it."""
        try:
            return in_time_order(decode_events(f"[{trail[1]}]"))
        except msgspec.DecodeError:
            raise self._damaged(f"the events of case {trail[0][:80]!r} cannot be read") from None

    def restore_times(self) -> None:
        """Give waiting cases the times that an earlier plan had no use for, and did not store."""
        self.fold()
        self._run(
            "UPDATE cases SET history = coalesce("
            "(SELECT '[' || events || ']' FROM trails WHERE trails.id = cases.id), history) "
            "WHERE history LIKE '[\"%'"
        )

    def expire(self) -> None:
        """Forget the cases that the engine has forgotten. Their decisions stay."""
        self.fold()
        for table in ("trails", "marks"):
            self._run(f"DELETE FROM {table} WHERE id NOT IN (SELECT id FROM cases)")

    def number(self, decisions: Iterable[tuple[Cause, dict[str, Any]]]) -> list[bytes]:
        """Store the decisions, and return each as JSON with its id."""
        rows = [
            (number, decision["case"], *cause, msgspec.json.encode({"id": number, **decision}))
            for number, (cause, decision) in enumerate(decisions, self.last_decision() + 1)
        ]
        self._many("INSERT INTO decisions VALUES (?, ?, ?, ?, ?)", rows)
        return [row[-1] for row in rows]

    def last_decision(self) -> int:
        return int(self._run("SELECT coalesce(max(id), 0) FROM decisions").fetchone()[0])

    def decisions_after(self, after: int, most: int) -> list[bytes]:
        query = "SELECT body FROM decisions WHERE id > ? ORDER BY id LIMIT ?"
        return [body for (body,) in self._run(query, [after, most])]

    def decision_about(self, case: str) -> bytes | None:
        query = "SELECT body FROM decisions WHERE about = ? ORDER BY id DESC LIMIT 1"
        return next((body for (body,) in self._run(query, [case])), None)

    def decisions_caused_by(self, causes: Iterable[Cause]) -> list[bytes]:
        query = "SELECT id, body FROM decisions WHERE producer = ? AND seq = ?"
        return [body for _, body in sorted({x for each in causes for x in self._run(query, each)})]

    def seq_of(self, producer: str) -> int | None:
        if producer == UNNAMED:
            found = self._run("SELECT seq FROM progress")
        else:
            found = self._run("SELECT seq FROM producers WHERE name = ?", [producer])
        seq = next((seq for (seq,) in found), None)
        if not isinstance(seq, int | None):
            raise self._damaged(f"the seq of producer {producer[:80]!r} cannot be read")
        return seq

    def set_seqs(self, seqs: Mapping[str, int | None]) -> None:
        for producer, seq in seqs.items():
            if seq is None:
                continue
            if producer == UNNAMED:
                self._run("UPDATE progress SET seq = ?", [seq])
            else:
                self._run("INSERT OR REPLACE INTO producers VALUES (?, ?)", [producer, seq])

    def producers(self, most: int) -> list[tuple[str, int]]:
        return self._run("SELECT name, seq FROM producers ORDER BY name LIMIT ?", [most]).fetchall()

    def marks(self) -> list[tuple[str, str, float]]:
        """Each case, its mark and the time of that, the latest first."""
        return self._run("SELECT id, mark, time FROM marks ORDER BY rowid DESC").fetchall()

    def set_mark(self, case: str, mark: str | None, now: float) -> None:
        self._run("DELETE FROM marks WHERE id = ?", [case])
        if mark is not None:
            self._run("INSERT INTO marks VALUES (?, ?, ?)", [case, mark, now])
