import json
import math

import brute
import made_up
import pytest
from hypothesis import given, strategies
from made_up import seeds
from pytest import approx

import betimes
from betimes import BetimesError
from betimes.solver.break_even import nearly_optimal

motions = strategies.sampled_from(["routes", "turns", "destinations"])


def test_decide_gives_the_first_commit_with_its_figures(docks):
    decision = betimes.decide(docks, ["gate", "customs", "north dock"])
    assert (decision.action, decision.step, decision.seen) == ("commit", 2, True)
    figures = (decision.chance, decision.cost, decision.commit_value, decision.wait_value)
    assert figures == approx((0.8, 30 / 7, 16 - 30 / 7, 0))
    assert betimes.decide(docks, ["gate", "yard"]).action == "wait"
    assert betimes.decide(docks, ["gate", "yard", "weighbridge", "north dock"]).action == "arrived"


@pytest.mark.parametrize("history", [["yard"], ["gate", "moon"], ["gate", "moon", "customs"]])
def test_an_unseen_history_waits_and_says_so(docks, history):
    decision = betimes.decide(docks, history)
    assert (decision.action, decision.seen) == ("wait", False)
    assert "never seen" in str(decision)


def test_after_an_unseen_move_turns_go_by_the_node():
    problem = {"goal": "g", "reward": 9, "cost": "inverse:scale=1", "source": "s"}
    problem |= dict.fromkeys(["edges", "turns"], (("s", "a", 1), ("a", "g", 1)))
    decision = betimes.decide(problem, ["moon", "a"])
    assert (decision.action, decision.step, decision.seen) == ("commit", 2, False)


@given(seeds, motions)
def test_evaluate_any_policy(seed, motion):
    problem = made_up.problem(seed, motion)
    expected = brute.value(problem, lambda history: history[-1] in ("n1", "n2"))
    for policy in (["n1", "n2"], lambda history: history[-1] in ("n1", "n2")):
        found = betimes.evaluate(problem, policy)
        assert (found.value, found.regret) == approx(
            (expected, brute.optimum(problem) - expected), abs=1e-9
        )


def test_evaluate_refuses_what_it_cannot_judge(docks):
    assert betimes.evaluate(docks, betimes.solve(docks).commit_at).regret == 0
    with pytest.raises(BetimesError, match="no case has the history"):
        betimes.evaluate(docks, [["gate", "cold store"]])
    with pytest.raises(BetimesError, match="last node"):
        betimes.evaluate(made_up.problem(1, "turns", plain=True), lambda history: "n1" in history)


def test_the_last_moment_is_the_last_safe_one(docks):
    last = brute.value(
        docks, lambda history: history[-1] in ("customs", "cold store", "weighbridge")
    )
    assert betimes.solve(docks).alternatives.last_moment == approx(last)


@given(seeds, motions, strategies.booleans())
def test_break_even_is_exact(seed, motion, sensors):
    problem = made_up.problem(seed, motion, sensors)
    plan = betimes.solve(problem)
    ends = plan.break_even

    def regret(reward):
        return made_up.regret(
            {**problem, "reward": reward}, lambda h: betimes.decide(plan, h).action == "commit"
        )

    assert max(regret(ends.low), regret(min(ends.high, 1e5))) < 1e-7
    assert ends.low == 0 or regret(ends.low * 0.999) > 1e-13
    assert ends.high == math.inf or regret(ends.high * 1.001) > 1e-13
    assert brute.optimum({**problem, "reward": min(ends.pays_above, 1e5)}) < 1e-7
    assert (
        ends.pays_above == math.inf
        or brute.optimum({**problem, "reward": ends.pays_above * 1.001}) > 0
    )


@given(seeds, motions)
def test_many_goals_are_each_solved_as_alone(seed, motion):
    problem = made_up.problem(seed, motion)
    for row in betimes.solve_goals(problem).goals:
        assert row.value == approx(brute.optimum({**problem, "goal": row.goal}), abs=1e-9)


