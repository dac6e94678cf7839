import json
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from random import Random
from subprocess import PIPE

import polars as pl
import pytest
import tickets
from tickets import DAY, START, TASKS

import betimes
from betimes import BetimesError, BetimesWarning

OPEN = {"case": "a", "activity": "Open", "time": START, "team": "green", "size": 9, "vip": False}
END = START + 6 * DAY


def stream(seed, cases=70):
    events = [event for event in tickets.rows(seed, cases) if event["time"] <= END]
    return sorted(events, key=lambda event: event["time"])


def expected(plan, events):
    rows = betimes.decide(plan, log=pl.DataFrame(events), as_of=END, reasons=True).decisions
    return {
        row["case"]: {k: v for k, v in row.items() if k != "due"} for row in rows if row["step"]
    }


def command(plan, state, *flags):
    return [sys.executable, "-m", "betimes", "follow", plan, "--state", state, *flags]


@pytest.mark.parametrize("name", TASKS)
def test_follow_agrees_with_decide_however_it_is_batched_and_restarted(name, tmp_path):
    plan, events, random = tickets.plan(name), stream(1), Random(name)
    sent = [event | {"seq": i} for i, event in enumerate([*events, {"time": END}])]
    with betimes.follow(plan, state=tmp_path / "whole.db") as live:
        whole = live.feed(sent)
    assert {row["case"]: row for row in whole} == expected(plan, events) != {}
    pieces, done = [], 0
    while done < len(sent):
        with betimes.follow(plan, state=tmp_path / "pieces.db") as live:
            for _ in range(3):
                replayed, done = max(done - random.randint(0, 9), 0), done + random.randint(1, 25)
                pieces += live.feed(sent[replayed:done])
    assert pieces == whole


def test_a_file_that_is_sorted_by_case_fires_no_timer_early(tmp_path):
    plan, events = tickets.plan("deadline"), sorted(stream(2), key=lambda event: event["case"])
    with betimes.follow(plan, state=tmp_path / "s.db") as live:
        found = live.feed([*events, {"time": END}])
    assert {row["case"]: row for row in found} == expected(plan, events)


def test_a_timer_is_kept_outlives_expiry_and_is_stopped_by_an_event(tmp_path):
    plan, state = tickets.plan("deadline"), tmp_path / "s.db"
    with betimes.follow(plan, state=state, expire=0) as live:
        assert live.feed([OPEN, OPEN | {"case": "b"}]) == []
        due = live.next_due
        time.sleep(1.1)
    with betimes.follow(plan, state=state) as live:
        assert live.feed(OPEN | {"case": "b", "activity": "Solve", "time": due}) == []
        assert [(row["case"], row["time"]) for row in live.feed({"time": due})] == [("a", due)]
        assert (live.next_due, live.feed({"time": END})) == (None, [])


def test_a_replaced_plan_sets_its_own_timers(tmp_path):
    path = tmp_path / "plan.json"
    tickets.plan("attributes").save(path)
    with betimes.follow(path, state=tmp_path / "s.db") as live:
        assert (live.feed(OPEN), live.next_due) == ([], None)
        tickets.plan("deadline").save(path)
        assert (live.feed(), live.next_due) == ([], betimes.decide(path, [OPEN]).due)


@pytest.mark.long
def test_kills_lose_and_change_no_timer(tmp_path):
    plan, events, random = tmp_path / "plan.json", stream(3, 72), Random(0)
    tickets.plan("deadline").save(plan)
    sent = [event | {"seq": i} for i, event in enumerate([*events, {"time": END}])]
    lines = [json.dumps(event, default=str).encode() + b"\n" for event in sent]
    output = b""
    for stop in (len(lines) // 2, 3 * len(lines) // 4):
        with subprocess.Popen(
            command(plan, tmp_path / "s.db"), stdin=PIPE, stdout=PIPE, bufsize=0
        ) as process:
            process.stdin.write(b"".join(lines[:stop]))
            output += process.stdout.readline()
            for line in lines[stop : stop + 20]:
                process.stdin.write(line)
                time.sleep(random.uniform(0, 0.01))
            process.kill()
    output += subprocess.check_output(command(plan, tmp_path / "s.db"), input=b"".join(lines))
    found = list(map(json.loads, set(output.splitlines())))
    assert sorted(found, key=str) == sorted(expected(plan, events).values(), key=str)


def test_the_wall_clock_fires_a_timer_while_the_input_is_silent(tmp_path):
    plan = tmp_path / "plan.json"
    tickets.plan("deadline").save(plan)
    began = datetime.now(UTC) - 3.9 * DAY
    due = betimes.decide(plan, [OPEN | {"time": began}]).due
    lines = [OPEN | {"time": began}, OPEN | {"case": "b", "time": began}]
    lines.append(OPEN | {"case": "b", "activity": "Solve", "time": began + timedelta(minutes=1)})
    with subprocess.Popen(
        command(plan, tmp_path / "s.db", "--wall-clock"), stdin=PIPE, stdout=PIPE, bufsize=0
    ) as process:
        process.stdin.write(
            "".join(json.dumps(line, default=str) + "\n" for line in lines).encode()
        )
        first = json.loads(process.stdout.readline())
        assert (first["case"], first["time"], process.communicate()[0]) == ("a", due, b"")
    with pytest.raises(BetimesError, match="needs a plan with a deadline"):
        betimes.follow(tickets.plan("attributes"), state=tmp_path / "t.db", wall_clock=True)


def test_what_is_missing_or_unreadable_is_said(tmp_path):
    with betimes.follow(tickets.plan("deadline"), state=tmp_path / "s.db") as live:
        with pytest.warns(BetimesWarning, match="no event so far has 'team', 'size', 'vip'"):
            live.feed({"case": "a", "activity": "Open", "time": START})
        with pytest.warns(BetimesWarning, match="no 'time'"):
            live.feed({"case": "b", "activity": "Open"})
        with pytest.raises(BetimesError, match="event 1: its time '01/02/2024' is not a date"):
            live.feed(OPEN | {"time": "01/02/2024"})


def test_a_mistyped_year_fires_no_timer(tmp_path):
    plan, ticket = tickets.plan("deadline"), {"activity": "Open", "team": "green", "size": 9}
    with betimes.follow(plan, state=tmp_path / "state.db") as live:
        assert live.feed(ticket | {"case": "a", "time": "2024-01-01T09:00"}) == []
    with betimes.follow(plan, state=tmp_path / "state.db") as live:
        due = live.next_due
        with pytest.raises(betimes.BetimesError, match="event 1: its time is over 180 days after"):
            live.feed(ticket | {"case": "b", "time": "2204-01-01T09:00"})
        assert live.next_due == due is not None
        assert [each["case"] for each in live.feed({"time": "2204-01-01"})] == ["a"]
