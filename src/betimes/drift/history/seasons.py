"""Find whether a history repeats itself by the day or the week."""

import numpy as np

from betimes.arrays import Floats, Ints
from betimes.drift.history.series import Series
from betimes.errors import BetimesError
from betimes.logs.times import read_span
from betimes.logs.values import DAY, spoken_span

# Starts count if they lie within this share of a season from now: 90 minutes in a day.
NEAR = 1 / 16


def season_of(series: Series, given: object) -> float | None:
    """Its length in steps. Where none is given, a day or a week if the changes show one."""
    history = series.history
    if given is None:
        return _found(series) if history.dated else None
    if str(given).lower() == "none":
        return None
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
    return steps


def in_season(starts: Ints, now: int, season: float | None) -> Ints:
    if season is None:
        return starts
    apart = abs((starts - now + season / 2) % season - season / 2)
    return np.asarray(starts[apart <= max(NEAR * season, 0.5)])


def _found(series: Series) -> float | None:
    paths = np.log(
        np.concatenate([x.path for x in (series.weights, series.shares, series.reward)], axis=1)
    )
    paths = paths[:, np.ptp(paths, axis=0) > 1e-9]
    paths = paths[:, :: paths.shape[1] // 200 + 1]
    found, shown = None, 0.0
    for length in (DAY, 7 * DAY):
        season = length / series.history.spacing
        if paths.size and 3 <= season <= (len(paths) + 1) / 3:
            strength = _recurrence(paths, round(season))
            # A week repeats whatever a day does, so it must show more.
            if strength > shown + 0.1 * bool(shown):
                found, shown = season, strength
    return found


def _recurrence(paths: Floats, season: int) -> float:
    """How much more a change, or its size, is like that of a season before than like those of other
    times; 0 if that could be chance.
    """
    span = max(round(season * NEAR), 1)
    changes = paths[span:] - paths[:-span]
    changes = (changes - changes.mean(axis=0)) / (changes.std(axis=0) + 1e-12)
    sizes = abs(changes).mean(axis=1, keepdims=True)
    strengths = []
    for values in (changes, (sizes - sizes.mean()) / (sizes.std() + 1e-12)):
        at, beside = (
            float(np.mean(values[lag:] * values[:-lag]))
            for lag in (season, season // 2 + season % 2)
        )
        strengths.append(at - max(beside, 0))
    return max(strengths) if max(strengths) > 3 / np.sqrt(len(changes) / span) else 0.0
