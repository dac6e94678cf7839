"""Order a Spark frame's events into cases. Executors clean each batch with the embedded code."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from pyspark.sql import Window
from pyspark.sql import functions as sql

from betimes.errors import BetimesError, argument, warn
from betimes.files.delimited import ROW
from betimes.files.documents import keyed
from betimes.files.tables import SAMPLE_ROWS, Table
from betimes.logs.assembly import ambiguity
from betimes.logs.batches import table_batch
from betimes.logs.collecting import NO_ACTIVITY, OTHER_LIFECYCLE, lifecycle_marks
from betimes.logs.columns import Columns, find_columns
from betimes.logs.dates import (
    DATE_READINGS,
    NUMBER_READINGS,
    likeliest,
    read_times,
    readings_for,
    refusal,
)
from betimes.logs.options import NOTHING, LogOptions, Wanted


@dataclass(frozen=True)
class Cases:
    """A frame of `case`, its first `row`, its `path` and its `times`, which may be null.

    Each of the `attributes` has a column of lists too, named by `attribute_column`.
    """

    frame: Any
    events: int
    reading: str | None
    attributes: list[str]

    @property
    def timed(self) -> bool:
        return self.reading is not None

    @property
    def dated(self) -> bool:
        return self.reading not in NUMBER_READINGS


def attribute_column(number: int) -> str:
    return f"attribute{number}"


def ordered_cases(log: Any, options: LogOptions, wanted: Wanted = NOTHING) -> Cases:
    keyed(options, "log options", [], LogOptions.__annotations__)
    header = list(log.columns)
    log = log.toDF(*map(str, range(len(header))))
    # These first rows show which column is which. They are all that the driver sees of the events.
    sample = [["" if cell is None else str(cell) for cell in row] for row in log.take(SAMPLE_ROWS)]
    columns = find_columns(Table(header, sample, lambda _: iter(()), {}), options, wanted)
    date_format = options.get("date_format")
    readings = readings_for(date_format) if columns.time else []
    times = [f"time{i}" for i in range(len(readings))]
    schema = (
        "row long, case string, activity string, sorting double, complete boolean, other boolean, "
    )
    carried = [attribute_column(i) for i in range(len(columns.attributes))]
    typed = [
        *(f"{each} string" for each in ("unread", *carried)),
        *(f"{time} double" for time in times),
    ]
    schema += ", ".join(typed)
    events = log.select(sql.monotonically_increasing_id().alias(ROW), *map(str, columns.used))
    clean = partial(_clean, header=header, columns=columns, date_format=date_format)
    events = events.mapInArrow(clean, schema)

    facts = events.agg(
        sql.count("*").alias("events"),
        sql.count_if("other").alias("other"),
        sql.max("complete").alias("complete"),
        sql.count_if(sql.col("activity").isNull() & ~sql.col("other")).alias("nameless"),
        sql.min_by("unread", sql.when(sql.col("unread").isNotNull(), sql.col(ROW))).alias("unread"),
        *(sql.count(time).alias(f"count_{time}") for time in times),
        *(sql.max(time).alias(f"max_{time}") for time in times),
        *(sql.min(time).alias(f"min_{time}") for time in times),
        *(sql.bit_xor(sql.xxhash64(ROW, time)).alias(f"sum_{time}") for time in times),
    ).first()
    if not facts["events"]:
        raise BetimesError("the log has no events")
    if facts["nameless"]:
        warn(f"left out {facts['nameless']:,} {NO_ACTIVITY}")
    if facts["other"] and facts["complete"]:
        warn(
            f"left out {facts['other']:,} {OTHER_LIFECYCLE}; keep them with "
            f"{argument('lifecycle', 'none')}"
        )
    events = events.where(sql.col("activity").isNotNull() & ~(sql.col("other") & facts["complete"]))
    reading = _reading(facts, dict(zip(readings, times, strict=True)))
    time = sql.lit(None).cast("double")
    if reading is not None:
        column = times[readings.index(reading)]
        time = sql.col(column)
        if missing := facts["events"] - facts[f"count_{column}"]:
            warn(f"{missing:,} events have no time; each stays after the event before it")
            case = Window.partitionBy("case").orderBy(ROW)
            whole = case.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
            time = sql.coalesce(sql.last(time, True).over(case), sql.first(time, True).over(whole))
    ties = ["sorting", ROW] if reading is not None else [ROW]
    trace = sql.sort_array(sql.collect_list(sql.struct("time", *ties, "activity", *carried))).alias(
        "trace"
    )
    cases = events.withColumn("time", time).groupBy("case").agg(sql.min(ROW).alias(ROW), trace)
    frame = cases.select(
        "case",
        ROW,
        sql.col("trace.activity").alias("path"),
        sql.col("trace.time").alias("times"),
        *(sql.col(f"trace.{each}").alias(each) for each in carried),
    )
    return Cases(frame, facts["events"], reading, [header[i] for i in columns.attributes])


def _reading(facts: Any, times: dict[str, str]) -> str | None:
    """The one reading that fits the whole column. A reading that failed somewhere holds NaN."""
    if facts["unread"] is not None:
        raise BetimesError(facts["unread"])
    if not any(facts[f"count_{time}"] for time in times.values()):
        return None
    spans = {name: facts[f"max_{time}"] - facts[f"min_{time}"] for name, time in times.items()}
    fitting = likeliest({name: span for name, span in spans.items() if not np.isnan(span)})
    distinct = list({facts[f"sum_{times[name]}"]: name for name in reversed(fitting)}.values())
    if not distinct:
        raise BetimesError(
            f"no one date order fits the whole time column; give {argument('date_format')}"
        )
    if len(distinct) > 1:
        raise BetimesError(ambiguity(distinct[::-1], "that may change the result"))
    return "year-first" if set(DATE_READINGS) <= set(fitting) else distinct[0]


def _clean(
    batches: Iterator[Any], header: list[str], columns: Columns, date_format: str | None
) -> Iterator[Any]:
    for arrow in batches:
        batch, _ = table_batch(_from_spark(arrow), header, columns)
        if not len(batch.rows):
            continue
        complete, other = lifecycle_marks(batch)
        frame = pl.DataFrame({ROW: batch.rows, "case": batch.case, "activity": batch.activity})
        sorting = pl.lit(None, pl.Float64) if batch.sorting is None else batch.sorting
        # An event without a number goes last among its ties, as in the embedded engine.
        frame = frame.with_columns(sorting=sorting.fill_nan(None).fill_null(float("inf")))
        frame = frame.with_columns(complete=complete, other=other, unread=pl.lit(None, pl.String))
        frame = frame.with_columns(
            x.alias(attribute_column(i)) for i, x in enumerate(batch.attributes.values())
        )
        if batch.time is not None:
            readings = readings_for(date_format)
            times = read_times(batch.time, batch.rows, readings)
            found = times.seconds
            frame = frame.with_columns(
                (pl.Series(found[name]).fill_nan(None) if name in found else pl.lit(np.nan)).alias(
                    f"time{i}"
                )
                for i, name in enumerate(readings)
            )
            if not found:
                frame = frame.with_columns(unread=pl.lit(refusal(times.failures, date_format, "")))
        yield from to_spark(frame)


def _from_spark(arrow: Any) -> pl.DataFrame:
    """Spark labels times with the session's zone, by names such as GMT+8 that Polars refuses."""
    import pyarrow

    in_utc = [
        field.with_type(pyarrow.timestamp(field.type.unit, "UTC"))
        if pyarrow.types.is_timestamp(field.type) and field.type.tz
        else field
        for field in arrow.schema
    ]
    return pl.DataFrame(arrow.cast(pyarrow.schema(in_utc)))


def to_spark(frame: pl.DataFrame) -> Any:
    """Arrow batches with the one string type that every Spark takes."""
    import pyarrow

    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    plain = [
        field.with_type(pyarrow.string()) if field.type == pyarrow.large_string() else field
        for field in table.schema
    ]
    return table.cast(pyarrow.schema(plain)).to_batches()
