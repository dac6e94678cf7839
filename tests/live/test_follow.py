import json
import resource
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from random import Random
from subprocess import PIPE

import made_up
import numpy
import pytest

import betimes
from betimes import BetimesError


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    """A plan, the lines of many interleaved cases, and the decisions that `decide` gives."""
    path, paths = tmp_path_factory.mktemp("live") / "plan.json", made_up.noisy_paths(0, 4000)
    frame = made_up.log(paths, gap=90_000)
    betimes.fit(frame, goal="G", reward=1, cost="steps:base=0.4,increase=0.01").save(path)
    rows = frame.sort("time").drop("time").with_row_index("seq").to_dicts()
    decisions = betimes.decide(path, log=frame).decisions
    expected = {json.dumps(row) for row in decisions if row["action"] == "commit"}
    return path, [json.dumps(row).encode() + b"\n" for row in rows], expected


def start(plan, state, *flags, **options):
    command = [sys.executable, "-m", "betimes", "follow", plan, "--state", state, *flags]
    return subprocess.Popen(command, **{"stdin": PIPE, "stdout": PIPE, "stderr": PIPE, **options})


def decisions(output):
    return {json.dumps(json.loads(line)) for line in output.splitlines()}


def event(case, node):
    return {"case": case, "node": node}


@pytest.mark.parametrize("seed", range(3))
def test_kills_at_random_moments_lose_and_change_nothing(stream, tmp_path, seed):
    (plan, lines, expected), random = stream, Random(seed)
    state, output = tmp_path / "state.db", tmp_path / "output"
    with output.open("ab") as sink:
        for stop in sorted(random.sample(range(len(lines)), 12)):
            with start(plan, state, stdout=sink, bufsize=0) as process:
                if random.random() < 0.2:
                    time.sleep(random.uniform(0, 0.4))
                else:
                    # More than a pipe holds, so that the process is at work when this returns.
                    process.stdin.write(b"\n" * 70_000 + b"".join(lines[: max(stop - 1500, 0)]))
                    for at in range(max(stop - 1500, 0), stop, 100):
                        process.stdin.write(b"".join(lines[at : min(at + 100, stop)]))
                        time.sleep(random.uniform(0, 0.01))
                process.kill()
        before = decisions(output.read_bytes())
        start(plan, state, stdout=sink).communicate(b"".join(lines))
    assert before and decisions(output.read_bytes()) == expected
    assert start(plan, state).communicate(b"".join(lines))[0] == b""


def test_a_trickle_is_answered_at_once_and_a_second_process_refused(tmp_path):
    docks, state = betimes.example("docks.toml"), tmp_path / "state.db"
    with start(docks, state, bufsize=0) as first:
        first.stdin.write(b'{"case": 1, "node": "gate"}\n{"case": "1", "activity": "customs"}\n')
        assert json.loads(first.stdout.readline()) == {"case": "1", "action": "commit", "step": 2}
        second = start(docks, state)
        assert b"another process" in second.communicate()[1] and second.returncode == 2
    assert first.returncode == 0


def test_bad_lines_are_numbered_and_skipped(tmp_path):
    good = [json.dumps(event("a", node)).encode() for node in ("gate", "customs")]
    bad = [
        b"{",
        b"[1]",
        b'{"case": "a"}',
        b"\xff",
        b'{"case": "a", "node": "x", "seq": 1.5}',
        b"x" * 2**22,
    ]
    lines = [b"\xef\xbb\xbf" + good[0], *bad, b"", b'{"x":' + b"[" * 99_999, good[1]]
    output, messages = start(betimes.example("docks.toml"), tmp_path / "s").communicate(
        b"\r\n".join(lines)
    )
    assert json.loads(output)["step"] == 2
    assert [line.split()[2] for line in messages.decode().splitlines()] == [*"2345679"]


@pytest.mark.parametrize("mishap", ["closed pipe", "full disk", "full output"])
def test_a_mishap_ends_it_cleanly_with_nothing_lost(stream, tmp_path, mishap):
    (plan, lines, expected), state, output = stream, tmp_path / "state.db", b""
    (source := tmp_path / "input").write_bytes(b"".join(lines))
    with source.open() as stdin, open("/dev/full", "wb") as full:
        options = {
            "full disk": {
                "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000,) * 2)
            },
            "full output": {"stdout": full},
        }
        with start(plan, state, stdin=stdin, **options.get(mishap, {})) as process:
            if mishap == "closed pipe":
                process.stdout.close()
            elif mishap == "full disk":
                output = process.stdout.read()
            message = process.stderr.read().decode()
    assert (process.returncode, message.count("\n")) == (
        (0, 0) if mishap == "closed pipe" else (2, 1)
    )
    assert decisions(output + start(plan, state).communicate(b"".join(lines))[0]) == expected