def test_each_goal_has_its_own_reward_and_cost(docks):
    south = {"goal": "south dock", "reward": 50, "cost": made_up.COSTS[2]}
    both = {**docks, "goal": None, "goals": ["north dock", south]}
    values = [brute.optimum(docks), brute.optimum(docks | south)]
    assert betimes.solve_goals(betimes.Problem(**both).to_dict()).table()[
        "value"
    ].to_list() == approx(values)
    assert betimes.solve(both, goal="south dock").value == approx(values[1])
    with pytest.raises(BetimesError, match=r"solve\(goal=\.\.\.\)"):
        betimes.solve(both)


@given(seeds, motions)
def test_the_worth_of_sensors(seed, motion):
    problem = made_up.problem(seed, motion, sensors=True, costs=made_up.COSTS[:4])
    found, base = betimes.sensors(problem, reliability=0.9), brute.optimum(problem)
    worth = {row.node: row.worth for row in found.sensors + found.candidates}
    for node in {node for edge in problem["edges"] for node in edge[:2]}:
        changed = {**problem["sensors"], node: 0 if node in problem["sensors"] else 0.9}
        assert worth.get(node, 0) == approx(
            abs(brute.optimum({**problem, "sensors": changed}) - base), abs=1e-9
        )


@given(seeds, motions, strategies.booleans(), strategies.booleans())
def test_a_saved_plan_opens_the_same(tmp_path, seed, motion, sensors, reduced):
    plan = betimes.solve(made_up.problem(seed, motion, sensors), reduced=reduced)
    plan.save(tmp_path / "plan.json")
    assert betimes.load(tmp_path / "plan.json").to_dict() == plan.to_dict()


def test_a_python_cost_is_saved_at_its_leads_only(docks, tmp_path):
    plan, path = betimes.solve({**docks, "cost": lambda lead: 14 / math.sqrt(lead)}), tmp_path / "p"
    plan.save(path)
    assert betimes.load(path).to_dict() == plan.to_dict()
    assert betimes.sleep(path, {"noise": {"reward": 1}}).sleep > 1
    with pytest.raises(BetimesError, match="Python function"):
        betimes.sleep(path, {"noise": {"edges": "1%"}})


def test_a_newer_plan_is_refused(docks, write):
    betimes.solve(docks).save(path := write("plan.json", ""))
    with pytest.raises(BetimesError, match="newer betimes"):
        betimes.load(write("plan.json", json.loads(path.read_text()) | {"version": 99, "new": 1}))


def test_a_state_behind_a_commit_keeps_its_choice_beside_a_turn_of_probability_0():
    turns = [
        ["s", "b", 0.5],
        ["s", "e", 0],
        ["s", "x", 0.5],
        ["b", "e", 0.8],
        ["b", "x", 0.2],
        ["e", "g", 1],
    ]
    problem = {"goal": "g", "reward": 10, "cost": "inverse:scale=2", "source": "s", "turns": turns}
    plan = betimes.solve({**problem, "edges": [[*turn[:2], 1] for turn in turns]})
    assert plan.break_even.low == approx(1.25)
    assert betimes.decide(plan, ["s", "e"]).action == "commit"


@given(seeds)
def test_the_range_of_nearly_optimal_rewards_is_the_brute_forces(seed):
    problem = made_up.problem(seed)
    plan = betimes.solve(problem)
    if plan.value > 1e-6:
        model, outcome = plan._solution.model, plan._solution.outcome
        low, high = nearly_optimal(model.chain, outcome, model.reward)

        def is_near(reward):
            other = problem | {"reward": reward}
            value = brute.value(
                other, lambda history: betimes.decide(plan, history).action == "commit"
            )
            return value >= 0.98 * brute.optimum(other) - 1e-12

        assert is_near(low * 1.001 + 1e-6) and is_near(min(high * 0.999, 1e6))
        assert (low < 1e-6 or not is_near(low * 0.999)) and (
            high > 1e6 or not is_near(high * 1.001)
        )
