"""Sleeps for many origins, for drifting destinations, and under a schedule."""

from random import Random

import brute
import made_up
import numpy as np
import pytest
import timed
from hypothesis import given, settings, strategies

import betimes
from betimes import BetimesError
from betimes.plans.sources import solution_of

BY_LEAD = [*made_up.COSTS[:4], {"kind": "steps", "base": 4, "increase": 0}]
FEWER = settings(max_examples=max(settings().max_examples // 3, 1))


def regret(plan, problem):
    def commits(history):
        return betimes.decide(plan, history).action == "commit"

    return made_up.regret(problem, commits)


def with_trips(problem, moved):
    table = problem["destinations"]
    if "source" in problem:
        return problem | {"destinations": {d: moved(x) for d, x in table.items()}}
    table = {o: {d: moved(x) for d, x in row.items()} for o, row in table.items()}
    return problem | {"destinations": table}


def as_turns(problem):
    model = solution_of(problem).model
    return model.at(model.point).statement.to_dict()


def with_turns(problem, reach, random):
    """Each source's turns at a random vertex of their range."""
    made = problem | {"turns": {}, "ends": {}}
    for source, turns in problem["turns"].items():
        one = problem | {"turns": turns, "ends": problem["ends"][source]}
        drift = made_up.Drift(one, 0)
        drift.noise = [[0] * len(one["edges"]), [reach] * len(turns), [0]]
        drift.steps = [[[0] * len(part) for part in drift.start]]
        made["turns"][source] = drift.corner(1, random)["turns"]
    return made


@FEWER
@given(made_up.seeds, strategies.booleans(), strategies.booleans(), strategies.booleans())
def test_no_shares_in_range_beat_the_plan(seed, many, sensors, relative):
    if many:
        problem = timed.city(seed, sensors, BY_LEAD)
    else:
        problem = made_up.problem(seed, "demand", sensors, costs=made_up.COSTS[:4])
    plan, random = betimes.solve(problem), Random(seed)
    drift = {"noise": {"destinations": "0.5%" if relative else 0.01}}
    rest = betimes.sleep(plan, drift, tolerance=0.02, horizon=150)

    def ends(x, age):
        reach = age * (0.005 * x if relative else 0.01)
        return max(x - reach, 0), x + reach

    for _ in range(6):
        moved = with_trips(problem, lambda x: random.choice(ends(x, rest.sleep - 1)))
        assert regret(plan, moved) <= 0.02 + 1e-9
    if rest.witness:
        assert rest.breaks_at >= rest.sleep
        assert regret(plan, rest.witness) == pytest.approx(rest.witness_regret)
        tables = [each["destinations"] for each in (problem, rest.witness)]
        before, after = tables if many else ({"": table} for table in tables)
        for origin, row in before.items():
            for node, x in row.items():
                low, high = ends(x, rest.breaks_at)
                assert low - 1e-9 <= after[origin][node] <= high + 1e-9


@FEWER
@given(made_up.seeds, strategies.booleans(), strategies.booleans())
def test_no_turns_and_weights_in_range_beat_a_plan_for_many_origins(seed, sensors, trips):
    problem, random = timed.city(seed, sensors, BY_LEAD), Random(seed)
    plan = betimes.solve(problem)
    noise = {"turns": 0.001, "edges": "0.1%"} | ({"destinations": "0.2%"} if trips else {})
    rest = betimes.sleep(plan, {"noise": noise}, tolerance=0.05, horizon=150)
    age = rest.sleep - 1
    for _ in range(4):
        moved = with_trips(problem, lambda x: x * (1 + trips * random.choice([-age, age]) * 0.002))
        moved = with_turns(as_turns(moved), age * 0.001, random)
        moved["edges"] = [
            [a, b, w * (1 + random.choice([-age, age]) * 0.001)] for a, b, w in moved["edges"]
        ]
        assert regret(plan, moved) <= 0.05 + 1e-9
    if rest.witness:
        assert rest.breaks_at >= rest.sleep
        assert regret(plan, rest.witness) == pytest.approx(rest.witness_regret)
        assert betimes.check(plan, rest.witness).regret == pytest.approx(rest.witness_regret)


@FEWER
@given(made_up.seeds)
def test_the_gradient_of_a_tree_of_sightings(seed):
    model = solution_of(timed.city(seed, True, BY_LEAD)).model
    tree, random, start = model.layout, np.random.default_rng(seed), model.point.probabilities * 0.9
    losses, direction = random.random(len(tree.end_state)), random.random(len(start))
    change = (tree.shares(start + 1e-7 * direction) - tree.shares(start)) @ losses / 1e-7
    assert tree.gradient(start, losses) @ direction == pytest.approx(change, abs=1e-4)


@FEWER
@given(made_up.seeds, strategies.booleans())
def test_routes_may_drift_under_a_schedule(seed, sensors):
    plain = made_up.problem(seed, sensors=sensors, costs=made_up.COSTS[:4])
    problem, random = timed.with_schedule(plain, seed), Random(seed)
    plan, drift = betimes.solve(problem), made_up.Drift(problem, seed)
    drift.noise = [[0] * len(plain["edges"]), [0.003] * len(plain["routes"]), [0]]
    drift.steps = [[[0] * len(part) for part in drift.start]]
    rest = betimes.sleep(plan, {"noise": {"routes": 0.003}}, horizon=200)

    def lost(moved):
        gains = timed.gains(moved)
        steps = {h: betimes.decide(plan, [f"{n}@{t}" for n, t in h]).step for h in gains}
        return brute.best_of(gains) - sum(gains[h] for h in gains if steps[h] == len(h))

    assert all(lost(drift.corner(rest.sleep - 1, random)) < 1e-8 for _ in range(3))
    if rest.witness:
        assert lost(rest.witness) == pytest.approx(rest.witness_regret, abs=1e-8)


def test_a_trend_for_one_destination():
    town = betimes.example("town.toml")
    by_node, by_pair = {"hospital": -0.002}, [["depot", "hospital", -0.002]]
    rests = [betimes.sleep(town, {"trend": {"destinations": x}}) for x in (by_node, by_pair)]
    assert rests[0].sleep == rests[1].sleep == rests[0].breaks_at
    assert "the trips from depot to hospital (from 0.3 to" in rests[0].matters_most


@pytest.mark.parametrize(
    ("motion", "noise", "cause"),
    [
        ("routes", {"edges": 0.1}, "under a schedule the edges cannot drift"),
        ("routes", {"reward": 0.1}, "the schedule gives it"),
        ("routes", {"destinations": 0.1}, "this problem has none"),
        ("turns", {"turns": 0.1}, "their clock is not exact"),
        ("demand", {"destinations": 0.1}, "their clock is not exact"),
    ],
)
def test_what_cannot_be_proven_under_a_schedule(motion, noise, cause):
    problem = made_up.problem(3, motion, plain=True) | {"schedule": {"reward": [[0, 5], [9, 9]]}}
    with pytest.raises(BetimesError, match=cause):
        betimes.sleep(problem, {"noise": noise})


def test_an_origin_without_trips_can_gain_some():
    problem = {
        "goal": "g",
        "reward": 20,
        "cost": "inverse:scale=10",
        "edges": [["s", "a", 1], ["t", "a", 1], ["a", "g", 2], ["a", "x", 1]],
        "sources": "all",
        "dispersion": 1,
        "sensors": {"a": 1},
        "destinations": {"s": {"g": 1, "x": 1}, "t": {"g": 0, "x": 0}},
    }
    rest = betimes.sleep(problem, {"noise": {"destinations": {"x": 0.02}}})
    assert rest.sleep <= rest.breaks_at == 51
