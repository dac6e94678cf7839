"""When to forget idle cases."""

import time

from betimes.files.documents import number
from betimes.live.store import Store


class Expiry:
    """Forgets the cases that have had no event for so many `seconds`, if those are given."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = None if seconds is None else number(seconds, "expire")
        # Time spent down is not idle time: the events that were missed may be yet to come.
        self._next = time.time() + (self._seconds or 0)

    def sweep(self, store: Store, now: float, at_once: bool = False) -> None:
        if self._seconds is None or (now < self._next and not at_once):
            return
        store.expire(now - self._seconds)
        self._next = now + min(self._seconds / 4, 3600)
