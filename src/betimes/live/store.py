"""The state of `follow` in SQLite: cases, timers, the last `seq`, and undelivered decisions."""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from betimes.errors import BetimesError, within
from betimes.files.text import FilePath
from betimes.files.versions import Format

APPLICATION_ID = int.from_bytes(b"BTMS")

# A reader that dies takes with it what was still in the pipe, so this many decisions are kept
# after they are written, to be written again unless the run ends in order.
REPEATED_DECISIONS = 10_000

# A new file is made as version 1 and upgraded like any other, so there is one way to each version.
_SCHEMA = [
    # `history` is a JSON list of events, and null once the case has its decision or has arrived.
    "CREATE TABLE cases (id TEXT PRIMARY KEY, history TEXT, seen INTEGER NOT NULL) WITHOUT ROWID",
    # `lines` are JSON lines, and `total` counts the decisions up to and with them.
    "CREATE TABLE outbox (total INTEGER PRIMARY KEY, lines BLOB NOT NULL)",
    "CREATE TABLE progress (seq INTEGER)",
    "INSERT INTO progress VALUES (NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
]

# A case, its history, and when it falls due.
Row = tuple[str, str | None, float | None]


def _add_timers(database: sqlite3.Connection) -> sqlite3.Connection:
    """`clock` is the latest time of any event, and `plan` the fingerprint of the timers' plan."""
    database.execute("ALTER TABLE cases ADD COLUMN due REAL")
    database.execute("CREATE INDEX timers ON cases (due) WHERE due IS NOT NULL")
    database.execute("ALTER TABLE progress ADD COLUMN clock REAL")
    database.execute("ALTER TABLE progress ADD COLUMN plan TEXT NOT NULL DEFAULT ''")
    return database


STATE = Format[sqlite3.Connection]("state", {1: _add_timers})


class Store:
    """Holds the file's lock from opening to closing. Every commit is synced to disk."""

    def __init__(self, path: FilePath) -> None:
        self._path = path
        with self._reporting():
            self._db = sqlite3.connect(
                Path(path).absolute(), timeout=0.5, isolation_level=None, check_same_thread=False
            )
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        run = self._db.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        with self.transaction():
            if not run("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                for statement in _SCHEMA:
                    run(statement)
            if run("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise BetimesError(f"{self._path}: this database is not a state file of betimes")
            version = run("PRAGMA user_version").fetchone()[0]
            if version != STATE.version:
                with within(self._path):
                    STATE.upgraded(self._db, version)
                run(f"PRAGMA user_version = {STATE.version}")
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = FULL")
        run("PRAGMA cache_size = -8000")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._reporting():
            self._db.execute("BEGIN EXCLUSIVE")
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def last_seq(self) -> int | None:
        seq: int | None = self._db.execute("SELECT seq FROM progress").fetchone()[0]
        return seq

    def histories(self, cases: list[str]) -> list[tuple[str, str | None]]:
        query = "SELECT cases.id, history FROM json_each(?) CROSS JOIN cases ON cases.id = value"
        return self._db.execute(query, [json.dumps(cases, ensure_ascii=False)]).fetchall()

    def set_seq(self, seq: int | None) -> None:
        self._db.execute("UPDATE progress SET seq = ?", [seq])

    def write(
        self, cases: Iterable[Row], ended: Iterable[str], now: int, clock: float | None
    ) -> None:
        run, many = self._db.execute, self._db.executemany
        many("DELETE FROM cases WHERE id = ?", zip(ended))
        many(
            f"INSERT OR REPLACE INTO cases (id, history, due, seen) VALUES (?, ?, ?, {now:d})",
            cases,
        )
        if clock is not None:
            run("UPDATE progress SET clock = ?", [max(clock, self.clock())])

    def clock(self) -> float:
        clock = self._db.execute("SELECT clock FROM progress").fetchone()[0]
        return -math.inf if clock is None else float(clock)

    def fingerprint(self) -> str:
        return str(self._db.execute("SELECT plan FROM progress").fetchone()[0])

    def waiting(self) -> Iterator[tuple[str, str]]:
        return self._db.execute("SELECT id, history FROM cases WHERE history IS NOT NULL")

    def due(self, time: float) -> list[tuple[float, str]]:
        return self._db.execute("SELECT due, id FROM cases WHERE due <= ?", [time]).fetchall()

    def next_due(self) -> float | None:
        with self._reporting():
            query = "SELECT min(due) FROM cases WHERE due IS NOT NULL"
            due: float | None = self._db.execute(query).fetchone()[0]
        return due

    def set_timers(self, timers: list[tuple[float, str]], fingerprint: str) -> None:
        self._db.execute("UPDATE cases SET due = NULL WHERE due IS NOT NULL")
        self._db.executemany("UPDATE cases SET due = ? WHERE id = ?", timers)
        self._db.execute("UPDATE progress SET plan = ?", [fingerprint])

    def post(self, lines: bytes, count: int, delivered: bool) -> None:
        """Keep new decisions. If the earlier ones were `delivered`, the oldest of them may go."""
        total = self._db.execute("SELECT coalesce(max(total), 0) FROM outbox").fetchone()[0]
        self._db.execute("INSERT INTO outbox VALUES (?, ?)", [total + count, lines])
        if delivered:
            self._db.execute("DELETE FROM outbox WHERE total <= ?", [total - REPEATED_DECISIONS])

    def outbox(self) -> bytes:
        return b"".join(
            row[0] for row in self._db.execute("SELECT lines FROM outbox ORDER BY total")
        )

    def empty_outbox(self) -> None:
        self._db.execute("DELETE FROM outbox")

    def expire(self, before: float) -> None:
        self._db.execute("DELETE FROM cases WHERE seen < ? AND due IS NULL", [before])

    def close(self) -> None:
        with self._reporting():
            self._db.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            causes = {
                sqlite3.SQLITE_BUSY: "another process is using this state file",
                sqlite3.SQLITE_FULL: "the disk is full; make room and replay the input",
                sqlite3.SQLITE_IOERR: "it cannot be written (is the disk full?); replay the input",
                sqlite3.SQLITE_NOTADB: "this is not a state file of betimes",
            }
            cause = causes.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, str(error))
            raise BetimesError(f"{self._path}: {cause}") from None
