import shutil
import subprocess
import sys
from importlib.util import find_spec

import made_up
import polars as pl
import pytest
import tickets

import betimes
from betimes.cluster import session

MASTER = "local-cluster[2,1,1024]"
TASK = {"goal": "G", "reward": 1, "cost": "steps:base=0.4,increase=0.01"}


@pytest.fixture(scope="module")
def spark(needs):
    needs(find_spec("pyspark") and shutil.which("java"), "the spark extra and Java")
    started = session.start_spark(MASTER)
    yield started
    started.stop()


@pytest.fixture(scope="module")
def logs(spark, tmp_path_factory):
    """A shuffled log with tied, missing and day-first times, as a file and as a Spark frame."""
    frame = made_up.log(made_up.noisy_paths(0, 1500), gap=20_000).sample(
        fraction=1, shuffle=True, seed=0
    )
    moment = pl.from_epoch((pl.col("time") // 30_000 * 30_000 + 1.7e9).cast(pl.Int64))
    row = pl.int_range(pl.len())
    frame = frame.with_columns(
        time=pl.when(row % 97 > 0).then(moment.dt.strftime("%d/%m/%Y %H:%M")),
        case=" " + pl.col("case"),
        lifecycle=pl.when(row % 50 > 0).then(pl.lit("COMPLETE")).otherwise(pl.lit("start")),
    )
    frame.write_csv(path := tmp_path_factory.mktemp("spark") / "log.csv")
    spark.conf.set("spark.sql.files.maxPartitionBytes", "120000")
    spark.conf.set("spark.sql.adaptive.coalescePartitions.enabled", "false")
    spark.conf.set("spark.sql.shuffle.partitions", "3")
    return path, spark.read.csv(str(path), header=True)


@pytest.mark.parametrize(
    "options",
    [{}, {"min_support": 1, "cost": "inverse:scale=0.3", "end": "E", "cutoff": "2023-11-29"}],
)
def test_two_executors_give_the_embedded_plan_and_decisions(spark, logs, options):
    path, frame = logs
    embedded, clustered = (betimes.fit(log, **TASK | options) for log in logs)
    assert spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() == 3  # With the driver.
    assert clustered.to_dict() == embedded.to_dict() and embedded.rules
    assert clustered.problem.to_dict() == embedded.problem.to_dict()
    rows = [row.asDict() for row in betimes.decide(clustered, log=frame).collect()]
    by_case = {row["case"]: row for row in betimes.decide(embedded, log=path).decisions}
    assert {row["case"]: row for row in rows} == by_case


@pytest.mark.parametrize(("name", "as_of"), [("due", None), ("stake", "2024-01-09")])
def test_the_executors_decide_on_a_scored_plan_as_the_embedded_engine_does(
    spark, tmp_path, name, as_of
):
    tickets.log(1, 200).sample(fraction=1, shuffle=True, seed=0).write_parquet(
        path := tmp_path / "log.parquet"
    )
    plan, options = tickets.plan(name), {"as_of": as_of, "reasons": True}
    rows = betimes.decide(plan, log=spark.read.parquet(str(path)), **options).collect()
    embedded = betimes.decide(plan, log=path, **options).table().drop("due")
    assert [row.asDict() for row in rows] == embedded.to_dicts() and embedded["step"].count() > 9


def test_too_many_histories_are_sampled_on_the_cluster(logs, monkeypatch):
    monkeypatch.setattr("betimes.cluster.counting.DRIVER_EVENTS", 4000)
    with pytest.warns(betimes.BetimesWarning, match="sample of"):
        plan = betimes.fit(logs[1], **TASK, min_support=1)
    assert 1000 < sum(len(route["path"]) for route in plan.problem.to_dict()["routes"]) <= 4000


def test_an_ambiguous_date_is_refused(spark):
    rows = [("1", "a", "02/03/2024"), ("1", "G", "03/02/2024")]
    with pytest.raises(betimes.BetimesError, match="--date-format"):
        betimes.fit(spark.createDataFrame(rows, ["case", "activity", "time"]), **TASK)


def test_the_command_takes_a_master(spark, tmp_path):
    orders, plan = betimes.example("orders.csv"), tmp_path / "plan.json"
    pl.read_csv(orders, skip_rows=1).write_csv(log := tmp_path / "log.csv", separator=";")
    betimes.fit(orders, goal="Return", reward=30, cost="steps:base=6,increase=1").save(plan)
    command = [sys.executable, "-m", "betimes", "decide", plan, "--log", log, "--spark", "local[2]"]
    assert subprocess.check_output(command, text=True) == betimes.decide(plan, log=orders).to_csv()


def test_without_the_extra_it_says_what_to_install(command, monkeypatch):
    monkeypatch.setattr(session, "find_spec", lambda _: None)
    status, _, message = command(
        "decide", betimes.example("docks.toml"), "--log", "x", "--spark", "local"
    )
    assert (status, "betimes[spark]" in message) == (2, True)
