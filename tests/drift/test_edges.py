"""Guarantees at the edges: values that reach 0, repeats, shares of 0, rare goals and great size."""

import json
import tracemalloc
from fractions import Fraction
from functools import cache
from itertools import pairwise
from random import Random

import brute
import made_up
import pytest
from hypothesis import given, strategies
from made_up import seeds
from pytest import approx

import betimes
from betimes.stated.drift.bounds import effort


def fork(reward=20, chance=0.7, cost=made_up.COSTS[0], weight=1):
    routes = [(["s", "g"], chance), (["s", "x"], 1 - chance)]
    return {
        "goal": "g",
        "reward": reward,
        "cost": cost,
        "edges": [["s", "g", weight], ["s", "x", 1]],
        "routes": [{"path": path, "probability": share} for path, share in routes],
    }


def policy(problem):
    plan = betimes.solve(problem)
    return cache(lambda history: betimes.decide(plan, history).action == "commit")


@pytest.mark.parametrize(
    "name, drift, sleep",
    [
        ("lead0", "drift", 3),
        ("share0", "drift", 26),
        ("twice", "number", 11),
        ("twice", "list", 11),
        ("rare", "drift", 51),
        ("held", "drift", 3),
    ],
)
def test_answer_key(shared, name, drift, sleep):
    folder = shared / "cases" / "faults"
    result = betimes.sleep(folder / f"{name}.json", folder / f"{name}-{drift}.json")
    assert result.sleep == sleep
    assert (result.witness is None) == (name in ("lead0", "held"))


@pytest.mark.parametrize("method", ["tight", "paper"])
@pytest.mark.parametrize("form", ["trend", "listed", "noise", "both"])
def test_a_lead_ends_the_sleep_just_when_it_is_0_in_decimals(form, method):
    for hundredths, steps in [(h, s) for h in (1, 7, 30, 35, 110) for s in (3, 7, 11, 49)]:
        rate = hundredths / 100
        drift = {
            "trend": {"trend": {"edges": -rate}},
            "listed": {"trend": [{"edges": -rate}] * 60},
            "noise": {"noise": {"edges": rate}},
            "both": {"trend": {"edges": 0.1}, "noise": {"edges": (hundredths + 10) / 100}},
        }[form]
        problem = fork(cost=made_up.COSTS[4], weight=hundredths * steps / 100)
        assert betimes.sleep(problem, drift, method=method).sleep == steps


@given(seeds, strategies.sampled_from(["tight", "paper"]))
def test_weights_that_are_held_at_0_rise_again_from_there(seed, method):
    random, problem = Random(seed), made_up.problem(seed, plain=True, costs=made_up.COSTS[:4])
    edges, commits = problem["edges"], policy(problem)
    # One edge swings widely, and never into the goal, so that leads mostly stay above 0.
    wild = random.choice([i for i, edge in enumerate(edges) if edge[1] != problem["goal"]])
    trend = [
        [Fraction(random.randint(-60, 40), 10 if i == wild else 300) for i in range(len(edges))]
        for _ in range(12)
    ]
    noise = Fraction(random.choice([0, 1]), 100)

    def weighted(weights):
        return [[*edge[:2], float(w)] for edge, w in zip(edges, weights, strict=True)]

    ranges = [[(edge[2], edge[2]) for edge in edges]]
    for row in trend:
        pairs = zip(ranges[-1], row, strict=True)
        ranges.append([(max(a + x - noise, 0), max(b + x + noise, 0)) for (a, b), x in pairs])
    drift = {"trend": [{"edges": weighted(row)} for row in trend], "noise": {"edges": float(noise)}}
    result = betimes.sleep(problem, drift, method=method)
    for bounds in ranges[: result.sleep] * 4:
        corner = {**problem, "edges": weighted(map(random.choice, bounds))}
        assert made_up.regret(corner, commits) < 1e-8
    if result.witness:
        for edge, (low, high) in zip(
            result.witness["edges"], ranges[result.breaks_at], strict=True
        ):
            assert low - 1e-9 <= edge[2] <= high + 1e-9


@pytest.mark.parametrize("motion", ["routes", "turns"])
@pytest.mark.parametrize("seed", range(12))
def test_one_number_is_the_noise_of_each_entry_that_is_listed(motion, seed):
    problem, random = made_up.problem(seed, motion), Random(seed)
    counts = [random.randint(1, 3) for _ in problem[motion]]
    listed, summed = [], []
    for entry, count in zip(problem[motion], counts, strict=True):
        if motion == "routes":
            listed += [{**entry, "probability": entry["probability"] / count}] * count
            summed.append(count / 512)
        else:
            listed += [[*entry[:2], entry[2] / count]] * count
            summed.append([*entry[:2], count / 512])
    repeated = {**problem, motion: listed}
    expected = betimes.sleep(
        repeated if motion == "turns" else problem, {"noise": {motion: summed}}
    )
    for stated in (repeated, betimes.solve(repeated).problem.to_dict()):
        assert betimes.sleep(stated, {"noise": {motion: 1 / 512}}).sleep == expected.sleep


