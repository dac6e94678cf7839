"""JSON lines as a table of text: a row for each line, and a column for each key."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec
import polars as pl

from betimes.base.errors import BetimesError
from betimes.files import limits
from betimes.files.delimited import ROW, bounded_lines

_DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=str)


def is_json_lines(head: bytes) -> bool:
    """A first line that is a whole object, and either flat or followed by another."""
    return bool(re.match(rb'\s*\{(?:[^\n]*\}\s*\n\s*\{|[ \t]*"[^\n{\[]*\}\s*\Z)', head))


def read_json_lines(blocks: Iterator[bytes]) -> tuple[list[str], pl.DataFrame]:
    """The keys, and a frame with `ROW` and their columns by number. Any line may add a key."""
    numbers: dict[str, str] = {}
    frames, rest, done = [], b"", 0
    for block in chain(bounded_lines(blocks), [b"\n"]):
        *lines, rest = (rest + block).split(b"\n")
        rows = {row: _record(line, row) for row, line in enumerate(lines, done + 1) if line.strip()}
        done += len(lines)
        frame = {ROW: pl.Series(list(rows), dtype=pl.UInt32)}
        for key in dict.fromkeys(chain.from_iterable(rows.values())):
            number = numbers.setdefault(key, str(len(numbers)))
            if len(numbers) > limits.JSON_KEYS:
                raise BetimesError(f"it has more keys than the limit of {limits.JSON_KEYS:,}")
            frame[number] = pl.Series([row.get(key) for row in rows.values()], dtype=pl.String)
        frames.append(pl.DataFrame(frame))
    return list(numbers), pl.concat(frames, how="diagonal")


def _record(line: bytes, row: int) -> dict[str, str]:
    try:
        return dict(_cells(_DECODER.decode(line), ""))
    except (msgspec.DecodeError, RecursionError) as error:
        raise BetimesError(f"line {row:,}: it is not one JSON object ({error})") from None


def _cells(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    """A key inside an object is named `outer.inner`."""
    for key, value in record.items():
        if isinstance(value, str):
            yield prefix + key, value
        elif isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, msgspec.json.encode(value).decode()
