"""Files of released formats. They must open in every later version, so never regenerate them."""

import shutil
from pathlib import Path

import made_up
import pytest
import served

import betimes

V1, V2, V3 = (Path(__file__).with_name(f"version-{number}") for number in (1, 2, 3))


@pytest.mark.parametrize(
    ("name", "value", "history"),
    [
        ("routes", 5.91428571, ["gate", "customs"]),
        ("roads", 7.41620184, ["mill"]),
        ("turns", 14.1818182, ["n0"]),
        ("pooled", 0.08742, ["S", "Y", "X"]),
        ("tree", 2.60406128, ["Order", "Change size"]),
    ],
)
def test_a_plan_opens(name, value, history):
    plan = betimes.load(V1 / f"{name}.json")
    assert plan.value == pytest.approx(value)
    assert betimes.decide(plan, history).step == len(history)
    assert (plan.expected_value is not None) == (name in ("pooled", "tree"))


def test_a_problem_and_a_drift_open():
    assert 40 < betimes.sleep(V1 / "problem.toml", V1 / "drift.toml").sleep <= 51


def test_a_follow_state_opens_with_its_cases_seq_and_undelivered_decision(tmp_path):
    state = shutil.copy(V1 / "state.db", tmp_path)
    with betimes.follow(V1 / "routes.json", state=state) as live:
        assert live.feed() == [{"case": "settled", "action": "commit", "step": 2}]
        assert live.feed({"case": "waiting", "node": "weighbridge", "seq": 4}) == []
        assert live.feed([{"case": "settled", "node": node} for node in ("gate", "customs")]) == []
        assert live.feed({"case": "waiting", "node": "cold store", "seq": 5})[0]["step"] == 3


def test_a_scored_plan_of_version_2_decides_as_it_did():
    plan = betimes.load(V2 / "scored.json")
    assert (plan.value, plan.forecast.value) == pytest.approx((4.29317308, 3.87458028))
    assert betimes.decide(plan, log=V2 / "log.csv").to_csv() == (V2 / "decisions.csv").read_text()


def test_a_pooled_plan_of_version_2_keeps_its_forecast_and_terms():
    plan = betimes.load(V2 / "pooled.json")
    assert (plan.value, plan.forecast.high) == pytest.approx((0.07314815, 0.26211569))
    assert (plan.unfinished, "secures 50%" in str(plan)) == (44, True)


def test_a_follow_state_of_version_2_opens_with_its_timer(tmp_path):
    with betimes.follow(V2 / "scored.json", state=shutil.copy(V2 / "state.db", tmp_path)) as live:
        assert live.feed({"time": "2024-02-01", "seq": 7}) == []
        (decision,) = live.feed({"time": "2024-02-01", "seq": 8})
        assert (decision["case"], decision["time"]) == ("waiting", "2024-01-04T21:36:00Z")


def test_a_fitted_plan_of_version_1_serves_the_newer_commands():
    frame = made_up.log(made_up.noisy_paths(1, 400))
    assert betimes.worklist(V1 / "pooled.json", made_up.log([["S", "Y", "X"]]), end="E").due == 1
    assert betimes.check(V1 / "pooled.json", log=frame).verdict == "keep"
    assert betimes.sleep(V1 / "pooled.json", log=frame).capped


@pytest.mark.parametrize(("folder", "plan"), [(V1, "routes.json"), (V2, "scored.json")])
def test_a_follow_state_can_be_served(folder, plan, tmp_path):
    state = shutil.copy(folder / "state.db", tmp_path)
    with served.running(folder / plan, state, clock="events") as client:
        assert client.get("/cases/waiting")["history"]
        client.post([{"time": "2024-02-01"}])
        assert client.decisions()[-1]["case"] == ("settled" if folder == V1 else "waiting")


def test_a_served_state_of_version_3_opens_with_its_decisions_producers_and_marks(tmp_path):
    state = shutil.copy(V3 / "state.db", tmp_path)
    with served.running(V1 / "routes.json", state, end="south dock") as client:
        resent = client.post(served.events("due", "customs", producer="port", seq=4))
        assert resent["decisions"] == [{"id": 2, "case": "due", "action": "commit", "step": 2}]
        assert [row["case"] for row in client.get("/worklist")["cases"]] == ["due"]
        assert client.get("/cases/done")["mark"] == "done"
        assert client.post(served.events("waiting", "customs"))["decisions"][0]["id"] == 3
