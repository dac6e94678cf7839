"""A progress bar on standard error, for long work on a terminal only."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

DELAY_SECONDS = 0.5


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done."""
    due = time.monotonic() + DELAY_SECONDS
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    bar: Any = None

    def reach(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif on_terminal and time.monotonic() >= due:
            from tqdm import tqdm

            shape = "{l_bar}{bar}| {remaining} left"
            bar = tqdm(desc=label, total=total, initial=done, leave=False, bar_format=shape)

    try:
        yield reach
    finally:
        if bar is not None:
            bar.close()
