"""The input of `follow`: a live stream of bytes, as batches of whole lines in UTF-8."""

import codecs
import json
import os
import re
import select
from collections.abc import Callable, Iterator

from betimes.base.errors import BetimesError, error_context
from betimes.files import limits

BATCH_BYTES = 2**20

# Input must rest for this long before the wall clock fires a timer, since more may be on its way.
_IDLE_SECONDS = 1.0
# These many bytes at the start of JSON show its encoding.
_TELLING_BYTES = 4
# Text that was converted for Windows twice ends its lines in CR CR LF.
_RETURNS = re.compile(rb"\r+\n?")


def batches(source: int, wait: Callable[[], float | None]) -> Iterator[list[bytes]]:
    """The whole lines that have arrived, waiting only while there are none.

    An empty batch says that the input has ended, or has been idle until a timer is due: `wait`
    gives the seconds until then.
    """
    splitter, has_ended = _Splitter(), False
    while not has_ended:
        seconds = wait()
        patience = None if seconds is None else min(max(seconds, _IDLE_SECONDS), 60)
        with error_context("standard input"):
            is_idle = os.name == "posix" and not _is_ready(source, patience)
            chunk, has_ended = (b"", False) if is_idle else _read(source)
            lines = splitter.split(chunk, has_ended)
        if lines or is_idle:
            yield lines
    yield []


class _Splitter:
    """Gives the same lines wherever the stream is cut into chunks, each as soon as it ends.

    Unlike a file's `Text`, it never looks ahead, and leaves bad bytes to spoil only their line.
    """

    def __init__(self) -> None:
        self._encoding = ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest, self._is_after_return = b"", False

    def split(self, chunk: bytes, is_last: bool) -> list[bytes]:
        if not self._encoding:
            chunk, self._rest = self._rest + chunk, b""
            if len(chunk) < _TELLING_BYTES and not is_last:
                self._rest = chunk
                return []
            self._encoding = _encoding(chunk[:_TELLING_BYTES])
            if not self._encoding.startswith("utf-8"):
                self._decoder = codecs.getincrementaldecoder(self._encoding)("surrogatepass")
        text = self._rest + self._with_line_feeds(self._as_utf8(chunk))
        *lines, rest = text.split(b"\n")
        self._rest = rest[: 2 * limits.LINE_BYTES]  # Enough to know that the line is too long.
        if is_last and rest:
            lines.append(rest)
        if not text.isascii():
            # Files that were joined end to end bring their byte-order marks along.
            return [line.removeprefix(codecs.BOM_UTF8) for line in lines]
        return lines

    def _as_utf8(self, chunk: bytes) -> bytes:
        if self._decoder is None:
            return chunk
        try:
            return self._decoder.decode(chunk).encode(errors="surrogatepass")
        except UnicodeError:
            raise BetimesError(f"it begins as {self._encoding}, but does not go on so") from None

    def _with_line_feeds(self, chunk: bytes) -> bytes:
        if not chunk:
            return chunk
        was_after_return, self._is_after_return = self._is_after_return, chunk.endswith(b"\r")
        if was_after_return:
            # That return has ended its line already, and the rest of the line end may follow.
            return _RETURNS.sub(b"\n", b"\r" + chunk)[1:]
        return _RETURNS.sub(b"\n", chunk) if b"\r" in chunk else chunk


def _encoding(head: bytes) -> str:
    """UTF-16 and UTF-32 need no mark, but zero bytes that are only damage must not pass for one."""
    encoding = json.detect_encoding(head)
    is_marked = encoding in ("utf-16", "utf-32")
    is_json = head.decode(encoding, "ignore").startswith(tuple("{ \t\r\n"))
    return encoding if is_marked or is_json else "utf-8"


def _read(source: int) -> tuple[bytes, bool]:
    """What has arrived, up to a batch, and whether that is the end of the input."""
    chunks: list[bytes] = []
    size = 0
    while not chunks or (size < BATCH_BYTES and os.name == "posix" and _is_ready(source, 0.001)):
        try:
            chunks.append(os.read(source, BATCH_BYTES - size))
        except BlockingIOError:
            break
        if not chunks[-1]:
            return b"".join(chunks), True
        size += len(chunks[-1])
    return b"".join(chunks), False


def _is_ready(source: int, seconds: float | None) -> bool:
    return bool(select.select([source], [], [], seconds)[0])
