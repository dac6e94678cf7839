"""Every origin at once."""

import brute
import made_up
import pytest
import timed
from hypothesis import given, strategies

import betimes
from betimes import BetimesError

TOWN = {
    "goal": "g",
    "reward": 20,
    "cost": "inverse:scale=10",
    "edges": [["a", "m", 1], ["b", "m", 1], ["m", "g", 2], ["m", "x", 1]],
    "sources": "all",
    "dispersion": 1,
    "destinations": {"a": {"g": 9, "x": 1}, "b": {"g": 1, "x": 29}},
}


def commits(plan):
    return lambda history: betimes.decide(plan, history).action == "commit"


def test_the_answer_key(key):
    for row in key("city"):
        problem = row["problem"] | (
            {"sensors": dict.fromkeys(row["chosen"], 1)} if "add" in row else {}
        )
        assert betimes.solve(problem).value == pytest.approx(row["value"], abs=1e-9)


@given(made_up.seeds, strategies.booleans())
def test_the_value_and_the_decisions_are_those_of_every_route_listed(seed, sensors):
    problem = timed.city(seed, sensors)
    plan, best = betimes.solve(problem), pytest.approx(brute.optimum(problem), abs=1e-9)
    assert plan.value == best
    assert brute.value(problem, commits(plan)) == best
    assert sum(rule.share * rule.gain for rule in plan.rules) == best
    assert betimes.solve(plan.problem.to_dict(), reduced=True).value == best
    assert betimes.check(plan, problem).still_optimal
    if sensors or problem["cost"]["kind"] != "steps":
        assert betimes.evaluate(problem, plan.commit_at).value == best


def test_the_source_decides_where_it_is_seen_and_is_hidden_from_sensors():
    plan = betimes.solve(TOWN)
    assert plan.commit_at == [["a", "a"]]
    assert plan.value == pytest.approx(0.25 * (18 - 10 / 3))
    assert [betimes.decide(plan, [node, "m"]).action for node in "ab"] == ["commit", "wait"]
    assert betimes.evaluate(TOWN, lambda history: history[0] == "a").regret == 0
    assert betimes.solve(TOWN | {"sensors": {"m": 1}}).value == pytest.approx(0)
    seen_leaving = betimes.solve(TOWN | {"sensors": {"b": 1, "m": 1}})
    assert seen_leaving.commit_at == [["m"]]
    assert betimes.decide(seen_leaving, ["b", "m"]).action == "wait"


def test_a_list_of_sources_and_a_saved_plan(tmp_path):
    betimes.solve(TOWN | {"sources": ["a"]}).save(tmp_path / "plan.json")
    assert betimes.load(tmp_path / "plan.json").value == pytest.approx(18 - 10 / 3)
    assert [row.goal for row in betimes.solve_goals(TOWN).goals] == ["g", "x"]


def test_trips_without_a_road_are_left_out_with_a_warning():
    table = TOWN["destinations"] | {"x": {"a": 10}}
    with pytest.warns(betimes.BetimesWarning, match="20% of the trips, to 'a', have no road"):
        assert betimes.solve(TOWN | {"destinations": table}).value == betimes.solve(TOWN).value


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"source": "a"}, "'source' does not go with 'sources'"),
        ({"sources": "a"}, 'give "all" or a list'),
        ({"sources": ["a", "m"]}, "no trips from 'm'"),
        ({"sources": ["a", "a"]}, "'a' is given twice"),
        ({"sources": []}, "there are none"),
        ({"destinations": {"g": 1}}, "they need origins too"),
        ({"destinations": {"a": {"h": 1}}}, "trips from 'a': destinations: unknown node 'h'"),
    ],
)
def test_what_is_refused(change, cause):
    with pytest.raises(BetimesError, match=cause):
        betimes.solve(TOWN | change)


def test_too_many_sequences_are_refused(monkeypatch):
    monkeypatch.setattr("betimes.files.limits.SIGHTING_MASSES", 5)
    with pytest.raises(BetimesError, match=r"does not show the source.*past the limit of 5"):
        betimes.solve(TOWN | {"sensors": dict.fromkeys("abm", 0.5)})
