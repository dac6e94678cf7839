"""Plans that learn their effect: on real logs with planted actions, and on SimBank."""

import json
import runpy
import warnings

import numpy as np
import polars as pl

import betimes
from benchmarks.tasks import DAY, arguments, split, whole_log

ACTION = "Expedite"
SIMBANK = {"acted": "contact_headquarters", "outcome": "profit"}
SIMBANK["use"] = ["amount", "est_quality", "unc_quality"]


def frame_of(log, columns):
    return pl.DataFrame(
        {
            "case": log.cases.gather(log.case_of),
            "activity": np.array(log.activities)[log.paths.nodes],
            "time": pl.Series((log.times * 1000).round().astype(int)).cast(pl.Datetime("ms")),
            **{name: log.column(name).cast(pl.String) for name in columns},
        }
    ).with_columns(pl.col("time").cast(pl.Datetime("us")))


def days_due(plan, world, log):
    """The day on which each of the world's cases falls due or NaN, and the plan's action."""
    rows = betimes.decide(plan, log=log, as_of="2100-01-01").table()
    cases = world.cases.join(rows, on="case", how="left", maintain_order="left")
    since = pl.col("time").str.to_datetime(time_zone="UTC").dt.replace_time_zone(None)
    days = cases.select((since - pl.col("began")).dt.total_milliseconds() / 1000 / DAY)
    return days.to_series().to_numpy(), cases["action"]


class Planted:
    """A row of cases/acted.jsonl: the `log` with its actions, and later cases to `test` on."""

    def __init__(self, shared, row):
        world, self.row = runpy.run_path(shared / "make_acted.py")["World"], row
        parts = split(whole_log(shared / "data" / "logs" / row["log"]), row | {"fifths": 4})
        terms = row["unless"], row["within_days"], row["planted"], *row["responding"], row["seed"]
        self.untouched, self.test = (frame_of(part, row["use"]) for part in parts)
        self.earlier, self.later = world(self.untouched, *terms), world(self.test, *terms)
        day = getattr(self.earlier, row["who"])()
        self.log = self.earlier.after(day)
        day = np.where(day < np.minimum(self.earlier.stop, row["within_days"]), day, np.nan)
        self.true_effect = self.earlier.saves(day).sum() / self.earlier.late[~np.isnan(day)].sum()
        self.task = arguments(row) | {"effect": "learn", "acted": ACTION}

    def gains(self, day):
        """What acting on those days earns on each later case."""
        gains = self.later.saves(day) - self.row["base"] - self.row["increase"] * day
        return np.where(day < self.later.stop, gains, 0)

    def share(self, day):
        saved = self.later.saves(np.zeros(len(day)))
        best = 0.6 * self.later.late if self.row["planted"] == "none" else saved
        return self.gains(day).sum() / np.maximum(best - self.row["base"], 0).sum()

    def share_of(self, plan):
        return self.share(days_due(plan, self.later, self.test)[0])


def key(shared):
    return list(map(json.loads, (shared / "cases" / "acted.jsonl").read_text().splitlines()))


def fit(log, task):
    with warnings.catch_warnings(action="ignore", category=betimes.BetimesWarning):
        return betimes.fit(log, **task)


def over_the_bank(shared, steps):
    """The gain over the bank's rule of acting at each `case`'s `step`, and its standard error."""
    truth = pl.read_csv(
        shared / "data" / "simbank" / "truth.csv.gz", schema_overrides={"case": str}
    )
    cases = truth.group_by("case").agg(pl.first("never", "bank")).join(steps, "case", "left")
    cases = cases.join(truth["case", "step", "act"], ["case", "step"], "left")
    gain = cases.select(pl.coalesce("act", "never") - pl.col("bank")).to_series()
    return gain.mean() / cases["bank"].mean(), gain.std() / len(gain) ** 0.5 / cases["bank"].mean()


def simbank_steps(shared, plan):
    test = shared / "data" / "simbank" / "test.csv.gz"
    return betimes.decide(plan, log=test).table()["case", "step"]
