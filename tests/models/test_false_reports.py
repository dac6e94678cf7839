"""Sensors that report falsely, against the brute force that lists every sequence of reports."""

from functools import cache
from random import Random

import brute
import made_up
import pytest
from hypothesis import given, strategies
from made_up import Drift, seeds
from pytest import approx

import betimes
from betimes.files import limits
from betimes.stated.models.report_tree import ReportTree

SENSORS = {"sensors": {"customs": 0.8, "yard": 0.5}, "false_reports": [["yard", "customs", 0.2]]}


def noisy(seed, motion="routes", **more):
    if motion != "sources":
        return made_up.with_false_reports(made_up.problem(seed, motion, **more), seed)
    problem = noisy(seed, "demand")
    trips = problem["destinations"]
    del problem["source"]
    return problem | {"sources": "all", "destinations": {"n0": trips, "n2": trips}}


def rule_of(plan):
    return cache(lambda history: betimes.decide(plan, history).action == "commit")


def test_the_answer_key(key):
    for row in key("noisy"):
        assert betimes.solve(row["problem"]).value == approx(row["value"], abs=1e-9)


@pytest.mark.parametrize("motion", ["routes", "turns", "demand", "sources"])
@given(seeds)
def test_the_plan_is_optimal_and_decides_as_it_says(motion, seed):
    problem = noisy(seed, motion)
    plan, best = betimes.solve(problem), brute.optimum(problem)
    assert plan.value == approx(best, abs=1e-9)
    assert brute.value(problem, rule_of(plan)) == approx(best, abs=1e-9)
    assert betimes.solve(plan.problem.to_dict(), reduced=True).value == approx(best, abs=1e-9)
    first = betimes.evaluate(problem, lambda history: len(history) > 1)
    assert first.value == approx(brute.value(problem, lambda history: len(history) > 1), abs=1e-9)


@given(seeds, strategies.booleans())
def test_check_prices_an_old_plan_under_new_reports(seed, was_noisy):
    new = noisy(seed, plain=True)
    rarer = [[at, said, chance / 4] for at, said, chance in new["false_reports"]]
    plan = betimes.solve(new | {"false_reports": rarer * was_noisy})
    commits = rule_of(plan)
    found = betimes.check(plan, new)
    assert found.optimal_value == approx(brute.optimum(new), abs=1e-9)
    assert found.value == approx(brute.value(new, commits), abs=1e-9)


@pytest.mark.parametrize("motion", ["routes", "turns", "demand"])
@given(seeds)
def test_check_prices_a_plan_once_its_sensors_are_mended(motion, seed):
    old = noisy(seed, motion, plain=True)
    plan, new = betimes.solve(old), old | {"false_reports": []}
    found = betimes.check(plan, new)
    assert found.optimal_value == approx(brute.optimum(new), abs=1e-9)
    assert found.value == approx(brute.value(new, rule_of(plan)), abs=1e-9)


@pytest.mark.parametrize("motion", ["routes", "turns"])
@given(seeds)
def test_sensors_prices_each_false_report_and_each_sensor(motion, seed):
    problem = noisy(seed, motion, costs=made_up.COSTS[:4])
    found, now, false = betimes.sensors(problem), brute.optimum(problem), problem["false_reports"]
    assert len(found.false_reports) == len(false)
    for row in found.false_reports:
        rest = [each for each in false if each[:2] != [row.node, row.reported]]
        assert row.cost == approx(brute.optimum(problem | {"false_reports": rest}) - now, abs=1e-8)
    for row in found.sensors:
        less = {"sensors": problem["sensors"] | {row.node: 0}}
        less["false_reports"] = [each for each in false if each[1] != row.node]
        assert row.worth == approx(now - brute.optimum(problem | less), abs=1e-8)
    for row in found.candidates:
        more = {"sensors": problem["sensors"] | {row.node: row.reliability}}
        assert row.worth == approx(brute.optimum(problem | more) - now, abs=1e-8)


def violation(problem, seed, tolerance=0.0):
    """A step before the sleep ends at which the plan is beaten, if one can be found."""
    random = Random(seed)
    drift, plan = Drift(problem, seed), betimes.solve(problem)
    try:
        result, commits = (
            betimes.sleep(plan, drift.file(), tolerance=tolerance, horizon=150),
            rule_of(plan),
        )
    except betimes.BetimesError as error:
        assert "turns" in problem and "no sound bound" in str(error)
        return None
    if result.witness:
        assert result.breaks_at >= result.sleep
        assert made_up.regret(result.witness, commits) == approx(result.witness_regret, abs=1e-8)
    for step in [result.sleep - 1] * 20 + [random.randrange(result.sleep) for _ in range(5)]:
        if made_up.regret(drift.corner(step, random), commits) > tolerance + 1e-8:
            return step
    return None


@pytest.mark.parametrize("motion", ["routes", "turns"])
@given(seeds, strategies.sampled_from([0, 0.02, 0.2]))
def test_the_sleep_is_never_late(motion, seed, tolerance):
    assert violation(noisy(seed, motion), seed, tolerance) is None


