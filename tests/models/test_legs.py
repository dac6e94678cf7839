"""Turns with sensors and a steps cost, whose routes are never listed."""

import brute
import made_up
import pytest
from hypothesis import given
from made_up import seeds
from pytest import approx

import betimes


def diamonds(count, sensors):
    """Each diamond has a way of one step and a way of two, so there are 2 ** count routes."""
    turns = [["end", "g", 0.6], ["end", "x", 0.4]]
    for i in range(count):
        onward = f"n{i + 1}" if i + 1 < count else "end"
        turns += [[f"n{i}", onward, 0.75], [f"n{i}", f"by{i}", 0.25], [f"by{i}", onward, 1]]
    edges = [[tail, head, 1] for tail, head, _ in turns]
    problem = {"goal": "g", "reward": 100, "cost": "steps:base=1,increase=0.5", "edges": edges}
    return problem | {"source": "n0", "turns": turns, "sensors": sensors}


@pytest.mark.parametrize("motion", ["turns", "destinations"])
@given(seeds)
def test_the_plan_is_the_brute_forces(motion, seed):
    problem = made_up.problem(seed, motion, sensors=True, nodes=8, costs=made_up.COSTS[4:])
    plan = betimes.solve(problem)
    achieved = brute.value(problem, lambda seen: betimes.decide(plan, seen).action == "commit")
    assert plan.value == approx(brute.optimum(problem), abs=1e-9) == achieved


def test_few_sensors_solve_however_many_the_routes():
    plan = betimes.solve(diamonds(60, {"n40": 1, "n50": 1}))
    assert plan.value == approx(60 - (1 + 0.5 * 40 * 1.25))


def test_too_many_sequences_of_sightings_are_refused():
    with pytest.raises(betimes.BetimesError, match="sequences of sightings"):
        betimes.solve(diamonds(60, {f"by{i}": 1 for i in range(60)}))


def test_answer_key(shared):
    assert betimes.solve(shared / "cases" / "faults" / "chicago-steps.json").value == 0
