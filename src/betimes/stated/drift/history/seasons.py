"""Find whether a history repeats itself by the day or the week."""

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import BetimesError
from betimes.logs.values.scalars import DAY, spoken_span
from betimes.logs.values.times import read_span
from betimes.stated.drift.history.series import Series

# Starts count if they lie within this share of a season from now: 90 minutes in a day.
NEAR = 1 / 16
BY_CHANCE = 0.02


def seasons_of(series: Series, given: object) -> list[float | None]:
    """The candidate seasons, best first.

    Lengths in steps, or None for no season. The first that leaves enough starts is to be used.
    """
    history = series.history
    if given is None:
        return [*_found(series), None] if history.dated else [None]
    if str(given).lower() == "none":
        return [None]
    span = read_span(given, "season")
    if span is None or span[1] != history.dated:
        wanted = (
            "like 1d or 1w" if history.dated else "as a plain number, as the history's times are"
        )
        raise BetimesError(f"season: write {str(given)!r} {wanted}, or give none")
    steps, length = span[0] / history.spacing, spoken_span(span[0], history.dated)
    if steps < 2:
        raise BetimesError(f"season: {length} is less than two of the history's steps")
    if steps > history.steps - 1:
        raise BetimesError(f"season: the history is too short to tell, being shorter than {length}")
    return [steps]


def in_season(starts: Ints, now: int, season: float | None) -> Ints:
    if season is None:
        return starts
    apart = abs((starts - now + season / 2) % season - season / 2)
    return np.asarray(starts[apart <= max(NEAR * season, 0.5)])


def _found(series: Series) -> list[float]:
    """Nearly all that is measured several times a day has a daily rhythm. A week must show itself,
    since it leaves so few starts.
    """
    history, tracks = series.history, (series.weights, series.shares, series.reward)
    day = DAY / history.spacing
    changes = np.diff(np.log(np.hstack([x.path for x in tracks])), axis=0)
    changes = changes[:, abs(changes).max(axis=0, initial=0) > 1e-9]
    changes = changes[:, :: changes.shape[1] // 200 + 1]
    is_weekly = (
        day > 0.9 and changes.size and _shows(changes / (changes.std(axis=0) + 1e-12), 7 * day, 7)
    )
    return [7 * day] * bool(is_weekly) + [day] * (3 <= day <= history.steps / 2)


def _shows(changes: Floats, season: float, parts: int) -> bool:
    """Whether the changes, or their sizes, differ more between parts of a season than chance would
    make them. That is an analysis of variance, with each season as one repeat.
    """
    from scipy.special import fdtri

    repeats = int(len(changes) / season + 1e-9)
    cuts = np.round(np.arange(repeats * parts) * season / parts).astype(np.int64)
    changes = changes[: round(repeats * season)]
    counts = np.diff(cuts, append=len(changes))[:, None]
    if repeats < 3 or counts.min() < 1:
        return False
    moves, squares = (np.add.reduceat(x, cuts) / counts for x in (changes, changes**2))
    sizes = np.log(squares + 0.01).mean(axis=1, keepdims=True)
    enough = fdtri(parts - 1, (parts - 1) * (repeats - 1), 1 - BY_CHANCE)
    for values in (moves, sizes):
        table = values.reshape(repeats, parts, -1)
        table = table - table.mean(axis=1, keepdims=True)
        between = repeats * table.mean(axis=0).var(axis=0).sum()
        inside = table.var(axis=0, ddof=1).mean(axis=0).sum()
        if between > enough * inside + 1e-12:
            return True
    return False
