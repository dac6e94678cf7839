from random import Random
from unittest.mock import patch

import brute
import made_up
import pytest
from hypothesis import given, settings, strategies
from made_up import Drift, seeds
from pytest import approx

import betimes
from betimes import BetimesError
from betimes.commands import simulate

NOISE = {"noise": {"edges": "0.5%", "routes": "0.5%", "reward": 0.1}}


def test_answer_key(key):
    fields = ["still_optimal", "regret", "delta_minus", "delta_plus", "certified"]
    for row in key("check"):
        found = betimes.check(row["old"], row["new"]).to_dict()
        assert [found[f] for f in fields] == approx([row[f] for f in fields], abs=1e-9), row["name"]


@given(seeds, strategies.sampled_from(["routes", "turns"]), strategies.booleans())
def test_check_gives_the_true_regret(seed, motion, sensors):
    old = made_up.problem(seed, motion, sensors, plain=True)
    plan, new = betimes.solve(old), Drift(old, seed).corner(30, Random(seed))
    expected = made_up.regret(new, lambda history: betimes.decide(plan, history).action == "commit")
    assert betimes.check(old, new).regret == approx(expected, abs=1e-9)


@given(seeds, strategies.sampled_from([1, 30]), strategies.booleans())
def test_the_papers_bounds_hold_for_every_policy(seed, step, loses_a_route):
    old = made_up.problem(seed, plain=True)
    new = Drift(old, seed).corner(step, Random(seed))
    new["routes"].reverse()
    if loses_a_route and len(new["routes"]) > 1:
        new["routes"][0]["probability"] += new["routes"].pop()["probability"]
    for first, second in ((old, new), (new, old)):
        found, before, after = betimes.check(first, second), brute.gains(first), brute.gains(second)
        for policy in brute.policies(list(before | after)):
            change = sum(after.get(h, 0) - before.get(h, 0) for h in policy)
            assert found.delta_minus - 1e-9 <= change <= found.delta_plus + 1e-9
        assert found.value_bounds[0] - 1e-9 <= brute.optimum(second) <= found.value_bounds[1] + 1e-9
        assert found.still_optimal or not found.certified


@pytest.mark.parametrize(
    ("drift", "cause"),
    [
        ({}, "needs 'trend' or 'noise'"),
        ({"noise": {"edge": 1}}, "did you mean 'edges'"),
        ({"noise": {"turns": 1}}, "use 'routes'"),
        ({"noise": {"routes": [0.1]}}, "1 numbers, for 6 routes"),
        ({"noise": {"reward": "-1%"}}, "negative"),
        (
            {"noise": {"edges": [["gate", "north dock", 1]]}},
            "gate → north dock is not in the problem",
        ),
        ({"trend": {"routes": 0.001}}, "sum to 0.006, not 0.*simplex"),
        ({"trend": {"routes": [0.1, -0.1, 0, 0, 0, 0]}}, "customs → south dock below 0"),
        ({"trend": [{"routes": [0.04, -0.04, 0, 0, 0, 0]}] * 2}, "step 2.*simplex"),
    ],
)
def test_a_drift_that_does_not_fit(docks, drift, cause):
    with pytest.raises(BetimesError, match=cause):
        betimes.sleep(docks, drift)


@pytest.mark.parametrize("method", ["tight", "paper"])
def test_what_else_ends_a_sleep(docks, method):
    def sleep(trend, **options):
        return betimes.sleep(docks, {"trend": trend}, method=method, tolerance=1e6, **options)

    vanishing = sleep({"edges": [["weighbridge", "north dock", -0.5]]})
    assert (vanishing.sleep, vanishing.capped) == (4, False)
    assert "lead of weighbridge can reach 0" in str(vanishing)
    leaving = sleep({"routes": [0.01, -0.01, 0, 0, 0, 0]})
    assert (leaving.sleep, "simplex" in str(leaving)) == (7, True)
    assert [(r.sleep, r.capped) for r in (sleep([{}] * 5), sleep({}, horizon=9))] == [
        (6, True),
        (9, True),
    ]


def test_a_passing_dip_is_not_slept_through(docks):
    trend = [{}] * 20 + [{"reward": -18}, {"reward": 18}] + [{}] * 60
    assert [betimes.sleep(docks, {"trend": trend}, method=m).sleep for m in ("tight", "paper")] == [
        21,
        21,
    ]


def test_a_sleep_explains_itself_and_keeps_its_offers(docks):
    result = betimes.sleep(docks, NOISE)
    assert "as long as the stated drift bounds do" in str(result)
    assert "wait at gate" in result.limited_by and result.offers
    for offer in result.offers:
        assert (
            betimes.sleep(docks, NOISE, tolerance=offer.tolerance).sleep
            >= offer.sleep
            > result.sleep
        )
    assert "the reward (from 20 to" in betimes.sleep(docks, {"noise": {"reward": 1}}).matters_most


