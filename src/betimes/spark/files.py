"""Open a file or folder on Spark, which left to itself takes every file to be like the first."""

import glob
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any

from betimes.base.errors import BetimesError, argument, error_context, listed
from betimes.files.delimited import first_rows
from betimes.files.tables import delimited_table
from betimes.files.text import PARQUET, Text, byte_blocks, peek
from betimes.logs.readers.columns import likeness

_CSV = {"header": True, "multiLine": True, "escape": '"', "mode": "FAILFAST"}


@dataclass(frozen=True)
class FileLayout:
    """What files must share to be read together. Parquet has no `separator`."""

    separator: str | None
    header: tuple[str, ...]
    nanoseconds: tuple[str, ...] = ()


def layouts_of(path: str, options: Any) -> dict[FileLayout, list[Path]]:
    """The log's files by their layout. There are none if the driver cannot see them."""
    found: dict[FileLayout, list[Path]] = {}
    # A name is a pattern only if nothing is so named.
    matches = [path] if Path(path).exists() else sorted(glob.glob(path))
    for file in (file for match in matches for file in _files(Path(match))):
        with error_context("" if file == Path(path) else file):
            layout = _layout(file, options)
            first = next(iter(found), layout)
            if odd := set(map(str.lower, layout.header)) ^ set(map(str.lower, first.header)):
                raise BetimesError(
                    f"it and {found[first][0]} differ in the columns {listed(sorted(odd))}"
                )
        found.setdefault(layout, []).append(file)
    if matches and not found:
        raise BetimesError("the folder has no files with data")
    return found


def open_log(spark: Any, path: str, layouts: dict[FileLayout, list[Path]]) -> Any:
    """One frame, with the files' columns matched by name and those of folders such as `year=1`."""
    if not layouts:
        return _by_name(spark, path)
    spark.conf.set("spark.sql.sources.partitionColumnTypeInference.enabled", "false")
    if any(layout.nanoseconds for layout in layouts):
        spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    base = {"basePath": str(Path(path).absolute())} if Path(path).is_dir() else {}
    frames = (_read(spark.read.options(**base), *each) for each in layouts.items())
    return reduce(lambda first, second: first.unionByName(second), frames)


def _files(path: Path) -> Iterator[Path]:
    """Without the hidden files, markers and empty parts that Spark leaves in a folder."""
    if not path.is_dir():
        yield path
        return
    for entry in sorted(path.iterdir()):
        is_hidden = entry.name.startswith((".", "_")) and "=" not in entry.name
        if not is_hidden and (entry.is_dir() or entry.stat().st_size):
            yield from _files(entry)


def _layout(file: Path, options: Any) -> FileLayout:
    head, blocks = peek(byte_blocks(file))
    if head.startswith(PARQUET):
        return _parquet_layout(file)
    if head.startswith(b"PK") or head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        raise BetimesError(
            f"Spark reads Parquet, CSV and TSV; convert the log, or leave out {argument('spark')}"
        )
    text = Text(blocks, options.get("encoding"))
    head, blocks = peek(iter(text))
    found = delimited_table(text, blocks, partial(likeness, options=options)).detected
    if found["header_row"] != 1 or text.encoding != "utf-8":
        raise BetimesError(
            f"Spark needs UTF-8 with the header in row 1; or leave out {argument('spark')}"
        )
    return FileLayout(found["separator"], _distinct(first_rows(head, found["separator"], 1)[0]))


def _distinct(header: list[str]) -> tuple[str, ...]:
    """Spark's own names for columns that have none, or share one."""
    uses = Counter(map(str.lower, header))
    return tuple(
        name if name and uses[name.lower()] == 1 else f"{name or '_c'}{i}"
        for i, name in enumerate(header)
    )


def _parquet_layout(file: Path) -> FileLayout:
    import pyarrow.parquet

    try:
        with file.open("rb") as opened:
            # Spark reads its own INT96 times, which would otherwise show as nanoseconds.
            schema = pyarrow.parquet.ParquetFile(
                opened, coerce_int96_timestamp_unit="us"
            ).schema_arrow
    except pyarrow.ArrowException as error:
        raise BetimesError(f"the Parquet file is damaged or cut short ({error})") from None
    times = [field for field in schema if pyarrow.types.is_timestamp(field.type)]
    return FileLayout(
        None, tuple(schema.names), tuple(x.name for x in times if x.type.unit == "ns")
    )


def _read(reader: Any, layout: FileLayout, files: list[Path]) -> Any:
    from pyspark.sql import functions as sql
    from pyspark.sql.types import StringType, StructField, StructType

    paths = [re.sub(r"([][{}*?\\])", r"\\\1", file.absolute().as_posix()) for file in files]
    if layout.separator is not None:
        # To find the columns itself, Spark would take the paths for patterns a second time.
        schema = StructType([StructField(name, StringType()) for name in layout.header])
        return reader.csv(paths, schema, sep=layout.separator, **_CSV)
    frame = reader.parquet(*paths)
    for column in layout.nanoseconds:
        quoted = column.replace("`", "``")
        frame = frame.withColumn(column, sql.timestamp_micros(sql.expr(f"`{quoted}` div 1000")))
    return frame


def _by_name(spark: Any, path: str) -> Any:
    """Files that only the cluster can open. Spark itself then checks that their headers agree."""
    separator = {".csv": ",", ".tsv": "\t"}.get(path.lower().rstrip("/").removesuffix(".gz")[-4:])
    if separator is None:
        return spark.read.parquet(path)
    read = partial(spark.read.csv, path, sep=separator, **_CSV)
    frame = read()
    return read(enforceSchema=False) if len(frame.inputFiles()) > 1 else frame
