"""Reduce the cases to counts on the cluster, so that only distinct paths reach the driver."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from pyspark.errors import PySparkException
from pyspark.sql import Window
from pyspark.sql import functions as sql

from betimes.arrays import offsets_of
from betimes.cluster.cases import Cases, ordered_cases
from betimes.errors import BetimesError, argument, warn
from betimes.files.delimited import ROW
from betimes.learning.counting import cutoff_seconds, in_unit, places_and_goal, report_unfinished
from betimes.learning.counts import PERIODS, Counts
from betimes.learning.fitting import learn
from betimes.learning.memory import remembered_of_activities, tested_stride
from betimes.learning.plans import warn_if_unfinished
from betimes.logs.log import Log
from betimes.logs.options import LogOptions
from betimes.paths import Paths
from betimes.plans.solution import Solution
from betimes.plans.task import Task
from betimes.problems.activities import Activities
from betimes.problems.problem import Goal

DRIVER_EVENTS = 10_000_000
EXACT_MEDIAN_EVENTS = 50_000_000
RANKED_RANGES = 200


def fit_on_cluster(log: Any, task: Task, options: LogOptions) -> Solution:
    """The cluster counts, and the driver learns from the counts."""
    if task.is_scored:
        raise BetimesError(
            "Spark learns only plans that need nothing but activities; fit this one without "
            "Spark, on a sample if need be, and Spark can decide with it"
        )
    cases = ordered_cases(log, options)
    task = task.for_log(cases.dated)
    if not cases.timed and (task.needs_leads or task.cutoff is not None):
        raise BetimesError(
            f"{argument('cutoff')} and costs that depend on lead need times, and the log has none"
        )
    with ExitStack() as stack:
        stored = cases.frame
        is_kept = _keep(stored, stack)
        every = _activities(stored)
        task.require_activities(every)
        frame, unfinished = _finished(stored, cases, task)
        goal_step = sql.array_position(sql.transform("path", lambda x: x.isin(*task.goals)), True)
        frame = frame.withColumn("arrival", goal_step.cast("int"))
        leads = _median_leads(frame, cases, task) if task.needs_leads else None
        network, goal = places_and_goal(
            task, _activities(frame) if task.end or task.cutoff else every, leads
        )
        length = sql.when(sql.col("arrival") > 0, sql.col("arrival")).otherwise(sql.size("path"))
        start = sql.coalesce(sql.col("times")[0], sql.lit(float("inf"))).alias("start")
        frame = frame.select(
            "case", ROW, start, *(sql.slice(x, 1, length).alias(x) for x in ("path", "times"))
        )
        # The numbers of rows can change from one query to the next, unless the cases are kept.
        key = "start" if cases.timed or not is_kept else ROW
        ranked, total = _with_ranks(frame, key)
        _keep(ranked, stack)
        counts = _counts(ranked, 0, total, network, goal)
        first = 0 if task.min_support == 1 else _forgotten(ranked, total, network, task)
        recent = _counts(ranked, first, total, network, goal) if first else None
    warn_if_unfinished(counts, task, Log(pl.Series(), (), counts.paths))
    solution = learn(counts, task, recent).solution
    assert solution.training is not None
    return replace(solution, training=replace(solution.training, unfinished=unfinished))


def _keep(frame: Any, stack: ExitStack) -> bool:
    """Serverless clusters refuse to keep a frame. Each query then computes it again."""
    try:
        frame.persist()
    except PySparkException:
        return False
    stack.callback(frame.unpersist)
    return True


def _activities(frame: Any) -> list[str]:
    return sorted(row[0] for row in frame.select(sql.explode("path")).distinct().collect())


def _finished(frame: Any, cases: Cases, task: Task) -> tuple[Any, int]:
    """The cases to learn from, and how many others there are."""
    kept = frame
    if task.cutoff is not None:
        late = sql.col("times")[0] > cutoff_seconds(task, cases.dated)
        kept = kept.where(~sql.coalesce(late, sql.lit(False)))
    if task.end:
        kept = kept.where(sql.exists("path", lambda x: x.isin(*task.goals, *task.end)))
    if kept is frame:
        return frame, 0
    finished, total = kept.count(), frame.count()
    report_unfinished(finished, total)
    return kept, total - finished


def _median_leads(frame: Any, cases: Cases, task: Task) -> dict[str, float]:
    before = sql.slice(sql.arrays_zip("path", "times"), 1, sql.col("arrival") - 1)
    waits = frame.where("arrival > 1").select(
        sql.element_at("times", sql.col("arrival")).alias("end"), sql.inline(before)
    )
    wait = sql.col("end") - sql.col("times")
    median = sql.median(wait)
    if cases.events > EXACT_MEDIAN_EVENTS:
        warn("the leads are approximate medians, good to 0.01% of the events' ranks")
        median = sql.percentile_approx(wait, 0.5, 10_000)
    rows = waits.groupBy("path").agg(median).collect()
    return in_unit(task, ((activity, wait) for activity, wait in rows if wait is not None))


def _with_ranks(frame: Any, key: str) -> tuple[Any, int]:
    """Each case's place in the order of first events, and the number of cases.

    To spare a single machine the sort, cases are ranked within ranges of `key`, which must rise
    with that order. The ranges go by its values, so they hold however often Spark computes them.
    """
    shares = [i / RANKED_RANGES for i in range(1, RANKED_RANGES)]
    bounds = sorted(set(frame.agg(sql.percentile_approx(key, shares)).first()[0]))
    passed = sql.filter(sql.array(*map(sql.lit, bounds)), lambda bound: bound <= sql.col(key))
    frame = frame.withColumn("range", sql.size(passed))
    sizes = dict(map(tuple, frame.groupBy("range").count().collect()))
    before = offsets_of(np.array([sizes.get(i, 0) for i in range(len(bounds) + 1)])).tolist()
    place = sql.row_number().over(Window.partitionBy("range").orderBy("start", ROW)) - 1
    rank = sql.array(*map(sql.lit, before))[sql.col("range")].cast("long") + place
    return frame.withColumn("rank", rank), before[-1]


def _counts(ranked: Any, first: int, total: int, network: Activities, goal: Goal) -> Counts:
    """Of the cases from the rank `first` on."""
    period = sql.expr(f"(rank - {first}) * {PERIODS} div {total - first}")
    variants = _variants(ranked.where(sql.col("rank") >= first).withColumn("period", period))
    return Counts.of(
        network, goal, _paths(variants, network), np.array([row[1:] for row in variants])
    )


def _forgotten(ranked: Any, total: int, network: Activities, task: Task) -> int:
    tested = ranked.where(sql.col("rank") % tested_stride(total) == 0).orderBy("rank")
    rows = tested.select("path", "times", "case").collect()
    times = np.array([time for row in rows for time in row[1]], np.float64)
    cases, timed = pl.Series([row[2] for row in rows]), not np.isnan(times).all()
    log = Log(cases, network.names, _paths(rows, network), times if timed else None)
    return total - remembered_of_activities(total, log, task.goals)


def _paths(rows: list[Any], network: Activities) -> Paths:
    return Paths.of([network.index[activity] for activity in row[0]] for row in rows)


def _variants(frame: Any) -> list[Any]:
    """Each distinct path with its cases by period, from a sample if all would be too many."""
    periods = [sql.count_if(sql.col("period") == period) for period in range(PERIODS)]
    draw, share = sql.pmod(sql.xxhash64("case"), 2**40) / 2**40, 1.0
    while True:
        variants = frame.where(draw < share).groupBy("path").agg(*periods)
        events = variants.agg(sql.sum(sql.size("path"))).first()[0]
        if events is None:
            raise BetimesError("the log has no case that is short enough to learn from")
        if events <= DRIVER_EVENTS:
            break
        share *= 0.8 * DRIVER_EVENTS / events
    if share < 1:
        warn(
            "the distinct histories would not fit on the driver, so the plan and its figures come "
            f"from a sample of {100 * share:.2g}% of the cases"
        )
    return list(variants.collect())
