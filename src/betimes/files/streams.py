"""Write to a descriptor that somebody else opened: a pipe, a terminal, or a file that grows."""

import os
import select
import stat
from contextlib import suppress

# A write of up to this many bytes reaches a pipe whole: 4,096 on Linux, and 512 on macOS.
_ATOMIC_BYTES: int = getattr(select, "PIPE_BUF", 512)


def is_file(descriptor: int) -> bool:
    return stat.S_ISREG(os.fstat(descriptor).st_mode)


def write_lines(sink: int, lines: bytes) -> None:
    """Write it all, even if `sink` does not block. A kill or a full disk leaves no half line."""
    start = 0
    while start < len(lines):
        end = (
            lines.rfind(b"\n", start, start + _ATOMIC_BYTES) + 1
            or lines.find(b"\n", start) + 1
            or len(lines)
        )
        try:
            start += os.write(sink, memoryview(lines)[start:end])
        except BlockingIOError:
            select.select([], [sink], [])
        except OSError:
            _take_back(sink, start - (lines.rfind(b"\n", 0, start) + 1))
            raise


def _take_back(sink: int, count: int) -> None:
    """Remove the last `count` bytes written, if they are still the end of a file."""
    with suppress(OSError):
        if count and is_file(sink) and os.lseek(sink, 0, os.SEEK_CUR) == os.fstat(sink).st_size:
            os.ftruncate(sink, os.lseek(sink, -count, os.SEEK_CUR))
