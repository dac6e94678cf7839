import gzip
import io
import json
import os
import pty
import shlex
import subprocess
import sys
import termios
from contextlib import redirect_stdout
from datetime import datetime
from pathlib import Path

import pytest
from example_history import history_csv
from example_orders import later_csv, orders_csv, todays_csv

import betimes
from betimes.cli import main
from betimes.examples import copy_examples

TASK = "orders.csv --goal Return --reward 30 --cost steps:base=6,increase=1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    copy_examples(tmp_path)
    monkeypatch.chdir(tmp_path)
    betimes.solve("docks.toml").save("plan.json")


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("solve docks.toml --reduced -o other.json", "value commit_at runner_up margin states"),
        ("solve plan.json --goal 'south dock'", "value commit_at"),
        ("solve town.toml --all-goals", "goals value"),
        ("solve town.toml --goal school --goal market", "goals value"),
        ("decide plan.json gate customs", "action step seen chance"),
        ("decide plan.json --json gate customs", "action step"),
        ("check plan.json --json docks.toml", "still_optimal"),
        ("decide plan.json --log orders.csv", "cases decisions"),
        ("evaluate docks.toml --at gate yard --at customs", "value regret"),
        ("sensors town.toml", "sensors candidates"),
        ("check plan.json docks.toml", "still_optimal regret certified delta_minus delta_plus"),
        ("sleep plan.json --drift drift.toml --method paper", "sleep capped breaks_at witness"),
        ("refresh plan.json docks.toml --drift drift.toml", "replaced sleep"),
        (
            "simulate plan.json --drift drift.toml --steps 9 --recompute",
            "steps acquisitions solves max_regret",
        ),
        ("sleep plan.json --history docks-history.csv --save-drift d.toml", "until proven_sleep"),
        ("refresh plan.json docks.toml --history docks-history.csv", "replaced confidence"),
        ("simulate plan.json --history docks-history.csv --steps 9", "max_regret confidence"),
        ("check returns.json --log orders.csv", "verdict falls_short"),
        ("sleep returns.json --log orders.csv", "days until capped ageing"),
        ("refresh returns.json --log orders.csv", "replaced verdict until"),
        ("inspect orders.csv", "cases events variants most_common"),
        (f"fit {TASK} -o fitted.json", "value expected_value commit_at runner_up margin states"),
        (f"fit {TASK} --use goods --effect 0.9 --action call", "value forecast rules leans_on"),
        (f"backtest {TASK} --capacity 1", "value baselines capacity"),
        ("worklist plan.json --log orders-today.csv -o list.csv", "cases due open as_of"),
        ("report plan.json -o page.html", "path"),
    ],
)
def test_each_command_answers_people_and_programs(command, line, fields):
    if "returns.json" in line:
        command(*shlex.split(f"fit {TASK} -o returns.json"))
    status, text, _ = command(*shlex.split(line))
    assert (status, text.endswith("\n")) == (0, True)
    status, text, _ = command(*shlex.split(line), "--json")
    assert (status, set(fields.split()) - set(json.loads(text))) == (0, set())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve nowhere.toml", "nowhere.toml: No such file"),
        ("solve .", "Is a directory"),
        ("solve docks.toml -o docks.toml", "overwrite its own input"),
        ("solve docks.toml -o no/plan.json", "no/plan.json: No such file"),
        ("solve docks.toml --goal nort", "docks.toml: goal: unknown node"),
        ("solve town.toml --all-goals -o p.json", "one goal"),
        ("solve", "required: PROBLEM"),
        ("decide plan.json", "history is empty"),
        ("decide plan.json gate --log orders.csv", "not both"),
        ("check plan.json town.toml", "goal is 'north dock'"),
        ("check plan.json --log orders.csv", "none of the plan's"),
        ("sleep town.toml --drift drift.toml", "drift.toml: trend.edges: unknown node"),
        ("sleep plan.json --drift drift.toml --tolerance nan", "NaN"),
        ("sleep plan.json --drift drift.toml --horizon 0", "horizon"),
        ("inspect orders.csv --case id", "the columns are 'case', 'activity', 'timestamp'"),
        ("inspect orders.csv --encoding klingon", "unknown"),
        ("inspect orders.csv --date-format %Q", "date-format"),
        (f"fit {TASK} --cutoff soon", "cutoff"),
        (f"fit {TASK} --unit years", "unit"),
        ("follow plan.json --state no/state.db", "no/state.db"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, line, cause):
    status, text, message = command(*shlex.split(line))
    assert (status, text, message.count("\n")) == (2, "", 1)
    assert cause in message


def test_the_demo_ends_with_a_report_and_keeps_changed_examples(command, tmp_path):
    (tmp_path / "drift.toml").write_text("noise = { reward = 1 }")
    status, output, _ = command("demo", ".")
    assert status == 0 and " serve ./orders-plan.json --state " in output.splitlines()[-1]
    assert (tmp_path / "drift.toml").read_text() == "noise = { reward = 1 }"
    assert "<h1>When to prepare for north dock" in (tmp_path / "report.html").read_text()


def test_the_example_log_is_the_generators():
    assert betimes.example("orders.csv").read_text() == orders_csv()
    assert betimes.example("orders-today.csv").read_text() == todays_csv()
    rows = (x.split(",") for x in Path("orders-upgraded.csv").read_text().splitlines()[2:])
    later = later_csv({int(case): datetime.fromisoformat(time) for case, time in rows})
    assert gzip.decompress(Path("orders-later.csv.gz").read_bytes()).decode() == later
    assert betimes.example("docks-history.csv").read_text() == history_csv()


def test_an_ascii_terminal_gets_an_answer():
    command = [sys.executable, "-m", "betimes", "solve", "docks.toml"]
    assert b"gate -> customs" in subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )


def test_progress_shows_on_a_terminal_only():
    code = "import betimes.base.progress as p, betimes; p.DELAY_SECONDS = 0\n"
    code += "betimes.inspect('orders.csv')"
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    assert b"reading orders.csv" in os.read(screen, 999)
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr == b""
    )


def test_a_reader_that_has_left_is_no_success():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "betimes", "solve", "docks.toml"]
    with open(writer, "wb") as pipe:
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.parametrize(
    "line",
    [
        "solve docks.toml >&-",
        "solve docks.toml >/dev/full",
        "follow plan.json --state s.db <&-",
        "follow plan.json --state s.db >&-",
    ],
)
def test_a_closed_or_full_stream_gets_one_message(line):
    command = f"{shlex.quote(sys.executable)} -m betimes {line}"
    ended = subprocess.run(command, shell=True, capture_output=True)
    assert (ended.returncode, ended.stderr.count(b"\n")) == (2, 1)


def test_a_stream_that_names_no_encoding_can_stand_in_for_standard_output():
    with redirect_stdout(io.StringIO()) as printed:
        main(["solve", str(betimes.example("docks.toml"))])
    assert "after gate → customs" in printed.getvalue()
