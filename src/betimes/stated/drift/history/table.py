"""Read a history: a table of measurements, at equal steps of time that end now."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from betimes.base.arrays import Floats, Ints, distinct
from betimes.base.errors import BetimesError, error_context
from betimes.files.delimited import ROW
from betimes.files.tables import Table, as_names, frame_table, open_table, plain
from betimes.files.text import byte_blocks
from betimes.logs.values import dates
from betimes.logs.values.kinds import converted
from betimes.logs.values.scalars import NUMBERS, number_in, spelt_time, spoken_span, spoken_time

NAMES = ("from", "to")
AMOUNTS = ("weight", "probability", "count", "reward")
COLUMNS = ("time", *NAMES, "route", *AMOUNTS)
# Months differ in length, and clocks change, so a step may be off by this share.
UNEVEN = 0.12

_TIME_NAMES = ("time", "timestamp", "datetime", "date", "step")


@dataclass(frozen=True, eq=False)
class History:
    """Past measurements at equal steps of time.

    `rows` has the COLUMNS and ROW, with `time` in seconds, and the number of each row's `step`.

    Steps count from 0, and are `spacing` apart.
    """

    rows: pl.DataFrame
    spacing: float
    dated: bool
    origin: str

    @cached_property
    def steps(self) -> int:
        return int(self.rows["step"].to_numpy().max()) + 1

    @cached_property
    def now(self) -> float:
        return float(self.rows["time"].to_numpy().max())

    def extended(self, steps: int, measured: pl.DataFrame) -> "History":
        """With the rows of a measurement that was made so many steps after the last."""
        when = {"time": self.now + steps * self.spacing, "step": self.steps - 1 + steps}
        later = measured.with_columns(
            pl.lit(x, self.rows[key].dtype).alias(key) for key, x in when.items()
        )
        return replace(self, rows=pl.concat([self.rows, later], how="diagonal"))

    def table(self) -> pl.DataFrame:
        """As the user would give it."""
        used = [name for name in COLUMNS if self.rows[name].null_count() < self.rows.height]
        spelt = {time: spelt_time(time, self.dated) for time in self.rows["time"].unique()}
        return self.rows.select(used).with_columns(pl.col("time").replace_strict(spelt))


def read_history(source: Any) -> History:
    """From a path, or a pandas or Polars frame."""
    is_file = isinstance(source, str | os.PathLike)
    if not is_file and not hasattr(source, "columns"):
        raise BetimesError(f"history: expected the path of a table, or a frame, got {source!r:.60}")
    with error_context(origin := str(source) if is_file else "history"):
        table = (
            open_table(source, byte_blocks(source), _likeness) if is_file else frame_table(source)
        )
        rows = _rows(table)
        times, dated = _times(rows)
        step, spacing = _steps(times, dated)
        amounts = [_numbers(rows, name) for name in ("route", *AMOUNTS)]
        rows = rows.with_columns(*amounts, time=pl.Series(times), step=pl.Series(step))
        return History(rows, spacing, dated, origin)


def _likeness(row: Any) -> int:
    return len(set(map(plain, row)) & {*COLUMNS, *_TIME_NAMES})


def _rows(table: Table) -> pl.DataFrame:
    header = list(map(plain, table.header))
    time = next((name for name in _TIME_NAMES if name in header), None)
    found = {name: table.column(name) for name in COLUMNS[1:] if name in header}
    if time is None or found.keys().isdisjoint(AMOUNTS):
        raise BetimesError(
            f"a history needs the column time, and one of {', '.join(AMOUNTS)}; {table.choices}"
        )
    found["time"] = table.column(time)
    parts = [
        pl.DataFrame(
            {ROW: rows[ROW], **{name: as_names(rows[str(at)]) for name, at in found.items()}}
        )
        for rows in table.batches(list(found.values()))
    ]
    absent = [pl.lit(None, pl.String).alias(name) for name in COLUMNS if name not in found]
    rows = pl.concat(parts or [pl.DataFrame(schema=dict.fromkeys(found, pl.String))]).with_columns(
        absent
    )
    rows = rows.filter(pl.any_horizontal(pl.col(AMOUNTS).is_not_null()))
    if rows.is_empty():
        raise BetimesError("it has no measurements")
    return rows


def _times(rows: pl.DataFrame) -> tuple[Floats, bool]:
    """Of two orders of day and month that fit, the true one has the more even steps."""
    each = rows.unique("time", keep="first", maintain_order=True)
    read = dates.read_times(each["time"], each[ROW].to_numpy(), dates.readings_for(None))
    if not read.seconds:
        last = max(read.failures.values(), key=lambda failure: failure.row)
        raise BetimesError(
            f"row {last.row:,}: the time {last.text[:60]!r} is not a date or a number"
        )
    if (missing := np.isnan(next(iter(read.seconds.values())))).any():
        raise BetimesError(f"row {each[ROW][int(missing.argmax())]:,}: it has no time")
    spans = {name: float(np.ptp(seconds)) for name, seconds in read.seconds.items()}
    reading = min(dates.likeliest(spans), key=spans.__getitem__)
    place = rows["time"].cast(pl.Enum(each["time"])).to_physical().to_numpy()
    return read.seconds[reading][place], reading not in NUMBERS


def _steps(times: Floats, dated: bool) -> tuple[Ints, float]:
    moments = distinct(times)
    gaps = np.diff(moments)
    if not len(gaps):
        return np.zeros(len(times), np.int64), 86_400.0 if dated else 1.0
    usual = float(np.quantile(gaps, 0.25, method="lower"))
    usual = float(np.mean(gaps[abs(gaps / usual - 1) <= 2 * UNEVEN]))
    steps = np.round(gaps / usual)
    if (uneven := (abs(gaps / usual - steps) > UNEVEN * np.sqrt(steps)) | (steps == 0)).any():
        at = int(uneven.argmax())
        first, second = (spoken_time(float(each), dated) for each in moments[at : at + 2])
        raise BetimesError(
            f"its steps are uneven: most are {spoken_span(usual, dated)} apart, but {first} and "
            f"{second} are {spoken_span(gaps[at], dated)} apart; resample it to equal steps, "
            "which may have gaps"
        )
    numbers = np.append(0, np.cumsum(steps)).astype(np.int64)
    return numbers[np.searchsorted(moments, times)], float(np.median(gaps[steps == 1]))


def _numbers(rows: pl.DataFrame, name: str) -> pl.Series:
    column = rows[name]
    values = column.cast(pl.Float64, strict=False).to_numpy()
    if np.isnan(values).sum() > column.null_count():

        def read(reading: str) -> Floats:
            # -1 marks a value that is there, but is no number.
            return converted(
                column, lambda texts: np.nan_to_num([number_in(x, reading) for x in texts], nan=-1)
            )

        values = min(map(read, NUMBERS), key=lambda each: (each < 0).sum())
    most = 1.001 if name == "probability" else 1e150
    if (wrong := (values < 0) | (values > most)).any():
        at, wanted = int(wrong.argmax()), "from 0 to 1" if name == "probability" else "of 0 or more"
        raise BetimesError(
            f"row {rows[ROW][at]:,}: the {name} {column[at][:40]!r} is not a number {wanted}"
        )
    return pl.Series(name, values, nan_to_null=True)
