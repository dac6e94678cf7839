"""`follow` as a Unix filter: JSON lines in, JSON lines out."""

import codecs
import os
import select
from collections.abc import Callable, Iterator

from betimes.errors import warn, within
from betimes.files import limits
from betimes.live.follower import Follower
from betimes.live.messages import Sent, read_line

BATCH_BYTES = 2**20

# A write of up to this many bytes reaches a pipe whole, so a kill never leaves half a line.
_ATOMIC_BYTES = 4096
# Input must rest for this long before the wall clock fires a timer, since more may be on its way.
_IDLE_SECONDS = 1.0


def run_filter(follower: Follower, source: int, sink: int, number_lines: bool) -> None:
    """With `number_lines`, a line's number stands in for its `seq`."""
    _write(sink, follower._advance([]))
    count = 0
    for lines in _batches(source, follower._wait):
        follower._reload()
        if not count and lines:
            lines[0] = lines[0].removeprefix(codecs.BOM_UTF8)
        events: list[Sent] = []
        needs = follower._needs
        for number, line in enumerate(lines, count + 1):
            try:
                if len(line) > limits.LINE_BYTES:
                    raise ValueError(f"it is longer than the limit of {limits.LINE_BYTES:,} bytes")
                event = read_line(line, needs)
                events.append((event[0], event[1], number) if number_lines else event)
            except (ValueError, RecursionError) as error:
                if line.strip():
                    warn(f"line {number} is skipped: {error}")
        count += len(lines)
        _write(sink, follower._advance(events, is_idle=not lines))


def _batches(source: int, wait: Callable[[], float | None]) -> Iterator[list[bytes]]:
    """The whole lines that have arrived, waiting only while there are none.

    An empty batch says that the input has ended, or has been idle until a timer is due.
    """
    rest = b""
    while True:
        while (seconds := wait()) is not None and os.name == "posix":
            if _is_ready(source, min(max(seconds, _IDLE_SECONDS), 60)):
                break
            yield []
        if not (chunk := _read(source)):
            break
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[: limits.LINE_BYTES + 1]  # Enough to know that the line is too long.
        if lines:
            yield lines
    if rest:
        yield [rest]
    yield []


def _read(source: int) -> bytes:
    with within("standard input"):
        chunks = [os.read(source, BATCH_BYTES)]
        size = len(chunks[0])
        while chunks[-1] and size < BATCH_BYTES and _is_ready(source):
            chunks.append(os.read(source, BATCH_BYTES - size))
            size += len(chunks[-1])
        return b"".join(chunks)


def _is_ready(source: int, seconds: float = 0.001) -> bool:
    return os.name == "posix" and bool(select.select([source], [], [], seconds)[0])


def _write(sink: int, lines: bytes) -> None:
    start = 0
    with within("standard output"):
        while start < len(lines):
            end = lines.rfind(b"\n", start, start + _ATOMIC_BYTES)
            end = end if end >= 0 else lines.index(b"\n", start)
            start += os.write(sink, lines[start : end + 1])