@given(seeds)
def test_a_destination_with_no_share_can_gain_some(seed):
    problem, random = made_up.problem(seed, "destinations", costs=made_up.COSTS[:4]), Random(seed)
    nodes = sorted({edge[0] for edge in problem["edges"]})
    shares = dict.fromkeys(random.sample(nodes, 3), 0) | {random.choice(nodes[1:]): 1}
    problem["destinations"] = shares
    plan, commits = betimes.solve(problem), policy(problem)
    assert plan.value == approx(brute.optimum(problem), abs=1e-9)
    assert plan.problem.to_dict()["destinations"] == shares
    sleep = betimes.sleep(plan, {"noise": {"turns": 0.01}}, horizon=100).sleep

    def turns(stated):
        through, along = {}, {}
        for path, share in brute.routes(stated):
            for node in path:
                through[node] = through.get(node, 0) + share
            for pair in pairwise(path):
                along[pair] = along.get(pair, 0) + share
        return {pair: share / through[pair[0]] for pair, share in along.items() if through[pair[0]]}

    today = turns(problem)
    for node in shares:
        for gained in (0.02, 0.1, 0.4, 2):
            later = {**problem, "destinations": {**shares, node: shares[node] + gained}}
            moved = turns(later)
            # Turns that no case takes today have no range that the brute force could know.
            if all(abs(p - today.get(pair, 9)) <= 0.01 * (sleep - 1) for pair, p in moved.items()):
                assert made_up.regret(later, commits) < 1e-8


def test_a_goal_with_no_share_can_gain_some():
    problem = {**fork(), "source": "s", "dispersion": 1, "destinations": {"x": 1, "g": 0}}
    del problem["routes"]
    result = betimes.sleep(problem, {"noise": {"turns": 0.04}})
    assert result.sleep == result.breaks_at == 13


@pytest.mark.parametrize("rarity", [1e-3, 1e-9, 1e-14, 1e-40])
@pytest.mark.parametrize("method", ["tight", "paper"])
def test_a_rare_goal_hides_no_regret(rarity, method):
    problem, poorer = fork(20 / rarity, rarity), fork(9 / rarity, rarity)
    result = betimes.sleep(problem, {"noise": {"reward": "1%"}}, method=method)
    assert result.sleep == 51 if method == "tight" else result.sleep <= 51
    assert result.breaks_at == 51
    found = betimes.check(problem, poorer)
    assert found.regret == approx(1) and not found.certified
    assert betimes.refresh(problem, poorer, {"noise": {"reward": "1%"}}, method=method).replaced


@pytest.mark.parametrize("motion", ["routes", "turns"])
@pytest.mark.parametrize("seed", range(12))
def test_a_huge_reward_hides_no_difference_of_costs(motion, seed):
    """Past some reward every case that may arrive is committed to, and only costs matter."""
    problem, drift = made_up.problem(seed, motion, plain=True), {"noise": {"edges": "0.7%"}}
    large, huge = ({**problem, "reward": reward} for reward in (1e7, 1e18))
    assert betimes.sleep(huge, drift, horizon=100).sleep == (
        betimes.sleep(large, drift, horizon=100).sleep
    )


@pytest.mark.parametrize("step", [{"reward": -0.01}, {"edges": "0.001%"}])
def test_a_listed_trend_takes_no_memory_for_each_step_and_parameter(step):
    problem = fork(reward=2000)
    problem["edges"] += [[f"a{i}", "g", 1] for i in range(4000)]
    plan = betimes.solve(problem)
    tracemalloc.start()
    try:
        assert betimes.sleep(plan, {"trend": [step] * 999}).sleep == 1000
        assert tracemalloc.get_traced_memory()[1] < 999 * 4000 * 8 / 3
    finally:
        tracemalloc.stop()


def test_very_many_sightings_get_the_sleep_alone_or_are_refused(monkeypatch, write):
    problem, drift = {**fork(), "sensors": {"s": 0.9}}, {"noise": {"reward": 0.5}}
    path = write("problem.json", json.dumps(problem))
    whole = betimes.sleep(path, drift)
    monkeypatch.setattr(effort, "MOST_TO_EXPLAIN", 1)
    brief = betimes.sleep(path, drift)
    assert whole.witness and not brief.witness and brief.sleep == whole.sleep
    assert "no witness" in str(brief)
    monkeypatch.setattr(effort, "MOST_TO_PROVE", 1)
    with pytest.raises(betimes.BetimesError, match=r"problem\.json: the sensors give 2 states"):
        betimes.sleep(path, drift)
    assert betimes.sleep(fork(), drift).witness


@pytest.mark.parametrize(
    "text",
    ["destination,share\ng,1\na,0\nelsewhere,0\n", "<END OF METADATA>\nOrigin s\n g : 1; a : 0;\n"],
)
def test_a_share_of_0_in_a_file_can_gain_as_a_stated_one_can(write, text):
    problem = {
        "goal": "g",
        "reward": 20,
        "cost": "inverse:scale=30",
        "source": "s",
        "dispersion": 1,
    }
    problem["edges"], drift = [["s", "a", 1], ["a", "g", 1]], {"noise": {"turns": 0.01}}
    stated = betimes.sleep(problem | {"destinations": {"g": 1, "a": 0}}, drift).sleep
    filed = problem | {"destinations": {"file": str(write("trips.txt", text))}}
    assert betimes.sleep(filed, drift).sleep == stated == 26
