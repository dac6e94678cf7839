"""Tell that a file has changed without reading it."""

import os

Stamp = tuple[int, int, int] | None


def stamp_of(path: object) -> Stamp:
    """None for a file that is not there, and for anything that is no path."""
    if not isinstance(path, str | os.PathLike):
        return None
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
