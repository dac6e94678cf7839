import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from importlib.util import find_spec
from random import Random

import made_up
import polars as pl
import pytest
import tickets

import betimes
from betimes.cluster import opening, session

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


def changing_log(cases=2400):
    """Which kinds of case are risky changes once. Four cases begin at a time, in no order."""
    random, rows = Random(0), []
    for case in random.sample(range(cases), cases):
        start, kind = datetime(2020, 1, 1) + timedelta(days=case // 4), random.choice("abcdef")
        is_risky = kind in ("ab" if case < 0.8 * cases else "ef")
        path = ["S", kind, "G" if random.random() < (0.85 if is_risky else 0.05) else "E"]
        rows += [(str(case), x, start + timedelta(hours=i)) for i, x in enumerate(path)]
    return pl.DataFrame(rows, ["case", "activity", "time"], orient="row")


@pytest.mark.parametrize(("timed", "serverless"), [(True, False), (True, True), (False, True)])
def test_spark_forgets_the_cases_that_the_embedded_engine_does(
    spark, tmp_path, monkeypatch, timed, serverless
):
    from pyspark.errors import AnalysisException

    def refuse(*_):
        raise AnalysisException("PERSIST TABLE is not supported on serverless compute.")

    log = changing_log() if timed else changing_log().sort("time").drop("time")
    log.write_parquet(path := tmp_path / "log.parquet")
    frame = spark.read.parquet(str(path))
    if serverless:
        monkeypatch.setattr(type(frame), "persist", refuse)
        monkeypatch.setattr(type(frame), "unpersist", refuse)
    embedded, clustered = (betimes.fit(each, **TASK) for each in (path, frame))
    remembered = [plan._saved.training.remembered for plan in (embedded, clustered)]
    assert remembered[0] == remembered[1] and remembered[0] < 1200
    assert clustered.to_dict() == embedded.to_dict()
    assert clustered.problem.to_dict() == embedded.problem.to_dict()


def opened(spark, path):
    return opening.open_log(spark, str(path), opening.layouts_of(str(path), {}))


def test_a_folder_of_csv_files_is_read_by_name(spark, tmp_path):
    files = {
        "shop=007/a {1}.csv": "case,activity\n1,a\n",
        "shop=007/b.csv": "activity; case\nb;2\n",
        "shop=8/c.csv": "activity,case\nc,3\n",
        "shop=8/empty.csv": "",
        "_SUCCESS": "done",
    }
    for name, content in files.items():
        (file := tmp_path / "logs [1]" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content)
    rows = [("1", "a", "007"), ("2", "b", "007"), ("3", "c", "8")]
    assert sorted(map(tuple, opened(spark, tmp_path / "logs [1]").collect())) == rows
    assert opened(spark, tmp_path / "logs [1]/shop=007/a {1}.csv").count() == 1
    assert opened(spark, tmp_path / "logs*/shop=007/*.csv").count() == 2
    (tmp_path / "logs [1]/shop=8/d.csv").write_text("case,task\n4,d\n")
    with pytest.raises(betimes.BetimesError, match=r"d\.csv: .* 'activity', 'task'"):
        opened(spark, tmp_path / "logs [1]")


def test_files_that_the_driver_cannot_open_must_have_one_header(spark, tmp_path):
    (tmp_path / "a.csv").write_text("case,activity\n1,a\n")
    (tmp_path / "b.csv").write_text("activity,case\nb,2\n")
    with pytest.raises(Exception, match="header does not conform"):
        opened(spark, f"file://{tmp_path}/*.csv").collect()


def test_times_of_any_unit_in_any_session_zone(spark, tmp_path):
    from betimes.cluster.cases import ordered_cases

    moment = datetime(2024, 3, 1, 12, 0, 0, 250_000)
    for i, kind in enumerate(
        [pl.Datetime("ns"), pl.Datetime("ns", "UTC"), pl.Datetime("us", "UTC")]
    ):
        frame = pl.DataFrame({"case": [str(i)], "activity": ["a"], "time.stamp": [moment]})
        frame.cast({"time.stamp": kind}).write_parquet(tmp_path / f"{i}.parquet")
    spark.conf.set("spark.sql.session.timeZone", "GMT+8")
    try:
        cases = ordered_cases(opened(spark, tmp_path), {}).frame.collect()
    finally:
        spark.conf.set("spark.sql.session.timeZone", "UTC")
    assert [case["times"] for case in cases] == [
        [(moment - datetime(1970, 1, 1)).total_seconds()]
    ] * 3


def test_the_spark_logs_of_the_key_are_not_misread(spark, key):
    rows = [row for row in key("misread") if "--spark" in row["command"]]
    for row in rows:
        frame = opened(spark, f"misread/{row['command'][1]}")
        plan = betimes.fit(frame, goal="Return", reward=30, cost="steps:base=16,increase=1")
        assert plan.value == pytest.approx(6.5) and "value 6.5" in row["right"]
    assert rows


def test_a_sorting_column_settles_ties_as_in_the_embedded_engine(spark):
    rows = [
        ("1", "customs", 1, 2),
        ("1", "gate", 1, 1),
        ("2", "customs", 1, 2),
        ("2", "gate", 1, None),
    ]
    names, docks = ["case", "activity", "time", "sorting"], betimes.example("docks.toml")
    embedded = betimes.decide(docks, log=pl.DataFrame(rows, names, orient="row")).decisions
    clustered = betimes.decide(docks, log=spark.createDataFrame(rows, names)).collect()
    assert [row.asDict() for row in clustered] == embedded and embedded[0]["step"] == 2


def test_an_ambiguous_date_is_refused(spark):
    rows = [("1", "a", "02/03/2024"), ("1", "G", "03/02/2024")]
    with pytest.raises(betimes.BetimesError, match="date_format"):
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
