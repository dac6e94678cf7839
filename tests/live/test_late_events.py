"""An event that comes late goes to its place in time."""

from random import Random

import pytest
import tickets
from served import running
from tickets import DAY, START, TASKS

import betimes

DOCKS = betimes.example("docks.toml")


def fed(plan, state, batches):
    """With a restart after each batch."""
    decisions = []
    for batch in batches:
        with betimes.follow(plan, state=state) as live:
            decisions += live.feed(batch)
    return decisions


def lorry(*stops):
    return [{"case": "a", "node": node, "time": time} for node, time in stops]


@pytest.mark.parametrize("name", TASKS)
def test_a_waiting_case_is_judged_in_time_order_however_it_is_batched(name, tmp_path):
    plan, random = tickets.plan(name), Random(name)
    events = sorted(tickets.rows(4, 40), key=lambda x: x["time"] + random.random() * DAY)
    end = {"time": START + 60 * DAY}
    with betimes.follow(plan, state=tmp_path / "single.db") as live:
        single, came = [], {}
        for event in events:
            came.setdefault(event["case"], []).append(event)
            for decision in live.feed(event):
                single.append(decision)
                history = sorted(came[decision["case"]], key=lambda x: x["time"])
                right = betimes.decide(plan, history, as_of=end["time"])
                assert (right.action, right.step) == ("commit", decision["step"])
        single += live.feed(end)
    assert len({decision["case"] for decision in single}) == len(single) > 0
    assert fed(plan, tmp_path / "whole.db", [[*events, end]]) == single
    batches = [events[at : at + 13] for at in range(0, len(events), 13)]
    assert fed(plan, tmp_path / "pieces.db", [*batches, [end]]) == single


@pytest.mark.parametrize("spelt", [float, "2025-01-01T09:0{}:00Z".format])
@pytest.mark.parametrize("size", [1, 3])
def test_a_plan_that_reads_no_times_goes_by_them_for_the_order(spelt, size, tmp_path):
    sent = lorry(("gate", spelt(1)), ("cold store", spelt(3)), ("yard", spelt(2)))
    batches = [sent[at : at + size] for at in range(0, 3, size)]
    assert fed(DOCKS, tmp_path / "s.db", batches) == [{"case": "a", "action": "commit", "step": 3}]


@pytest.mark.parametrize("times", [(1, 1, 1), (2, None, 3), ("soon", True, [1]), (1, 2, 1e300)])
def test_ties_and_events_without_a_time_keep_their_order(times, tmp_path):
    sent = lorry(*zip(["gate", "yard", "cold store"], times, strict=True))
    assert [x["step"] for x in fed(DOCKS, tmp_path / "s.db", [sent])] == [3]


def test_a_decision_stands(tmp_path):
    sent = lorry(("gate", 1), ("yard", 3), ("cold store", 4), ("north dock", 2))
    assert [x["step"] for x in fed(DOCKS, tmp_path / "s.db", [sent])] == [3]


def test_times_that_wrap_round_a_period_are_not_late(tmp_path):
    problem = betimes.Problem(
        edges=[["s", "a", 1], ["a", "b", 1], ["a", "x", 1], ["b", "g", 5]],
        routes=[{"path": list(path), "probability": 0.5} for path in ("sabg", "sax")],
        goal="g",
        reward=10,
        cost="inverse:scale=10",
        schedule={"period": 24, "departures": [[22, 1]]},
    )
    sent = lorry(("s", 22), ("a", 23), ("b", 0))
    assert [x["step"] for x in fed(problem, tmp_path / "s.db", [sent])] == [3]


def test_serve_decides_and_shows_the_history_in_time_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sent = lorry(("gate", 1), ("cold store", 3), ("yard", 2))
    with running(DOCKS) as client:
        assert [x["step"] for x in client.post(sent)["decisions"]] == [3]
        history = client.get("/cases/a")["history"]
    assert [event["activity"] for event in history] == ["gate", "yard", "cold store"]