def test_reduction_lengthens_the_papers_sleep():
    edges = [["s", "a", 0.1], ["a", "g", 5], ["a", "x", 1]]
    routes = [{"path": ["s", "a", end], "probability": 0.5} for end in "gx"]
    problem = {
        "goal": "g",
        "reward": 20,
        "cost": "inverse:scale=10",
        "edges": edges,
        "routes": routes,
    }
    full, reduced = (
        betimes.sleep(problem, NOISE, method="paper", reduced=r).sleep for r in (False, True)
    )
    assert (full, reduced > 5) == (1, True)


def test_combinations_with_no_sound_bound_are_refused(docks):
    with pytest.raises(BetimesError, match="only for routes"):
        betimes.sleep(betimes.example("town.toml"), {"noise": {"reward": 1}}, method="paper")
    with pytest.raises(BetimesError, match="never rises"):
        betimes.sleep({**docks, "cost": lambda lead: lead / 2}, NOISE)
    guessed = {**docks, "cost": "steps:base=1,increase=1", "sensors": {"south dock": 1, "gate": 1}}
    with pytest.raises(BetimesError, match="no sound bound"):
        betimes.sleep(guessed, NOISE)


def test_demand_drifts_as_its_turns():
    town, drift = betimes.example("town.toml"), {"noise": {"edges": "1%", "turns": "1%"}}
    result, plan = betimes.sleep(town, drift), betimes.solve(town)
    regret = made_up.regret(result.witness, lambda h: betimes.decide(plan, h).action == "commit")
    assert 1 < result.sleep <= result.breaks_at
    assert (regret, betimes.check(town, result.witness).regret) == approx(
        (result.witness_regret,) * 2
    )


@pytest.mark.parametrize("method", ["tight", "paper"])
def test_refresh_keeps_or_replaces_the_file(docks, write, method):
    betimes.solve(docks).save(path := write("plan.json", ""))
    saved = path.read_bytes()
    kept = betimes.refresh(path, {**docks, "reward": 20.1}, NOISE, method=method)
    assert (kept.replaced, path.read_bytes()) == (False, saved)
    poor = {**docks, "reward": 6}
    replaced = betimes.refresh(path, poor, NOISE, method=method)
    assert replaced.replaced and betimes.load(path).commit_at == betimes.solve(poor).commit_at
    assert replaced.sleep == betimes.sleep(poor, NOISE, method=method).sleep
    with pytest.raises(BetimesError, match="would overwrite"):
        betimes.refresh(write("problem.json", docks), poor, NOISE)


@pytest.mark.parametrize("recompute", [False, True])
def test_the_monitor_measures_only_when_due_and_is_never_wrong(docks, recompute):
    def now():
        return {**docks, "reward": 20 - 0.1 * monitor.time}

    def acquire():
        asked.append((monitor.time, monitor.due))
        return now()

    asked, monitor = [], betimes.Monitor(acquire, {"noise": {"reward": 0.2}}, recompute=recompute)
    for _ in range(160):
        problem = now()
        assert betimes.check(monitor.step(), problem).still_optimal
    assert all(time == due for time, due in asked) and len(asked) == monitor.acquisitions < 40
    assert monitor.solves == (len(asked) if recompute else 3)


@given(
    seeds,
    strategies.sampled_from([("routes", "tight"), ("routes", "paper"), ("turns", "tight")]),
    strategies.booleans(),
)
def test_the_loop_has_no_regret_beyond_its_tolerance(seed, kind, worst_case):
    problem, tolerance = made_up.problem(seed, kind[0]), 0.1 * (seed % 2)
    drift = Drift(problem, seed).file()
    run = betimes.simulate(
        problem,
        drift,
        steps=20,
        seed=seed,
        method=kind[1],
        tolerance=tolerance,
        worst_case=worst_case,
    )
    assert run.max_regret <= tolerance + 1e-9
    assert 1 <= run.solves <= run.acquisitions <= run.steps


