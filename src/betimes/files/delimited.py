"""Split CSV and its relatives into rows, in bounded memory."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import polars as pl

from betimes.base.errors import BetimesError
from betimes.files import limits

SEPARATORS = ",;\t|"
ROW = "row"

_BLOCKS_AT_A_TIME = 4
_SHORT_ROW_BYTES = 16


def first_rows(head: bytes, separator: str, count: int) -> list[list[str]]:
    """A lenient look at the top of the file."""
    rows = []
    reader = _reader(io.StringIO(head[: 2**20].decode(errors="ignore")), separator, strict=False)
    for row in islice(reader, count):
        rows.append([cell.strip() for cell in row])
    return rows


def batches(
    blocks: Iterator[bytes], separator: str, skip: int, width: int, columns: list[int]
) -> Iterator[pl.DataFrame]:
    """The chosen columns as text, named by their number, after the first `skip` rows.

    Polars parses all that is quoted by the book. From the first stray quote on, Python's more
    forgiving reader takes over.
    """
    wanted = sorted({*columns, width})
    header = separator.join(map(str, range(width + 1))).encode() + b"\n"
    rest, done = b"", 0
    blocks = chain(bounded_lines(blocks), [b"\n"])
    while some_blocks := _next_blocks(blocks):
        data = b"".join([header, rest, *some_blocks])
        cut = _whole_rows(data, separator)
        if cut is None:
            rest = data[len(header) :]
            break
        rest = data[cut:]
        frame = pl.read_csv(
            data[:cut],
            separator=separator,
            columns=wanted,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        yield _numbered(frame, done, skip, width)
        done += frame.height
    rows = _forgiving_rows(chain([rest], blocks), separator, done)
    while some := list(islice(rows, 50_000)):
        cells = {str(i): [row[i] if i < len(row) else None for row in some] for i in wanted}
        frame = pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))
        yield _numbered(frame, done, skip, width)
        done += frame.height


def bounded_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The same blocks, until a line is too long. No block is, so such a line spans several."""
    lines = length = 0
    for block in blocks:
        end = block.find(b"\n")
        length += len(block) if end < 0 else end
        _check_length(length, lines + 1)
        if end >= 0:
            lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            length = len(block) - block.rfind(b"\n") - 1
        yield block


def _next_blocks(blocks: Iterator[bytes]) -> list[bytes]:
    """Several blocks parse faster together, unless their rows are so short as to fill memory."""
    taken = []
    for block in islice(blocks, _BLOCKS_AT_A_TIME):
        taken.append(block)
        if block.count(b"\n", 0, 2**16) > 2**16 // _SHORT_ROW_BYTES:
            break
    return taken


def _reader(lines: Iterator[str], separator: str, strict: bool) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _whole_rows(data: bytes, separator: str) -> int | None:
    """Where the last whole row ends, or None if the quoting before it is irregular."""
    cut = data.rfind(b"\n") + 1
    if b'"' not in data:
        return cut
    odd = data.count(b'"', 0, cut) % 2
    while odd and cut:
        earlier = data.rfind(b"\n", 0, max(data.rfind(b'"', 0, cut), 0)) + 1
        odd ^= data.count(b'"', earlier, cut) % 2
        cut = earlier
    regular = rf'\A(?:(?:(?:"[^"]*")+|[^"{separator}\n]*)[{separator}\n])+\z'
    is_stuck = len(data) - cut > 2**20  # A quote that no later one closes.
    return (
        cut if not is_stuck and pl.Series([data[:cut].decode()]).str.contains(regular)[0] else None
    )


def _forgiving_rows(blocks: Iterator[bytes], separator: str, done: int) -> Iterator[list[str]]:
    padding = re.compile(f'(?<=") +(?=[{separator}\n])')

    length = 0

    def lines() -> Iterator[str]:
        nonlocal length
        rest = b""
        for block in blocks:
            *whole, rest = (rest + block).split(b"\n")
            for line in whole:
                _check_length(length + len(line), done + 1)
                length += len(line) + 1
                yield padding.sub("", line.decode() + "\n")

    try:
        for row in _reader(lines(), separator, strict=True):
            done, length = done + 1, 0
            yield row
    except csv.Error as error:
        cause = "a quote is never closed, or has text after it"
        raise BetimesError(f"row {done + 1:,}: {cause} ({error})") from None


def _check_length(length: int, row: int) -> None:
    if length > limits.RECORD_BYTES:
        limit = limits.RECORD_BYTES // 2**20
        raise BetimesError(f"row {row:,}: it is longer than the limit of {limit} MiB")


def _numbered(frame: pl.DataFrame, done: int, skip: int, width: int) -> pl.DataFrame:
    frame = frame.with_row_index(ROW, done + 1).slice(max(skip - done, 0))
    if frame[str(width)].null_count() < frame.height:
        spilled = frame.filter(pl.col(str(width)).str.strip_chars() != "")
        if spilled.height:
            raise BetimesError(
                f"row {spilled[ROW][0]:,}: it has more fields than the header's {width}; "
                "a value that holds the separator needs quotes"
            )
    return frame.drop(str(width))
