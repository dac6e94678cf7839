from itertools import pairwise
from random import Random

import brute
import made_up
import numpy as np
import pytest
from hypothesis import given
from made_up import seeds
from pytest import approx

import betimes


def test_answer_key(key):
    for row in key("solve"):
        plan = betimes.solve(row["problem"])
        assert plan.value == approx(row["value"], abs=1e-9), row["name"]
        if "runner_up_value" in row:
            assert plan.runner_up.value == approx(row["runner_up_value"], abs=1e-9)
        if "commit_at" in row:
            assert sorted(plan.commit_at) == sorted(row["commit_at"])


@given(seeds)
def test_plan_and_runner_up_are_the_two_best_of_all_policies(seed):
    problem = made_up.problem(seed)
    plan, (best, *others) = betimes.solve(problem), brute.ranked(problem)
    assert plan.value == approx(best, abs=1e-9)
    assert brute.value(problem, lambda h: list(h) in plan.commit_at) == approx(best, abs=1e-9)
    assert (plan.runner_up is None) == (not others)
    if others:
        second = plan.runner_up
        assert (second.value, plan.margin) == approx((others[0], best - others[0]), abs=1e-9)
        assert second.commit_at != plan.commit_at
        assert brute.value(problem, lambda h: list(h) in second.commit_at) == approx(
            others[0], abs=1e-9
        )


@given(seeds)
def test_the_reference_recursion_is_the_best_listed_policy(seed):
    problem = made_up.problem(seed)
    assert brute.optimum(problem) == approx(brute.ranked(problem)[0], abs=1e-9)


@pytest.mark.parametrize("sensors", [False, True])
@pytest.mark.parametrize("motion", ["routes", "turns", "destinations"])
@given(seeds)
def test_every_motion_is_solved_exactly_and_decided_as_solved(motion, sensors, seed):
    problem = made_up.problem(seed, motion, sensors)
    plan, best = betimes.solve(problem), brute.optimum(problem)
    earned = brute.value(problem, lambda h: betimes.decide(plan, h).action == "commit")
    reduced = betimes.solve(problem, reduced=True)
    assert (plan.value, earned, reduced.value) == approx((best,) * 3, abs=1e-9)
    assert plan.alternatives.at_once == approx(brute.value(problem, lambda _: True), abs=1e-9)


def test_figure_3_reduces_from_nine_states_to_three_to_two():
    paths = [[1, 2, 3, 4, 5, 6], [1, 2, 3, 7, 8, 9]]
    problem = {"goal": 9, "reward": 20, "cost": "inverse:scale=10"}
    problem["edges"] = [
        [*pair, 1] for pair in sorted({p for path in paths for p in pairwise(path)})
    ]
    problem["routes"] = [{"path": path, "probability": 0.5} for path in paths]
    full, reduced = betimes.solve(problem), betimes.solve(problem, reduced=True)
    assert (full.states, reduced.reduction.states, reduced.states) == (9, (9, 3, 2), 2)
    assert reduced.reduction.collapsed_edges == [("1", "3", 2), ("3", "6", 3), ("3", "9", 3)]
    assert reduced.value == full.value
    assert reduced.margin >= full.margin


def test_collapsing_keeps_parallel_edges():
    edges = [["s", "a", 1], ["a", "g", 2], ["s", "b", 3], ["b", "g", 4]]
    turns = [["s", "a", 0.5], ["s", "b", 0.5], ["a", "g", 1], ["b", "g", 1]]
    problem = betimes.Problem(
        goal="g", reward=9, cost="inverse:scale=1", edges=edges, source="s", turns=turns
    )
    assert betimes.solve(problem, reduced=True).reduction.collapsed_edges == [
        ("s", "g", 3),
        ("s", "g", 7),
    ]


def test_ties_commit_and_unreached_states_wait():
    edges = [["s", "a", 1], ["s", "b", 1], ["a", "g", 1], ["b", "g", 1]]
    turns = [["s", "a", 1], ["s", "b", 0], ["a", "g", 1], ["b", "g", 1]]
    problem = {"goal": "g", "reward": 0.3, "edges": edges, "source": "s", "turns": turns}
    plan = betimes.solve({**problem, "cost": lambda lead: 0.1 + 0.2 if lead == 1 else 1})
    assert (plan.commit_at, plan.margin) == ([["a"]], 0)


@pytest.mark.parametrize("motion", ["routes", "turns"])
def test_a_chain_100_000_deep(motion):
    nodes = [str(i) for i in range(100_001)]
    edges = [[*pair, 1] for pair in pairwise(nodes)]
    moves = {"routes": [{"path": nodes, "probability": 1}]}
    moves = moves if motion == "routes" else {"source": "0", "turns": edges}
    plan = betimes.solve(
        {"goal": nodes[-1], "reward": 1, "cost": "inverse:scale=100", "edges": edges, **moves}
    )
    assert (plan.value, plan.commit_at) == (approx(1 - 100 / 100_000), [["0"]])


@pytest.mark.long
def test_a_grid_of_300_by_300():
    side, edges, turns = 300, [], []
    loss = np.zeros((side, side))
    chance, goal = np.zeros((side, side)), (299, 290)
    loss[goal], chance[goal] = 50, 1
    for row in reversed(range(side - 1)):
        for column in reversed(range(side - 1)):
            for head in (f"{row + 1},{column}", f"{row},{column + 1}"):
                edges.append([f"{row},{column}", head, 1])
                turns.append([f"{row},{column}", head, 0.5])
            price = 30 / (sum(goal) - row - column) if column <= goal[1] else np.inf
            loss[row, column] = min(price, (loss[row + 1, column] + loss[row, column + 1]) / 2)
            chance[row, column] = (chance[row + 1, column] + chance[row, column + 1]) / 2
    problem = {"goal": "299,290", "reward": 50, "cost": "inverse:scale=30", "source": "0,0"}
    plan = betimes.solve({**problem, "edges": edges, "turns": turns})
    assert plan.value == approx(50 * chance[0, 0] - loss[0, 0]) and plan.value > 0


@given(seeds)
def test_arrays_in_any_order_give_the_named_answer(seed):
    problem = made_up.problem(seed, "turns", costs=made_up.COSTS[:4])
    names = sorted({node for edge in problem["edges"] for node in edge[:2]})
    Random(seed).shuffle(names)
    lead = brute.leads(problem)
    cost = [brute.cost(problem, lead.get(node, np.inf), 0) or np.inf for node in names]
    tails, heads, shares = zip(
        *((names.index(a), names.index(b), p) for a, b, p in problem["turns"]), strict=True
    )
    ends = {"goal": names.index(problem["goal"]), "start": names.index("n0")}
    found = betimes.solve_arrays(tails, heads, shares, cost=cost, reward=problem["reward"], **ends)
    earned = brute.value(problem, lambda h: found.commit[names.index(h[-1])])
    assert (found.value, earned) == approx((brute.optimum(problem),) * 2, abs=1e-9)


@pytest.mark.parametrize(
    ("tails", "heads", "shares", "cause"),
    [
        ([0, 1], [1, 0], [1, 1], "cycle"),
        ([0, 0], [1, 2], [0.7, 0.7], "sum to 1.4"),
        ([0], [3], [1], "outside"),
        ([0], [1], [np.nan], "NaN"),
        ([0.5], [1], [1], "whole numbers"),
    ],
)
def test_bad_arrays(tails, heads, shares, cause):
    with pytest.raises(betimes.BetimesError, match=cause):
        betimes.solve_arrays(tails, heads, shares, cost=[1, 1, 1], goal=2, reward=1)
