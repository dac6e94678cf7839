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
from betimes.logs.options import LogOptions, LogSource
from betimes.logs.xes import xes_events


def read_log(source: LogSource, options: LogOptions) -> Log:
    keyed(options, "log options", [], LogOptions.__annotations__)
    if isinstance(source, Log):
        return source
    if isinstance(source, str | os.PathLike):
        with within(source):
            return assemble(_file_events(source, options), str(source), options.get("date_format"))
    if type(source).__module__.partition(".")[0] not in ("pandas", "polars") or not hasattr(
        type(source), "columns"
    ):
        kind = f"{type(source).__module__}.{type(source).__name__}"
        raise BetimesError(f"expected a log's path, or a pandas or Polars frame, got {kind}")
    return assemble(_table_events(frame_table(source), options), "", options.get("date_format"))


def _file_events(path: FilePath, options: LogOptions) -> Stream:
    header_likeness = partial(likeness, options=options)
    head, blocks = peek(byte_blocks(path))
    if head.startswith((PARQUET, ZIP)):
        table = open_table(path, blocks, header_likeness, sheet=options.get("sheet"))
        return _table_events(table, options)
    text = Text(blocks, options.get("encoding"))
    head, blocks = peek(iter(text))
    if is_markup(head):
        events = xes_events(blocks, options)
        events.detected["encoding"] = text.encoding
        return events
    return _table_events(delimited_table(text, blocks, header_likeness), options)


def _table_events(table: Table, options: LogOptions) -> Stream:
    columns = find_columns(table, options)
    if not columns.time and not options.get("time") and len(table.header) > len(columns.used):
        warn(
            f"no time column was found, so events keep the file's order; {table.choices}; "
            "choose with --time, or confirm with --time none"
        )
    return table_events(table, columns)
