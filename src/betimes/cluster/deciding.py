"""`decide` on the executors."""

import json
import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import polars as pl
from pyspark.sql import functions as sql

from betimes.arrays import offsets_of
from betimes.cluster.cases import attribute_column, ordered_cases, to_spark
from betimes.errors import BetimesError, argument
from betimes.files.delimited import ROW
from betimes.logs.log import NO_TIMES, Log
from betimes.logs.options import LogOptions
from betimes.logs.times import given_time
from betimes.paths import Paths
from betimes.plans import storage
from betimes.plans.plan import Plan
from betimes.plans.policy import Policy
from betimes.plans.solving import policy_of, wanted_by


def decide_on_cluster(
    plan: Plan, log: Any, options: LogOptions, as_of: object, reasons: bool
) -> Any:
    """A Spark frame with the columns of `decide`'s CSV, in the order of the cases' first rows."""
    needs, cases = policy_of(plan).needs, ordered_cases(log, options, wanted_by(plan))
    if (needs.timed or as_of is not None) and not cases.timed:
        raise BetimesError(f"this needs the times of events, but {NO_TIMES}")
    if needs.timed and needs.dated != cases.dated:
        raise BetimesError("of this log and the plan's, one has dates and the other plain numbers")
    until = (
        math.inf if as_of is None else given_time(as_of, cases.dated, argument("as_of", bare=True))
    )
    if as_of is None and needs.clock:
        until = cases.frame.agg(sql.max(sql.array_max("times"))).first()[0]
    schema = {"case": "string", "action": "string", "step": "long"}
    if needs.reading is not None:
        schema |= {
            "time": "string" if needs.dated else "double",
            "chance": "double",
            "gain": "double",
        }
    schema |= {"reason": "string"} if reasons else {}
    decide = partial(
        _decide,
        plan=storage.encode(plan._saved),
        reading=cases.reading,
        attributes=cases.attributes,
        until=until,
        columns=list(schema),
    )
    frame = cases.frame if needs.reading or as_of is not None else cases.frame.drop("times")
    return frame.orderBy(ROW).mapInArrow(decide, ", ".join(map(" ".join, schema.items())))


@lru_cache(maxsize=1)
def _policy(plan: bytes) -> Policy:
    return policy_of(json.loads(plan))


def _decide(
    batches: Iterator[Any],
    plan: bytes,
    reading: str | None,
    attributes: list[str],
    until: float,
    columns: list[str],
) -> Iterator[Any]:
    for arrow in batches:
        if not arrow.num_rows:
            continue
        log = _as_log(pl.DataFrame(arrow), reading, attributes)
        log = log.until(until, argument("as_of")) if until < math.inf else log
        if len(log.paths):
            rows = _policy(plan).decisions(log, until, "reason" in columns)
            yield from to_spark(rows.insert_column(0, log.cases).select(columns))


def _as_log(cases: pl.DataFrame, reading: str | None, attributes: list[str]) -> Log:
    def flat(column: str) -> pl.Series:
        return cases[column].explode(empty_as_null=False)

    names = flat("path").unique()
    nodes = flat("path").cast(pl.Enum(names)).to_physical().cast(pl.Int32).to_numpy()
    is_timed = reading is not None and "times" in cases.columns
    return Log(
        cases=cases["case"],
        activities=tuple(names),
        paths=Paths(offsets_of(cases["path"].list.len().to_numpy()), nodes),
        times=flat("times").fill_null(np.nan).to_numpy() if is_timed else None,
        reading=reading or "year-first",
        attributes={
            name: flat(attribute_column(i)).alias(name) for i, name in enumerate(attributes)
        },
    )
