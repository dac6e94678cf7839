"""Read chosen columns of a Parquet file or folder, whatever its other columns hold."""

import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from betimes.base.errors import BetimesError
from betimes.files import limits
from betimes.files.text import PARQUET

# Without these, Polars panics at the mere sight of an interval, or of a zone such as +05:30.
_LENIENCE = ("POLARS_IMPORT_INTERVAL_AS_STRUCT", "POLARS_IGNORE_TIMEZONE_PARSE_ERROR")
_ENVIRONMENT = threading.RLock()


class Parquet:
    """In a folder, columns go by name, and a subfolder `name=value` gives a column."""

    def __init__(self, source: Path | io.BytesIO) -> None:
        with _reading():
            self._scan = _scan(source)
            self.header = self._scan.collect_schema().names()
            self.height: int = self._scan.select(pl.len()).collect().item()
        if self.height > limits.EVENTS:
            raise BetimesError(f"its {self.height:,} rows are past the limit of {limits.EVENTS:,}")

    def rows(self, columns: list[int], start: int, count: int) -> pl.DataFrame:
        """The columns are named by their number."""
        chosen = self._scan.select(pl.nth(i).alias(str(i)) for i in columns)
        with _reading():
            return chosen.slice(start, count).collect()

    def unreadable(self) -> dict[int, pl.DataType]:
        """The columns of types that Polars knows but cannot load, such as intervals."""
        with lenience():
            types = self._scan.collect_schema().dtypes()
        found = {}
        for i, dtype in enumerate(types):
            if dtype.is_nested() or dtype.is_decimal() or isinstance(dtype, pl.BaseExtension):
                try:
                    self.rows([i], 0, 1)
                except BetimesError:
                    found[i] = dtype
        return found


@contextmanager
def lenience() -> Iterator[None]:
    """Let Polars take in every Arrow type, and leave the environment as it was."""
    with _ENVIRONMENT:
        added = [name for name in _LENIENCE if name not in os.environ]
        os.environ.update(dict.fromkeys(added, "1"))
        pl.Config.reload_env_vars()
        try:
            yield
        finally:
            for name in added:
                del os.environ[name]
            pl.Config.reload_env_vars()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with lenience():
            yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise BetimesError(f"the Parquet file is damaged or cut short ({cause})") from None


def _scan(source: Path | io.BytesIO) -> pl.LazyFrame:
    if isinstance(source, io.BytesIO):
        return pl.scan_parquet(source)
    if not source.is_dir():
        return pl.scan_parquet(source.resolve(), glob=False)
    if (source / "_delta_log").is_dir():
        raise BetimesError("this is a Delta table, whose files hold deleted rows too; export it")
    parts = [
        pl.scan_parquet(file.resolve(), glob=False).with_columns(**_partition(file, source))
        for file in _parts(source)
    ]
    return pl.concat(parts, how="diagonal_relaxed")


def _parts(folder: Path) -> list[Path]:
    """Writers keep their own records in files whose names begin with a dot or an underscore."""
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(
            name.startswith((".", "_")) and "=" not in name
            for name in file.relative_to(folder).parts
        )
    ]
    for file in files:
        with file.open("rb") as content:
            if content.read(4) != PARQUET:
                raise BetimesError(
                    f"a folder is read only if its files are Parquet, and "
                    f"{str(file.relative_to(folder))!r} is not; name one file, or join them"
                )
    if not files:
        raise BetimesError("the folder has no Parquet files")
    return files


def _partition(file: Path, folder: Path) -> dict[str, pl.Expr]:
    from urllib.parse import unquote

    pairs = [name.split("=", 1) for name in file.relative_to(folder).parts[:-1] if "=" in name]
    return {
        unquote(key): pl.lit(None if x == "__HIVE_DEFAULT_PARTITION__" else unquote(x), pl.String)
        for key, x in pairs
    }
