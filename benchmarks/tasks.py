"""Scored plans on the recorded tasks of cases/tasks.jsonl, through `fit` and `decide` alone."""

import json
import warnings
from functools import cache
from itertools import groupby
from statistics import mean

import numpy as np
import polars as pl

import betimes
from betimes.logs.options import Wanted
from betimes.logs.readers.read import read_log

DAY = 86_400
COLUMNS = {
    "servicenow_incidents.csv.gz": {
        "case": "number",
        "activity": "incident_state",
        "time": "sys_updated_at",
    },
    "bpic2015_1.xes.gz": {"activity": "activityNameEN"},
}


@cache
def whole_log(path):
    return read_log(path, COLUMNS.get(path.name, {}), Wanted(everything=True))


def split(log, row):
    """The training cases and the test cases, as the key's protocol has them."""
    order = np.argsort(log.rank)[:: row["every"]]
    if "within_days" in row:
        starts = log.times[log.paths.offsets[order]]
        order = order[starts <= log.take(order).last_time - row["within_days"] * DAY]
    order = order[log.first_step_of(tuple(row.get("unless") or [row["goal"]]))[order] != 1]
    first, last = (len(order) * fifths // 5 for fifths in (row["fifths"], row["fifths"] + 1))
    return log.take(order[:first]), log.take(order[first:last])


def arguments(row):
    task = {key: row[key] for key in ("goal", "unless", "use", "reward", "effect") if key in row}
    if "within_days" not in row:
        return task | {"cost": {"kind": "steps", "base": row["base"], "increase": row["increase"]}}
    days = row["within_days"]
    points = [[0, row["base"] + row["increase"] * days], [days, row["base"]]]
    return task | {
        "within": f"{days}d",
        "unit": "days",
        "cost": {"kind": "table", "points": points},
    }


def realised(plan, tested, row):
    """What the plan earns on each tested case, and what hindsight does, from the key's
    definitions.
    """
    first = tested.paths.offsets[:-1]
    start, reward = tested.times[first], row["reward"]
    decisions = betimes.decide(plan, log=tested, as_of="2100-01-01").table()
    if isinstance(reward, str):
        reward = tested.column(reward).gather(first).cast(pl.String).cast(pl.Float64).to_numpy()
    if "within_days" in row:
        step = tested.first_step_of(tuple(row["unless"]))
        arrives = (step == 0) | (tested.times[first + step - 1] > start + row["within_days"] * DAY)
        when = decisions["time"].str.to_datetime(time_zone="UTC").dt.epoch("us").to_numpy() / 1e6
        lateness = (when - start) / DAY
    else:
        arrives, lateness = (
            tested.first_step_of((row["goal"],)) > 0,
            decisions["step"].to_numpy() - 1,
        )
    at_once = row["effect"] * reward * arrives - row["base"]
    return np.nan_to_num(at_once - row["increase"] * lateness), np.maximum(at_once, 0)


def outcome(shared, row):
    """The row with our `share`, the `value` per case behind it, and the `plan`."""
    training, tested = split(whole_log(shared / "data" / "logs" / row["log"]), row)
    with warnings.catch_warnings(action="ignore", category=betimes.BetimesWarning):
        plan = betimes.fit(training, **arguments(row))
        gains, best = realised(plan, tested, row)
    found = {"share": gains.sum() / best.sum(), "value": gains.mean(), "hindsight": best.mean()}
    return row | found | {"plan": plan}


def key(shared):
    return list(map(json.loads, (shared / "cases" / "tasks.jsonl").read_text().splitlines()))


def summary(outcomes):
    """Rows of mean shares and wins over the alarm: for each log and goal, then for the kind."""
    for kind, rows in groupby(outcomes, lambda row: row["kind"]):
        rows = list(rows)
        tasks = groupby(rows, lambda row: f"{row['log'].partition('.')[0]}, {_goal(row)}")
        for label, some in [*((label, list(some)) for label, some in tasks), ("**mean**", rows)]:
            means = (mean(row[key] for row in some) for key in ("alarm", "share"))
            wins = sum(row["share"] > row["alarm"] for row in some)
            yield [kind, label, *(f"{x:.3f}" for x in means), f"{wins} of {len(some)}"]


def forecasts(outcomes):
    """How often each 90% interval holds the value on the test cases, and its width in
    hindsights.
    """

    def plain(plan):
        periods = plan._saved.training.periods
        error = 2.132 * np.std(periods, ddof=1) * (1 + 1 / len(periods)) ** 0.5
        return mean(periods) - error, mean(periods) + error

    ends = {
        "Student's, from the five held-out periods": plain,
        "`forecast`": lambda plan: (plan.forecast.low, plan.forecast.high),
    }
    for label, interval in ends.items():
        rows = [(*interval(row["plan"]), row["value"], row["hindsight"]) for row in outcomes]
        low, high, value, hindsight = np.array(rows).T
        held = ((low <= value) & (value <= high)).sum()
        yield [label, f"{held} of {len(rows)}", f"{np.median((high - low) / hindsight):.2f}"]


def _goal(row):
    return row.get("goal") or f"not settled in {row['within_days']} days"
