"""On the executors: clean a log's rows with the embedded code, and note what each chunk holds."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
import polars as pl
import pyarrow
from pyspark import TaskContext

from betimes.base.arrays import Floats, Mask
from betimes.files.delimited import ROW
from betimes.logs.readers.batches import Batch, table_batch
from betimes.logs.readers.collector import lifecycle_marks
from betimes.logs.readers.columns import Columns
from betimes.logs.values.dates import Failure, Times, read_times
from betimes.spark.partitions import Keyed, from_spark

CHUNK_ROWS = 500_000
# The keys of the two kinds of partition.
EVENTS, NOTES = 0, 1
# A row's number has its partition above this many bits.
_ROW_BITS = 33


@dataclass(frozen=True)
class Stage:
    """A summary of a chunk's events at one stage of the lifecycle.

    Some events, less the `nameless` ones. Under each reading that finds a time, they lie within
    `spans` and so many are `timed`.
    """

    events: int
    nameless: int
    activities: list[str]
    spans: dict[str, tuple[float, float]]
    timed: dict[str, int]


@dataclass(frozen=True)
class Note:
    """What the driver needs to know of one chunk.

    Of a chunk. Its events at `other` stages of a lifecycle count only if no event of the whole log
    is complete. Readings that give the same times have the same number in `alike`.
    """

    main: Stage
    other: Stage
    any_complete: bool
    left_out: dict[str, int]
    failures: dict[str, Failure]
    alike: dict[str, int]
    hashing: int


def attribute_column(number: int) -> str:
    return f"attribute{number}"


def hashing() -> int:
    """Tells apart the builds of Polars that would send one case to different parts."""
    return int(pl.Series(["an id", "an id that is rather longer"]).hash().sum()) % 2**63


def clean(
    batches: Iterator[pyarrow.RecordBatch], header: list[str], columns: Columns, readings: list[str]
) -> Keyed:
    """A partition as chunks of events, each with its note."""
    first = TaskContext.get().partitionId() << _ROW_BITS
    for chunk in _chunks(batches):
        rows = chunk.with_columns(pl.Series(ROW, np.arange(first, first + chunk.height)))
        first += chunk.height
        events, note = _cleaned(rows, header, columns, readings)
        yield NOTES, pl.DataFrame({"note": [msgspec.json.encode(note)]})
        if events.height:
            yield EVENTS, events


def times_under(reading: int | None, events: pl.DataFrame) -> pl.Expr:
    """A chunk has one column for all the readings that agree, named by their numbers."""
    found = (name for name in events.columns if str(reading) in name.split()[1:])
    return next(map(pl.col, found), pl.lit(np.nan))


def _chunks(batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pl.DataFrame]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        if (rows := rows + batch.num_rows) >= CHUNK_ROWS:
            yield from_spark(pyarrow.Table.from_batches(held)).rechunk()
            held, rows = [], 0
    if rows:
        yield from_spark(pyarrow.Table.from_batches(held)).rechunk()


def _cleaned(
    rows: pl.DataFrame, header: list[str], columns: Columns, readings: list[str]
) -> tuple[pl.DataFrame, Note]:
    batch, left_out = table_batch(rows, header, columns)
    complete, other = lifecycle_marks(batch)
    times = Times({}, {}, {})
    if batch.time is not None and len(batch.rows):
        times = read_times(batch.time, batch.rows, readings)
    seconds = {name: x for name, x in times.seconds.items() if not np.isnan(x).all()}
    alike = {name: _first_equal(x, list(seconds.values())) for name, x in seconds.items()}
    activity = batch.activity.cast(pl.Categorical)
    events = {ROW: batch.rows, "case": batch.case, "activity": activity, "other": other}
    for name, number in alike.items():
        same = (str(readings.index(each)) for each in alike if alike[each] == number)
        events[" ".join(["time", *same])] = seconds[name]
    main, others = (_stage(activity, these, seconds) for these in (~other, other))
    note = Note(main, others, complete, dict(left_out), times.failures, alike, hashing())
    return pl.DataFrame(events | _further_columns(batch)), note


def _further_columns(batch: Batch) -> dict[str, pl.Series]:
    found = {attribute_column(i): x for i, x in enumerate(batch.attributes.values())}
    return found if batch.sorting is None else found | {"sorting": batch.sorting}


def _first_equal(times: Floats, among: list[Floats]) -> int:
    return next(
        i for i, x in enumerate(among) if x is times or np.array_equal(x, times, equal_nan=True)
    )


def _stage(activity: pl.Series, these: Mask, seconds: dict[str, Floats]) -> Stage:
    named = these & activity.is_not_null().to_numpy()
    known = {name: x[named & ~np.isnan(x)] for name, x in seconds.items()}
    return Stage(
        events=int(named.sum()),
        nameless=int(these.sum() - named.sum()),
        activities=activity.filter(named).unique().to_list(),
        spans={name: (float(x.min()), float(x.max())) for name, x in known.items() if len(x)},
        timed={name: len(x) for name, x in known.items()},
    )
