"""Keep a state file to one user at a time.

SQLite's own locks on Unix belong to the process, which loses them when it closes any descriptor of
the file, as after copying it. Ours belongs to one descriptor, and keeps other users of SQLite out.
"""

import errno
import os
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from betimes.base.errors import BetimesError

IN_USE = "another process is using this state file, or this one has it open already"
# Time for a process that was just killed to let go.
WAIT_SECONDS = 0.5

if sys.platform == "win32":

    @contextmanager
    def locked(path: Path) -> Iterator[str]:
        """There SQLite's own lock belongs to its handle, and is enough."""
        yield str(path)

else:
    import fcntl

    # Linux has had it since 3.15, but a Python that was built with older headers lacks the name.
    _F_OFD_SETLK = 37

    @contextmanager
    def locked(path: Path) -> Iterator[str]:
        """Hold the lock, and give the address at which SQLite opens the file without its own."""
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        holder = os.getpid()
        try:
            deadline = time.monotonic() + WAIT_SECONDS
            while not _set_lock(descriptor, is_held=True):
                if time.monotonic() > deadline:
                    raise BetimesError(IN_USE)
                time.sleep(0.02)
            yield f"{path.as_uri()}?vfs=unix-none"
        finally:
            # A forked child shares the descriptor, and must neither keep the lock nor drop it.
            if os.getpid() == holder:
                _set_lock(descriptor, is_held=False)
            os.close(descriptor)

    def _set_lock(descriptor: int, is_held: bool) -> bool:
        try:
            if sys.platform == "linux":
                # There SQLite does not see `flock`. The zeros of this struct mean the whole file.
                request = struct.pack("h62x", fcntl.F_WRLCK if is_held else fcntl.F_UNLCK)
                fcntl.fcntl(descriptor, _F_OFD_SETLK, request)
            else:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_held else fcntl.LOCK_UN)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                raise
            return False
        return True
