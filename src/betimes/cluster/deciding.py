"""`decide` on the executors."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import polars as pl

from betimes.arrays import offsets_of
from betimes.cluster.cases import ordered_cases, to_spark
from betimes.files.delimited import ROW
from betimes.logs.log import Log
from betimes.logs.options import LogOptions
from betimes.paths import Paths
from betimes.plans import storage
from betimes.plans.chain_policy import ChainPolicy
from betimes.plans.solution import Solution


def decide_on_cluster(solution: Solution, log: Any, options: LogOptions) -> Any:
    """A Spark frame of `case`, `action` and `step`, in the order of the cases' first rows."""
    cases = ordered_cases(log, options).frame.select("case", ROW, "path").orderBy(ROW)
    decide = partial(_decide, solution=storage.encode(solution))
    return cases.mapInArrow(decide, "case string, action string, step long")


@lru_cache(maxsize=1)
def _policy(solution: bytes) -> ChainPolicy:
    return ChainPolicy(storage.decode(solution))


def _decide(batches: Iterator[Any], solution: bytes) -> Iterator[Any]:
    for arrow in batches:
        cases = pl.DataFrame(arrow)
        if cases.is_empty():
            continue
        events = cases["path"].explode(empty_as_null=False)
        names = events.unique()
        nodes = events.cast(pl.Enum(names)).to_physical().cast(pl.Int32).to_numpy()
        paths = Paths(offsets_of(cases["path"].list.len().to_numpy()), nodes)
        rows = _policy(solution).decisions(Log(cases["case"], tuple(names), paths))
        yield from to_spark(rows.drop("seen").insert_column(0, cases["case"]))
