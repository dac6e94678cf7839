"""The one way in for every log."""

import os
from functools import partial

from betimes.errors import BetimesError, warn, within
from betimes.files.documents import keyed
from betimes.files.markup import is_markup
from betimes.files.tables import Table, delimited_table, frame_table, open_table
from betimes.files.text import PARQUET, ZIP, FilePath, Text, byte_blocks, peek
from betimes.logs.assembly import assemble
from betimes.logs.batches import Stream, table_events
from betimes.logs.columns import find_columns, likeness
from betimes.logs.log import Log
from betimes.logs.options import NOTHING, LogOptions, LogSource, Wanted
from betimes.logs.xes import xes_events


def read_log(source: LogSource, options: LogOptions, wanted: Wanted = NOTHING) -> Log:
    keyed(options, "log options", [], LogOptions.__annotations__)
    if isinstance(source, Log):
        return source
    if isinstance(source, str | os.PathLike):
        with within(source):
            return assemble(
                _file_events(source, options, wanted),
                str(source),
                options.get("date_format"),
                wanted,
            )
    if type(source).__module__.partition(".")[0] not in ("pandas", "polars") or not hasattr(
        type(source), "columns"
    ):
        kind = f"{type(source).__module__}.{type(source).__name__}"
        raise BetimesError(f"expected a log's path, or a pandas or Polars frame, got {kind}")
    return assemble(
        _table_events(frame_table(source), options, wanted), "", options.get("date_format"), wanted
    )


def _file_events(path: FilePath, options: LogOptions, wanted: Wanted) -> Stream:
    header_likeness = partial(likeness, options=options, wanted=wanted)
    head, blocks = peek(byte_blocks(path))
    if head.startswith((PARQUET, ZIP)):
        table = open_table(path, blocks, header_likeness, sheet=options.get("sheet"))
        return _table_events(table, options, wanted)
    text = Text(blocks, options.get("encoding"))
    head, blocks = peek(iter(text))
    if is_markup(head):
        events = xes_events(blocks, options, wanted)
        events.detected["encoding"] = text.encoding
        return events
    return _table_events(delimited_table(text, blocks, header_likeness), options, wanted)


def _table_events(table: Table, options: LogOptions, wanted: Wanted) -> Stream:
    columns = find_columns(table, options, wanted)
    if not columns.time and not options.get("time") and len(table.header) > len(columns.roles):
        warn(
            f"no time column was found, so events keep the file's order; {table.choices}; "
            "choose with --time, or confirm with --time none"
        )
    return table_events(table, columns)
