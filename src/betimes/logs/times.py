"""Read single times: of a live event, of an attribute, or given as an option."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from betimes.arrays import Floats
from betimes.errors import BetimesError
from betimes.files.documents import number
from betimes.logs.values import NUMBERS, as_number, iso_seconds


def seconds_of(texts: Sequence[str], reading: str) -> Floats:
    """Each text is ISO 8601, or is in the `reading` of the log that a plan was fitted on; else NaN.

    Polars is loaded only for dates in other spellings.
    """
    seconds = np.array([iso_seconds(text) for text in texts], np.float64)
    others = np.flatnonzero(np.isnan(seconds)).tolist()
    if reading in NUMBERS:
        seconds[others] = [as_number(texts[i], reading) for i in others]
    elif others:
        import polars as pl

        from betimes.logs.dates import read_each

        seconds[others] = read_each(pl.Series([texts[i] for i in others]), reading)
    return seconds


@lru_cache(maxsize=4096)
def one_time(text: str, reading: str) -> float:
    seconds = iso_seconds(text)
    return float(seconds_of([text], reading)[0]) if math.isnan(seconds) else seconds


def given_time(value: object, dated: bool, place: str, end_of_day: bool = False) -> float:
    """An option's ISO date, or its number where the log's times are plain numbers.

    A date without a time of day stands for that day's start, or with `end_of_day` for its end.
    """
    if not dated:
        return number(value, f"{place} (the log's times are plain numbers)", -1e150)
    text = str(value).strip()
    seconds = iso_seconds(f"{text}T23:59:59.999999" if end_of_day and len(text) <= 10 else text)
    if math.isnan(seconds):
        raise BetimesError(f"{place}: write {text!r} as a date like 2024-03-31")
    return seconds
