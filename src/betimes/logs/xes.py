"""Stream the events of an XES file.

Expat reads anything. Runs of traces in the plain layout that nearly every tool writes take a
shortcut through Polars, several times faster. A regular expression first proves the run
well-formed and flat, so that both ways give the same events.
"""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from betimes.errors import BetimesError, listed
from betimes.files import limits
from betimes.files.markup import Markup
from betimes.files.tables import as_names, plain
from betimes.logs.events import Batch, Events
from betimes.logs.options import LogOptions

_CLOSE = b"</trace>"
_ESCAPES = {"&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'", "&amp;": "&"}
_SPACE = r"[ \t\n]*"
_VALUE = r'(?:[^"<&\x00-\x1f\x{FFFE}\x{FFFF}]|&(?:lt|gt|quot|apos|amp);)*'
_FLAT = (
    rf'(?:{_SPACE}<(?:string|date|int|float|boolean|id) key="[^"<&\x00-\x1f]*" value="{_VALUE}"'
    rf" ?/>)*{_SPACE}"
)
_PLAIN_TRACES = rf"\A(?:{_SPACE}<trace>{_FLAT}(?:<event>{_FLAT}</event>{_SPACE})*</trace>)+\z"


def xes_events(blocks: Iterator[bytes], options: LogOptions) -> Events:
    reader = _Reader(options)
    detected = {"format": "XES", **reader.keys}
    return Events(reader.read(blocks), detected, "event", case_ids=reader.case_ids)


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
        self._found: set[str] = set()
        self._seen: dict[str, None] = {}
        self._trace: dict[str, str] | None = None
        self._event: dict[str, str] | None = None
        self._ids: list[str | None] = []
        self._rows: list[tuple[int, str | None, str | None, str | None]] = []

    def read(self, blocks: Iterator[bytes]) -> Iterator[Batch]:
        rest = b""
        for block in blocks:
            rest += block
            if not self._between_traces() and _CLOSE in rest:
                cut = rest.index(_CLOSE) + len(_CLOSE)
                self._markup.feed(rest[:cut])
                rest = rest[cut:]
                yield self._drain()
            cut = rest.rfind(_CLOSE) + len(_CLOSE) if _CLOSE in rest else len(rest)
            run, rest = rest[:cut], rest[cut:]
            batch = self._shortcut(run) if self._between_traces() else None
            if batch is None:
                self._markup.feed(run)
                yield self._drain()
            else:
                # Expat's line numbers stay true, and it stays between two traces.
                self._markup.feed(b"\n" * run.count(b"\n") + b"<plain></plain>")
                yield batch
        self._markup.feed(rest, last=True)
        yield self._drain()
        for role in self._required:
            if self._events and role not in self._found and self.keys[role] != "none":
                raise BetimesError(
                    f"nothing has the {role} attribute {self.keys[role]!r}; the attributes are "
                    f"{listed(self._seen, 60)}; choose with --{role}"
                )

    def _between_traces(self) -> bool:
        return self._markup.depth == 1 and self._markup.unsettled == len(_CLOSE)

    def _shortcut(self, run: bytes) -> Batch | None:
        text = pl.Series([run.decode()])
        if not text.str.contains(_PLAIN_TRACES)[0]:
            return None
        if any(escape in key for key in self.keys.values() for escape in '&"<>'):
            return None
        # Cut at events, a piece holds one event and then the heads of any traces that follow.
        pieces = text.str.split("<event>").explode(empty_as_null=False)
        heads = text.str.extract_all(f"<trace>{_FLAT}").explode(empty_as_null=False)
        piece = pl.first()
        event = piece.slice(1).str.split_exact("</event>", 1).struct[0]
        columns = (
            pl.LazyFrame([pieces])
            .select(
                trace=piece.str.count_matches("<trace>", literal=True).cum_sum().head(pl.len() - 1),
                event=event,
            )
            .select(
                pl.col("trace") + (self._traces - 1),
                *(
                    _attribute(pl.col("event"), self.keys[role], b"&" in run).alias(role)
                    for role in ("activity", "time", "lifecycle")
                ),
            )
            .collect()
        )
        ids = heads.to_frame().select(_attribute(pl.first(), self.keys["case"], True)).to_series()
        return self._batch(columns, ids)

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


def _attribute(element: pl.Expr, key: str, escaped: bool) -> pl.Expr:
    literal = re.sub(r"[^\w]", lambda char: f"\\x{{{ord(char[0]):x}}}", key)
    before = f' key="{key}" value="'
    value = element.str.extract(f' key="{literal}" value="[^"]*', 0).str.strip_prefix(before)
    return value.str.replace_many(_ESCAPES) if escaped else value
