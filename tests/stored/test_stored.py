"""Files of released formats. They must open in every later version, so never regenerate them."""

import shutil
from pathlib import Path

import pytest

import betimes

V1 = Path(__file__).with_name("version-1")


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