def test_line_numbers_can_stand_in_for_seq(tmp_path):
    lines = [
        json.dumps(event("a", node)).encode() + b"\n" for node in ("gate", "yard", "cold store")
    ]
    arguments = (betimes.example("docks.toml"), tmp_path / "s", "--number-lines")
    start(*arguments).communicate(b"".join(lines[:2]))
    assert json.loads(start(*arguments).communicate(b"".join(lines))[0])["step"] == 3


def test_a_new_plan_is_picked_up_and_histories_are_kept(docks, write, tmp_path):
    betimes.solve({**docks, "reward": 1}).save(plan := tmp_path / "plan.json")
    with betimes.follow(plan, state=tmp_path / "s") as live:
        assert live.feed([event("a", "gate"), event("a", "yard"), event("b", "gate")]) == []
        assert betimes.refresh(plan, docks, {"noise": {"reward": 1}}).replaced
        assert live.feed(event("a", "cold store")) == [{"case": "a", "action": "commit", "step": 3}]
        write("plan.json", "{")
        with pytest.warns(betimes.BetimesWarning, match="plan as it was"):
            assert live.feed(event("b", "customs"))[0]["step"] == 2


def test_finished_and_idle_cases_are_forgotten(docks, tmp_path, monkeypatch):
    now = time.time()
    with betimes.follow(docks, state=tmp_path / "s", expire=100, end="south dock") as live:
        for seconds, case, node in [
            (0, "idle", "gate"),
            (0, "busy", "gate"),
            (60, "busy", "yard"),
            (120, "done", "gate"),
            (120, "done", "south dock"),
        ]:
            monkeypatch.setattr(time, "time", lambda at=now + seconds: at)
            live.feed(event(case, node))
    with closing(sqlite3.connect(tmp_path / "s")) as database:
        assert database.execute("SELECT id, history FROM cases").fetchall() == [
            ("busy", '["gate","yard"]')
        ]


def test_an_error_in_the_caller_brings_its_decisions_back(docks, tmp_path):
    with (
        pytest.raises(BetimesError, match="event 1"),
        betimes.follow(docks, state=tmp_path / "s") as live,
    ):
        first = live.feed([event("a", "gate"), event("a", "customs")])
        live.feed({"case": "b"})
    with betimes.follow(docks, state=tmp_path / "s") as live:
        assert (live.feed(), live.feed()) == (first, [])


def test_other_files_are_left_alone(docks, write, tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as database:
        database.execute("CREATE TABLE theirs (x)")
    for path in (tmp_path / "theirs.db", write("notes.txt", "some notes " * 99)):
        before = path.read_bytes()
        with pytest.raises(BetimesError, match="not a state file"):
            betimes.follow(docks, state=path)
        assert path.read_bytes() == before


def test_time_spent_down_is_not_idle_time(docks, tmp_path, monkeypatch):
    with betimes.follow(docks, state=tmp_path / "s", expire=100) as live:
        live.feed(event("a", "gate"))
    later = time.time() + 999
    monkeypatch.setattr(time, "time", lambda: later)
    with betimes.follow(docks, state=tmp_path / "s", expire=100) as live:
        assert live.feed(event("a", "customs"))[0]["step"] == 2


def test_a_new_plan_does_not_commit_to_a_case_as_it_arrives(docks, tmp_path):
    with betimes.follow({**docks, "reward": 1}, state=tmp_path / "s") as live:
        live.feed([event(case, node) for case in "ab" for node in ("gate", "customs")])
    with betimes.follow(docks, state=tmp_path / "s") as live:
        found = live.feed([event("a", "north dock"), event("b", "south dock")])
        assert [decision["case"] for decision in found] == ["b"]


def test_a_seq_that_starts_again_is_reported_at_once(docks, tmp_path):
    with betimes.follow(docks, state=tmp_path / "s") as live:
        live.feed({**event("a", "gate"), "seq": numpy.int64(900)})
        with pytest.warns(betimes.BetimesWarning, match="stored, 900"):
            assert live.feed({**event("a", "customs"), "seq": 1}) == []