@given(seeds, strategies.sampled_from([0, 0.2]))
def test_the_sleep_is_never_late_where_rare_cases_have_no_lead(seed, tolerance):
    problem, random = noisy(seed), Random(seed)
    start, goal = problem["routes"][0]["path"][0], problem["goal"]
    rare = random.choice([0, 0.002, 0.02])
    problem["routes"] = [
        x | {"probability": x["probability"] * (1 - rare)} for x in problem["routes"]
    ]
    problem["routes"].append({"path": ["ramp", goal], "probability": rare})
    problem["edges"].append(["ramp", goal, 0])
    problem["false_reports"].append(["ramp", start, 0.5])
    assert betimes.solve(problem).value == approx(brute.optimum(problem), abs=1e-9)
    assert violation(problem, seed, tolerance) is None


@pytest.mark.parametrize(
    ("rare", "value", "steps", "words"),
    [(0, 8, 1, "can be at ramp"), (0.01, 0, 1, ""), (0.035, 0, 4, "")],
)
def test_a_place_with_no_lead_forbids_committing_only_while_it_has_cases(rare, value, steps, words):
    problem = {"goal": "dock", "reward": 10, "cost": 2, "sensors": {"gate": 1}}
    problem["edges"] = [["gate", "dock", 5], ["ramp", "dock", 0]]
    problem["false_reports"] = [["ramp", "gate", 0.5]]
    problem["routes"] = [
        {"path": [start, "dock"], "probability": share}
        for start, share in (("gate", 1 - rare), ("ramp", rare))
    ]
    assert betimes.solve(problem).value == approx(value)
    assert ("may be at ramp" in betimes.decide(problem, ["gate"]).reason) == bool(rare)
    found = betimes.sleep(problem, {"noise": {"routes": 0.01}})
    assert found.sleep == steps and words in found.limited_by


def test_a_false_report_of_the_goal_is_warned_of(docks):
    false = {"sensors": {"gate": 1}, "false_reports": [["yard", "north dock", 0.01]]}
    with pytest.warns(betimes.BetimesWarning, match="any report at 'north dock' is taken"):
        betimes.solve(docks | false)


def test_a_bound_that_takes_the_mix_of_routes_for_fixed_is_caught(monkeypatch):
    """Nearer cases are dearer, so the cost rises as they grow common, though the chance is 1."""
    problem = {"goal": "g", "reward": 10, "cost": "inverse:scale=20", "sensors": {"far": 1}}
    problem |= {
        "edges": [["far", "g", 10], ["near", "g", 1]],
        "false_reports": [["near", "far", 1]],
    }
    problem["routes"] = [
        {"path": [start, "g"], "probability": share}
        for start, share in (("far", 0.8), ("near", 0.2))
    ]
    # The cost is 2 + 18 times the share of the near ones, and passes the reward at 4/9.
    found = betimes.sleep(problem, {"noise": {"routes": 0.01}})
    assert (found.sleep, found.breaks_at) == (25, 25)
    monkeypatch.setattr(ReportTree, "route_costs", lambda tree, *_: 0 * tree.pair_states + 5.6)
    assert betimes.sleep(problem, {"noise": {"routes": 0.01}}).sleep > 25


def test_a_saved_plan_is_followed_reported_and_placed(docks, tmp_path, command):
    betimes.solve(docks | SENSORS).save(path := tmp_path / "plan.json")
    plan = betimes.load(path)
    assert plan.problem.false_reports == SENSORS["false_reports"]
    with betimes.follow(path, state=tmp_path / "state.db") as live:
        sent = [{"case": "a", "node": node} for node in plan.commit_at[0]]
        assert live.feed(sent) == [{"case": "a", "action": "commit", "step": len(sent)}]
    assert "1 kind of false report" in betimes.report(plan, tmp_path / "report.html").html
    status, said, _ = command("sensors", path, "--add", 1, "-o", tmp_path / "more.toml")
    assert status == 0 and "is reported at" in said
    more = betimes.solve(tmp_path / "more.toml")
    assert more.value == approx(betimes.sensors(plan, add=1).added.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"false_reports": [["yard", "customs", 0.6]]}, "from 'yard'.* sum to 1.1"),
        ({"false_reports": [["yard", "yard", 0.1]]}, "entry 1: .* is a true report"),
        ({"false_reports": [["yard", "gate", 0.1]] * 2}, "entry 2: .* twice"),
        ({"false_reports": [["yard", "custom", 0.1]]}, "did you mean 'customs'"),
        ({"false_reports": [["yard", "gate", -1]]}, "yard → gate"),
        ({"schedule": {"departures": [[0, 1]]}}, "under a schedule"),
    ],
)
def test_what_cannot_be_meant_is_refused(docks, change, words):
    with pytest.raises(betimes.BetimesError, match=words):
        betimes.solve(docks | SENSORS | change)


def test_what_has_no_sound_answer_is_refused_with_the_reason(docks, monkeypatch):
    problem = docks | SENSORS
    for ask, words in (
        (lambda: betimes.solve(docks | {"false_reports": SENSORS["false_reports"]}), "without"),
        (lambda: betimes.sleep(problem, history=betimes.example("docks-history.csv")), "several"),
        (lambda: betimes.sleep(problem, betimes.example("drift.toml"), method="paper"), "tight"),
        (lambda: betimes.design(problem, ["yard"], vary="cost"), "only the reward"),
    ):
        with pytest.raises(betimes.BetimesError, match=words):
            ask()
    monkeypatch.setattr(limits, "SIGHTING_MASSES", 10)
    with pytest.raises(betimes.BetimesError, match="more than 10 pairs"):
        betimes.solve(problem)
