"""The package's one error type and one warning type."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class BetimesError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class BetimesWarning(UserWarning):
    """Something about the input that the user should know, though there is an answer."""


def warn(message: str) -> None:
    warnings.warn(message, BetimesWarning, stacklevel=3)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` in front of any error raised inside, the system's errors included."""
    try:
        yield
    except BetimesError as error:
        if not place or str(error).startswith(f"{place}: "):
            raise
        raise BetimesError(f"{place}: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BetimesError(f"{place}: {error.strerror or error}") from None


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    shown = [repr(str(name)[:80]) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """End a message about an unknown name with the nearest known one, or with all of them."""
    from difflib import get_close_matches

    by_fold = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), list(by_fold)[:20_000], n=1)
    if close:
        return f"did you mean {by_fold[close[0]]!r}?"
    return f"the choices are {listed(by_fold.values())}"