@settings(max_examples=30)
@given(seeds, strategies.sampled_from(["routes", "turns"]), strategies.booleans())
def test_the_loop_reports_what_a_brute_force_finds(seed, motion, worst_case):
    first = made_up.problem(seed, motion, plain=True)
    drift = Drift(first, seed)
    with patch.object(simulate, "_standing", wraps=simulate._standing) as spy:
        # The tolerance lets regret arise.
        run = betimes.simulate(
            first, drift.file(), steps=25, seed=seed, tolerance=0.3, worst_case=worst_case
        )
    problems = [call.args[0].statement.to_dict() for call in spy.call_args_list]
    for moment in run.history[::8]:
        now = problems[moment.step]
        solved = max(m.step for m in run.history[: moment.step + 1] if m.solved)
        plan = betimes.solve(problems[solved])
        value = brute.value(now, lambda h, plan=plan: betimes.decide(plan, h).action == "commit")
        assert (moment.value, moment.regret) == approx(
            (value, brute.optimum(now) - value), abs=1e-8
        )
        assert moment.regret <= min(run.max_regret, 0.3 + 1e-9)
        if moment.others_bound is not None:
            best, second = brute.ranked(now)[:2]
            assert moment.best_other == approx(best if moment.regret else second, abs=1e-8)
            assert moment.best_other <= moment.others_bound + 1e-8


def test_the_series_of_figure_6_are_those_of_check(docks):
    trend = {"trend": {"reward": 1}}
    history = betimes.simulate(docks, trend, steps=50, tolerance=99).history
    checks = [betimes.check(docks, {**docks, "reward": 20 + step}) for step in range(50)]
    assert [m.regret for m in history] == approx([c.regret for c in checks])
    assert [m.others_bound for m in history] == approx([c.runner_up_bounds[1] for c in checks])
    assert [m.certified for m in history] == [c.certified for c in checks]
    assert history[0].certified and history[-1].regret > 0


def test_simulation_is_seeded_and_its_worst_case_bites(docks):
    first, again, other = (
        betimes.simulate(docks, NOISE, steps=60, seed=s).to_dict() for s in (1, 1, 2)
    )
    assert first == again != other
    assert betimes.simulate(docks, NOISE, steps=60, tolerance=0.5, worst_case=True).max_regret > 0.3
    assert (
        first["acquisitions"] * 5
        < betimes.simulate(docks, NOISE, steps=60, seed=1, method="paper").acquisitions
    )


def test_a_bad_cost_is_not_blamed_on_the_drift_file(docks):
    with pytest.raises(BetimesError, match=r"^the cost function"):
        betimes.simulate({**docks, "cost": lambda lead: -1}, betimes.example("drift.toml"), steps=3)


def fork(reward, cost, to_goal=1):
    routes = [{"path": ["s", end], "probability": 0.5} for end in "gx"]
    edges = [["s", "g", to_goal], ["s", "x", 1]]
    return {"goal": "g", "reward": reward, "cost": cost, "edges": edges, "routes": routes}


def test_turns_that_are_listed_as_routes_keep_their_probabilities():
    turns = [["s", "a", 0.5], ["s", "b", 0.5], ["a", "b", 1], ["b", "g", 0.3], ["b", "x", 0.7]]
    problem = {"goal": "g", "reward": 10, "cost": "steps:base=1,increase=1", "source": "s"}
    problem |= {"edges": turns, "turns": turns, "sensors": {"b": 1}}
    assert betimes.sleep(problem, {"noise": {"reward": 0.1}}).sleep == 17


@pytest.mark.parametrize("method", ["tight", "paper"])
def test_the_loop_at_the_boundary_of_0(method):
    opening = (fork(10, "steps:base=1,increase=0", to_goal=0), {"edges": 0.1})
    rebounding = (fork(1, "inverse:scale=1"), [{"reward": -5}, {"reward": 5}, {}])
    for problem, trend in (opening, rebounding):
        assert betimes.simulate(problem, {"trend": trend}, steps=4, method=method).max_regret == 0


def test_a_commitment_that_is_no_longer_possible_is_paid_in_vain():
    old = fork(10, "steps:base=1,increase=1")
    cut_off = {**old, "edges": [["s", "x", 1], ["g", "x", 1]]}
    cut_off["routes"] = [{"path": ["s", "x"], "probability": 1}]
    for new in (cut_off, fork(10, old["cost"], to_goal=0)):
        assert betimes.check(old, new).regret == approx(1)


def test_a_plan_for_one_of_many_goals_is_checked_against_them(docks):
    both = {**docks, "goal": None, "goals": "all"}
    plan = betimes.solve(both, goal="south dock")
    assert betimes.check(plan, both).still_optimal
    assert not betimes.refresh(plan, both, NOISE).replaced


@pytest.mark.long
def test_a_guarantee_for_demand_says_what_it_assumes_of_routes():
    with pytest.warns(betimes.BetimesWarning, match="keep their routes"):
        result = betimes.sleep(betimes.example("town.toml"), {"noise": {"edges": "1%"}})
    assert "change of route" in result.assumption
