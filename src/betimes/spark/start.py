"""Start Spark for the command line, and open a log on it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from betimes.base.errors import BetimesError, argument, error_context
from betimes.files.databases import is_address
from betimes.files.spreadsheets import as_csv
from betimes.spark.files import layouts_of, open_log
from betimes.spark.options import refuse_embedded_options


def require_spark() -> None:
    if not all(map(find_spec, ("pyspark", "pyarrow", "pandas"))):
        raise BetimesError(
            "Spark needs the extra betimes[spark] and Java 17 or later; in the project's folder, "
            'run: pip install ".[spark]"'
        )


def start_spark(master: str) -> Any:
    """A master on this machine listens on loopback only."""
    require_spark()
    import pyspark
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master(master).appName("betimes")
    settings = {
        "spark.log.level": "OFF",
        "spark.ui.showConsoleProgress": str(sys.stderr.isatty()),
        # Otherwise a row with a stray separator is read, shifted, without complaint.
        "spark.sql.csv.parser.columnPruning.enabled": "false",
        # Times without a zone are in UTC, also where they are joined with those of another file.
        "spark.sql.session.timeZone": "UTC",
        # Each task has one core. Further threads would only contend for it.
        "spark.executorEnv.POLARS_MAX_THREADS": "1",
    }
    if master.startswith("local"):
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        # The executors of a local-cluster look for Spark through these two.
        os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
        os.environ.setdefault("SPARK_SCALA_VERSION", "2.13")
        settings |= {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": "8",
        }
    return builder.config(map=settings).getOrCreate()


@contextmanager
def cluster_log(master: str, path: str, options: Any) -> Iterator[Any]:
    """The log as a Spark frame. Spark's own failures become one message."""
    refuse_embedded_options(options)
    if is_address(path):
        raise BetimesError(f"Spark takes no {argument('query')}, nor the address of a database")
    require_spark()
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    with error_context(path):
        layouts = layouts_of(path, options)
    try:
        spark = start_spark(master)
        try:
            with error_context(path):
                yield open_log(spark, path, layouts)
        finally:
            spark.stop()
    except (PySparkException, Py4JError) as error:
        lines = [line for line in str(error).splitlines() if line and not line[0].isspace()]
        raise BetimesError(f"Spark at {master} failed: {lines[-1][:400]}") from None


def csv_chunks(decisions: Any) -> Iterator[str]:
    """The decisions as CSV, with only a partition at a time on the driver."""
    kinds = {"string": pl.String, "bigint": pl.Int64, "double": pl.Float64}
    schema = {name: kinds[kind] for name, kind in decisions.dtypes}
    yield as_csv(pl.DataFrame(schema=schema))
    rows = map(tuple, decisions.toLocalIterator())
    while some := list(islice(rows, 50_000)):
        yield as_csv(pl.DataFrame(some, schema, orient="row"), header=False)
