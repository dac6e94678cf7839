"""Tell whether a log holds the cases that a plan learned from, without keeping any case id."""

import zlib

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.logs.log import Log

FINGERPRINTS = 24


def fingerprints_of(log: Log) -> list[tuple[float, int]]:
    """For a few cases spread over the log, when each began and a checksum of its events."""
    starts = log.starts
    known = np.flatnonzero(~np.isnan(starts))
    cases = known[np.argsort(starts[known], kind="stable")][:: len(known) // FINGERPRINTS + 1]
    return [(float(starts[case]), _checksum(log, case)) for case in cases]


def holds_fingerprints(log: Log, fingerprints: list[tuple[float, int]]) -> bool:
    """Whether most of those in the log's span are in it. Running cases may have changed since."""
    starts = log.starts
    found = [
        any(_checksum(log, case) == checksum for case in _equal(starts, start))
        for start, checksum in fingerprints
        if start >= np.nanmin(starts)
    ]
    return bool(found) and sum(found) >= 0.75 * len(found)


def _equal(starts: Floats, start: float) -> Ints:
    return np.flatnonzero(starts == start)[:1000]


def _checksum(log: Log, case: int) -> int:
    events = slice(*log.paths.offsets[case : case + 2])
    names = "\n".join(log.activities[node] for node in log.paths.nodes[events])
    return zlib.crc32(names.encode() + log.times_for("")[events].astype("<f8").tobytes())
