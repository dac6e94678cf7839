"""Stream the events of an XES file: by expat, or where a run of traces is plain, by a shortcut."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from betimes.errors import BetimesError, listed, warn
from betimes.files import limits
from betimes.files.ahead import ahead
from betimes.files.markup import Markup
from betimes.files.tables import as_names, plain
from betimes.logs.batches import Batch, Stream
from betimes.logs.options import LogOptions
from betimes.logs.plain_xes import CLOSE, read_plain


def xes_events(blocks: Iterator[bytes], options: LogOptions) -> Stream:
    reader = _Reader(options)
    detected = {"format": "XES", **reader.keys}
    return Stream(reader.read(blocks), detected, "event", case_ids=reader.case_ids)


class _Reader:
    def __init__(self, options: LogOptions) -> None:
        self.keys = {
            "case": (options.get("case") or "concept:name").removeprefix("case:"),
            "activity": options.get("activity") or "concept:name",
            "time": options.get("time") or "time:timestamp",
            "lifecycle": "lifecycle:transition",
        }
        self.case_ids: list[pl.Series] = []
        self._required = ["activity", *(role for role in ("case", "time") if options.get(role))]
        self._markup = Markup("log", self._start, self._end)
        self._traces = self._events = self._length = 0
        self._dated = ""
        self._found: set[str] = set()
        self._seen: dict[str, None] = {}
        self._trace: dict[str, str] | None = None
        self._event: dict[str, str] | None = None
        self._ids: list[str | None] = []
        self._rows: list[tuple[int, str | None, str | None, str | None]] = []

    def read(self, blocks: Iterator[bytes]) -> Iterator[Batch]:
        runs = ((run, dict(self.keys)) for run in _runs(blocks))
        for (run, keys), plain_run in ahead(lambda job: read_plain(*job), runs):
            if plain_run and keys == self.keys and self._between_traces():
                columns, ids, lines = plain_run
                # Expat's line numbers stay true, and it stays between two traces.
                self._markup.feed(b"\n" * lines + b"<plain></plain>")
                yield self._batch(columns.with_columns(pl.col("trace") + self._traces), ids)
            else:
                self._markup.feed(run)
                yield self._drain()
        self._markup.feed(b"", last=True)
        yield self._drain()
        if self._dated and "time" not in self._found and "time" not in self._required:
            warn(
                f"no event has {self.keys['time']!r}, so events keep the file's order; for the "
                f"attribute {self._dated!r}, give --time"
            )
        for role in self._required:
            if self._events and role not in self._found and self.keys[role] != "none":
                raise BetimesError(
                    f"nothing has the {role} attribute {self.keys[role]!r}; the attributes are "
                    f"{listed(self._seen, 60)}; choose with --{role}"
                )

    def _between_traces(self) -> bool:
        return self._markup.depth == 1 and self._markup.unsettled == len(CLOSE)

    def _drain(self) -> Batch:
        schema = {"trace": pl.UInt32(), **dict.fromkeys(list(self.keys)[1:], pl.String())}
        columns = pl.DataFrame(self._rows, schema, orient="row")
        ids = pl.Series(self._ids, dtype=pl.String)
        self._rows, self._ids = [], []
        return self._batch(columns, ids)

    def _batch(self, columns: pl.DataFrame, ids: pl.Series) -> Batch:
        self.case_ids.append(as_names(ids).rename("case"))
        for role, values in (("case", ids), *columns.to_dict().items()):
            if values.null_count() < len(values):
                self._found.add(role)
        rows = np.arange(1, columns.height + 1) + self._events
        self._traces += len(ids)
        self._events += columns.height
        trace, activity, time, lifecycle = columns
        return Batch(rows, trace, as_names(activity), time, lifecycle)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        depth = self._markup.depth
        if tag == "trace" and depth == 2:
            self._trace, self._length = {}, 0
        elif tag == "event" and depth == 3 and self._trace is not None:
            self._event = {}
        elif tag in ("trace", "event"):
            raise BetimesError(f"line {self._markup.line}: this <{tag}> is out of place")
        elif "value" in attributes:
            owner = self._event if depth == 4 else self._trace if depth == 3 else None
            if owner is not None:
                key = attributes.get("key", "")
                self._dated = key if tag == "date" and depth == 4 else self._dated
                owner.setdefault(key, attributes["value"])
                if key not in self._seen and len(self._seen) < 100:
                    self._seen[key] = None
                    self._respell(key)

    def _respell(self, key: str) -> None:
        """Follow a file that writes a key in other letter case."""
        for role, wanted in self.keys.items():
            if plain(key) == plain(wanted) and wanted not in self._seen:
                self.keys[role] = key

    def _end(self, tag: str) -> None:
        keys = self.keys
        if tag == "event" and self._event is not None:
            get, trace = self._event.get, self._traces + len(self._ids)
            self._rows.append(
                (trace, get(keys["activity"]), get(keys["time"]), get(keys["lifecycle"]))
            )
            self._event = None
            self._length += 1
            if self._length > limits.CASE_EVENTS:
                raise BetimesError(
                    f"line {self._markup.line}: a case is longer than the limit of "
                    f"{limits.CASE_EVENTS:,} events"
                )
        elif tag == "trace" and self._trace is not None:
            self._ids.append(self._trace.get(keys["case"]))
            self._trace = None


def _runs(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The stream cut after traces, where it can be. The first run ends with the first trace."""
    rest, is_first = b"", True
    for block in blocks:
        rest += block
        if is_first and (cut := rest.find(CLOSE) + len(CLOSE)) >= len(CLOSE):
            yield rest[:cut]
            rest, is_first = rest[cut:], False
        cut = rest.rfind(CLOSE) + len(CLOSE)
        cut = cut if cut >= len(CLOSE) else len(rest)
        yield rest[:cut]
        rest = rest[cut:]
    yield rest
