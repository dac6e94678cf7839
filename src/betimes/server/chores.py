"""Work that is done again and again, on a thread of its own."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from betimes.base.errors import BetimesError, BetimesWarning, warn


class Chore:
    """`work` is done until it is closed, with a pause of so many `seconds` after each time.

    After a failure the pause doubles, up to the `longest`. `worked` is when it last went well, and
    `fault` says why it has not since.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[], None],
        seconds: float,
        longest: float | None = None,
        worked: float | None = None,
    ) -> None:
        self._work, self._seconds, self._longest = work, seconds, longest or seconds
        self._closed = threading.Event()
        self.worked = worked
        self.fault: str | None = None
        self._thread = threading.Thread(target=self._run, name=f"betimes {name}", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """It may be waiting for another machine, so it is not waited for in turn."""
        self._closed.set()

    def _run(self) -> None:
        pause = self._seconds
        while not self._closed.wait(pause):
            try:
                self._work()
            except Exception as error:  # Whatever went wrong, the next time may go well.
                pause = min(2 * pause, self._longest)
                self._report(str(error) if isinstance(error, BetimesError) else repr(error))
            else:
                pause, self.worked, self.fault = self._seconds, time.time(), None

    def _report(self, fault: str) -> None:
        is_news, self.fault = fault != self.fault, fault
        if is_news and not self._closed.is_set():
            with suppress(BetimesWarning):  # Warnings may have been turned into errors.
                warn(f"{fault}; it will be tried again")
