"""Move Polars frames through Spark, each as one value, so that the JVM has no work by the row."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow
from pyspark.errors import PySparkException

from betimes.base.arrays import Ints
from betimes.base.errors import BetimesError

Keyed = Iterable[tuple[int, pl.DataFrame]]

_SCHEMA = "key long, partition binary"


@dataclass(frozen=True)
class Partitions:
    """Polars frames on the executors, each under a key. `work` is always done there."""

    frame: Any

    @classmethod
    def of(cls, rows: Any, work: Callable[[Iterator[Any]], Keyed]) -> "Partitions":
        """`work` gets the Arrow batches of each partition of a Spark frame."""

        def run(batches: Iterator[Any]) -> Iterator[Any]:
            return (_packed(*each) for each in work(batches))

        return cls(rows.mapInArrow(run, _SCHEMA))

    def under(self, key: int) -> "Partitions":
        return Partitions(self.frame.where(self.frame["key"] == key))

    def map(self, work: Callable[[pl.DataFrame], Keyed]) -> "Partitions":
        def run(batches: Iterator[Any]) -> Keyed:
            return (made for batch in batches for one in _unpacked(batch) for made in work(one))

        return Partitions.of(self.frame, run)

    def joined(self, work: Callable[[int, list[pl.DataFrame]], pl.DataFrame]) -> "Partitions":
        """One partition from all those of each key, which come in no order."""

        def run(table: Any) -> Any:
            key = table["key"][0].as_py()
            return pyarrow.Table.from_batches([_packed(key, work(key, list(_unpacked(table))))])

        return Partitions(self.frame.groupBy("key").applyInArrow(run, _SCHEMA))

    def rows(self, work: Callable[[pl.DataFrame], Iterable[pl.DataFrame]], schema: str) -> Any:
        """An ordinary Spark frame."""

        def run(batches: Iterator[Any]) -> Iterator[Any]:
            for partition in (one for batch in batches for one in _unpacked(batch)):
                for made in work(partition):
                    yield from _to_spark(made)

        return self.frame.mapInArrow(run, schema)

    def collect(self) -> dict[int, pl.DataFrame]:
        """On the driver, with those of each key as one frame."""
        found: dict[int, list[pl.DataFrame]] = {}
        for key, partition in self.frame.collect():
            found.setdefault(key, []).append(pl.read_ipc_stream(bytes(partition)))
        return {key: pl.concat(frames) for key, frames in found.items()}


def split(frame: pl.DataFrame, keys: Ints) -> Keyed:
    """The rows of each key, in their order."""
    parts = frame.with_columns(_key=keys).partition_by("_key", as_dict=True, include_key=False)
    return ((key, part) for (key,), part in parts.items())


def keep(frame: Any, stack: ExitStack) -> None:
    """Serverless clusters refuse to keep a frame. Each query then computes it again."""
    try:
        frame.persist()
    except PySparkException:
        return
    stack.callback(frame.unpersist)


@contextmanager
def executors_errors() -> Iterator[None]:
    """Bad input that an executor finds is raised as such, not as a failure of Spark."""
    try:
        yield
    except PySparkException as error:
        if found := re.search(r"betimes[\w.]*\.BetimesError: (.*)", str(error)):
            raise BetimesError(found[1]) from None
        raise


def from_spark(table: Any) -> pl.DataFrame:
    """Spark labels times with the session's zone, by names such as GMT+8 that Polars refuses."""
    in_utc = [
        field.with_type(pyarrow.timestamp(field.type.unit, "UTC"))
        if pyarrow.types.is_timestamp(field.type) and field.type.tz
        else field
        for field in table.schema
    ]
    return pl.DataFrame(table.cast(pyarrow.schema(in_utc)))


def _to_spark(frame: pl.DataFrame) -> Any:
    """Arrow batches with the types of text and lists that every Spark takes."""

    def plain(kind: Any) -> Any:
        if pyarrow.types.is_large_list(kind):
            return pyarrow.list_(kind.value_type)
        return pyarrow.string() if kind == pyarrow.large_string() else kind

    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    fields = [field.with_type(plain(field.type)) for field in table.schema]
    return table.cast(pyarrow.schema(fields)).to_batches()


def _packed(key: int, frame: pl.DataFrame) -> Any:
    partition = frame.write_ipc_stream(None, compression="lz4").getvalue()
    return pyarrow.record_batch(
        {"key": [key], "partition": pyarrow.array([partition], pyarrow.binary())}
    )


def _unpacked(partitions: Any) -> Iterator[pl.DataFrame]:
    return (pl.read_ipc_stream(partition.as_py()) for partition in partitions["partition"])
