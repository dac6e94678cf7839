"""Inverse design, against the answer key and against listing every policy."""

import json
import math
from itertools import product
from random import Random

import brute
import made_up
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import betimes

DOCKS = betimes.example("docks.toml")
KINDS = ["reward", "probabilities", "edges", "cost"]
CURVED, LINEAR = made_up.COSTS[:3], made_up.COSTS[3:]


def fewer(share):
    return settings(max_examples=max(settings().max_examples // share, 1))


class Case:
    """A random problem and policy. A margin goes only with routes, whose rivals brute lists."""

    def __init__(self, seed, motions=("routes", "turns", "demand"), costs=made_up.COSTS):
        self.random = random = Random(seed)
        motion = random.choice(motions)
        self.problem = made_up.problem(seed, motion, random.random() < 0.3, 5, costs)
        histories = list(brute.gains(self.problem))
        self.margin = random.choice([0, 0, 0.05]) if motion == "routes" else 0
        if motion == "routes":
            self.at = [list(history) for history in random.choice(brute.policies(histories))]
        else:
            self.at = [x for x in sorted({h[-1] for h in histories}) if random.random() < 0.4]

    def commits(self, history):
        return list(history) in self.at or history[-1] in self.at

    def design(self, vary):
        found = betimes.design(self.problem, self.at, vary=vary, margin=self.margin)
        assert found.feasible != bool(found.obstacles)
        if found.feasible:
            new, old = found.problem.to_dict(), betimes.Problem(**self.problem).to_dict()
            assert self.holds(new)
            assert betimes.evaluate(new, self.at).regret == 0
            keys = ["routes", "turns", "ends", "destinations"] if vary == KINDS[1] else [vary]
            assert found.change == pytest.approx(
                sum(distance(old.get(k), new.get(k)) for k in keys)
            )
            assert all(old[key] == new[key] for key in old if key not in keys)
        return found

    def leads(self, problem):
        """By how much the policy beats each other one."""
        earned = brute.gains(problem)
        ours = brute.value(problem, self.commits)
        rivals = [p for p in brute.policies(list(earned)) if sorted(map(list, p)) != self.at]
        return np.array([ours - sum(earned[history] for history in rival) for rival in rivals])

    def holds(self, problem):
        if self.margin:
            return self.leads(problem).min(initial=math.inf) > self.margin - 1e-9
        return made_up.regret(problem, self.commits) < 1e-9

    def least_change(self, made, old, total=None, falling=False):
        """By one row for each policy, where values are affine in the numbers that `made` takes."""
        size, unit = len(old), np.eye(len(old))
        fixed = 0 if total else self.leads(made(np.zeros(size)))
        slopes = np.transpose([self.leads(made(row)) - fixed for row in unit])
        slopes = slopes.reshape(-1, size) / (total or 1)
        rows, bounds = -slopes, np.zeros(len(slopes)) + fixed - self.margin
        if falling:
            rows, bounds = np.r_[rows, np.diff(unit, axis=0)], np.r_[bounds, np.zeros(size - 1)]
        found = linprog(
            np.r_[np.zeros(size), np.ones(size)],
            np.block([[rows, 0 * rows], [unit, -unit], [-unit, -unit]]),
            np.r_[bounds, old, -np.array(old)],
            *([[[1] * size + [0] * size], [total]] if total else []),
        )
        return pytest.approx(found.fun, abs=1e-6) if found.success else None


def distance(old, new):
    if isinstance(old, dict):
        return sum(distance(old[key], new[key]) for key in old)
    if isinstance(old, list | tuple):
        return sum(map(distance, old, new))
    return abs(old - new) if isinstance(old, float) else 0


def test_the_answer_key(key):
    for row in key("design"):
        by_reward = betimes.design(row["problem"], row["at"], vary="reward").to_dict()
        assert by_reward["rewards"] == pytest.approx(row["rewards"])
        found = betimes.design(row["problem"], row["at"], vary="probabilities")
        assert found.change == pytest.approx(row["least_change"], abs=1e-9)
        assert found.exact and by_reward["exact"]


@given(made_up.seeds)
def test_rewards_are_those_at_which_no_policy_is_better(seed):
    case = Case(seed)
    found, problem = case.design("reward"), case.problem
    assert found.exact
    assert found.change == case.least_change(
        lambda z: {**problem, "reward": z[0]}, [problem["reward"]]
    )
    if found.feasible:
        low, high = found.rewards
        assert all(case.holds({**problem, "reward": x}) for x in (low, min(high, low + 1e3)))
        outside = [x for x in (low - 0.01, high + 0.01) if 0 <= x < math.inf]
        assert not any(case.holds({**problem, "reward": x}) for x in outside)


@fewer(2)
@given(made_up.seeds)
def test_routes_and_destinations_change_least(seed):
    case = Case(seed, ["routes", "routes", "demand"])
    found, problem = case.design("probabilities"), case.problem
    if "routes" in problem:
        weights, old, reward = made_up.numbers(problem)
        least = case.least_change(
            lambda z: made_up.with_numbers(problem, weights, z, reward), old, 1
        )
    else:
        nodes, old = zip(*problem["destinations"].items(), strict=True)
        least = case.least_change(
            lambda z: {**problem, "destinations": dict(zip(nodes, z, strict=True))}, old, sum(old)
        )
    assert (found.change, found.exact) == (least, True)


@fewer(2)
@given(made_up.seeds)
def test_steps_and_tables_change_least(seed):
    case = Case(seed, costs=LINEAR)
    found, cost = case.design("cost"), case.problem["cost"]

    def made(z):
        if "points" not in cost:
            return {**case.problem, "cost": {**cost, "base": z[0], "increase": z[1]}}
        points = [[lead, x] for (lead, _), x in zip(cost["points"], z, strict=True)]
        return {**case.problem, "cost": {**cost, "points": points}}

    old = [x for _, x in cost["points"]] if "points" in cost else [cost["base"], cost["increase"]]
    assert (found.change, found.exact) == (case.least_change(made, old, None, len(old) > 2), True)


@fewer(6)
@given(made_up.seeds)
def test_a_curved_cost_has_its_exact_scale_and_beats_a_grid(seed):
    case = Case(seed, costs=CURVED)
    found, cost = case.design("cost"), case.problem["cost"]
    shape = "rate" if "rate" in cost else "power"
    old = cost.get(shape, 1)

    def least(value):
        return case.least_change(
            lambda z: {**case.problem, "cost": {**cost, shape: value, "scale": z[0]}},
            [cost["scale"]],
        )

    if found.change != 0:
        alone = None if found.scale_alone is None else abs(found.scale_alone - cost["scale"])
        assert alone == least(old)
    for value in (0.3 * old, 0.9 * old, 1.2 * old, 2 * old):
        if (other := least(value)) is not None:
            assert found.change <= other.expected + abs(value - old) + 1e-6


@fewer(15)
@given(made_up.seeds)
def test_no_change_of_one_weight_is_nearer(seed):
    case = Case(seed, costs=made_up.COSTS[:4])
    found, edges = case.design("edges"), case.problem["edges"]
    for (i, edge), factor in product(enumerate(edges), [0.2, 0.45, 0.8, 1.3, 2.1, 4.3]):
        moved = [*edges[:i], [*edge[:2], edge[2] * factor], *edges[i + 1 :]]
        if case.holds({**case.problem, "edges": moved}):
            assert found.change <= abs(factor - 1) * edge[2] + 1e-4


@fewer(10)
@given(made_up.seeds)
def test_no_random_turns_are_nearer(seed):
    case = Case(seed, ["turns"])
    found, problem = case.design("probabilities"), case.problem
    weights, old, reward = made_up.numbers(problem)
    for _ in range(60):
        new, far = list(old), case.random.choice([0.2, 0.5, 1])
        for members, may_end in made_up.groups(problem):
            if case.random.random() < 0.5:
                shares = made_up.shares(case.random, len(members) + may_end, 0.3)
                for i, share in zip(members, shares, strict=False):
                    new[i] += far * (share - old[i])
        other = made_up.with_numbers(problem, weights, new, reward)
        if case.holds(other):
            apart = distance(old, new) + distance(problem["ends"], other["ends"])
            assert found.change <= apart + 1e-4


@pytest.mark.parametrize("vary", KINDS)
@pytest.mark.parametrize(("name", "place"), [("docks.toml", "gate"), ("town.toml", "mill")])
def test_with_a_margin_solve_gives_the_policy(command, tmp_path, vary, name, place):
    at = ["--at", place] + ["--at", "park"] * (name == "town.toml")
    flags = ["--vary", vary, "--margin", 0.01, "--json", "-o", tmp_path / "new.toml"]
    status, output, _ = command("design", betimes.example(name), *at, *flags)
    plan = betimes.solve(tmp_path / "new.toml")
    assert (status, json.loads(output)["problem"]) == (0, plan.problem.to_dict())
    assert {history[-1] for history in plan.commit_at} == set(at[1::2])
    assert plan.margin >= 0.01 - 1e-9


@pytest.mark.parametrize("vary", KINDS)
def test_an_optimal_plan_needs_no_change(vary):
    found = betimes.design(DOCKS, betimes.solve(DOCKS), vary=vary)
    assert (found.feasible, found.exact, found.change) == (True, True, 0)
    assert str(found).startswith("Nothing needs to change")


def test_it_names_the_decisions_in_the_way_and_writes_nothing(tmp_path):
    with pytest.warns(betimes.BetimesWarning, match="not written"):
        found = betimes.design(DOCKS, ["cold store"], vary="reward", output=tmp_path / "new.toml")
    assert found.obstacles == [
        "committing after gate → yard → cold store",
        "waiting after gate → customs",
    ]
    assert (found.problem, found.change, list(tmp_path.iterdir())) == (None, None, [])
    assert "no proof" in str(betimes.design(DOCKS, ["gate"], vary="edges", margin=100))


def test_a_design_has_a_plot_and_a_table():
    for at, column, cell, bar in (
        ("gate", "new", 60, 40),
        ("weighbridge", "regret", 12.8143, 12.8143),
    ):
        found = betimes.design(DOCKS, iter([at]), vary="reward")
        assert [drawn.get_width() for drawn in found.plot().axes[0].patches] == pytest.approx(
            [bar], abs=1e-4
        )
        assert found.table()[column].item() == pytest.approx(cell, abs=1e-4)


@pytest.mark.parametrize("cost", [*made_up.COSTS, 4])
@pytest.mark.parametrize("kind", ["sources", "schedule"])
def test_many_sources_and_schedules_vary_in_reward_and_cost(kind, cost):
    town = {**betimes.solve(betimes.example("town.toml")).problem.to_dict(), "cost": cost}
    if kind == "schedule":
        town["schedule"] = {"departures": [[0, 1], [5, 1]], "reward": [[0, 40], [30, 20]]}
    else:
        town["sources"] = [town.pop("source"), "mill"]
        town["destinations"] = dict.fromkeys(town["sources"], town["destinations"])
    found = betimes.design(town, [], vary="reward")
    assert found.rewards == (0, pytest.approx(betimes.solve(town).break_even.pays_above))
    for each in (found, betimes.design(town, [], vary="cost")):
        new = each.problem.to_dict()
        assert each.change == pytest.approx(distance(betimes.Problem(**town).to_dict(), new))
        assert betimes.solve(new).value < 1e-9
        assert each.change > 0
    for vary in ("probabilities", "edges"):
        with pytest.raises(betimes.BetimesError, match=f"{kind} the .* cannot be varied"):
            betimes.design(town, [], vary=vary)


def test_what_cannot_vary_is_refused(docks):
    log = made_up.log(made_up.noisy_paths(0, 200))
    fitted = betimes.fit(log, goal="G", reward=10, cost="steps:base=1,increase=0.2")
    for vary in ("reward", "cost"):
        assert betimes.evaluate(betimes.design(fitted, [], vary=vary).problem, []).regret == 0
    for problem, options, cause in [
        (fitted, {"vary": "edges"}, "has no edges"),
        (fitted, {"vary": "probabilities"}, "estimates from its log"),
        ({**docks, "cost": lambda lead: 1 / lead}, {"vary": "cost"}, "no parameters"),
        (docks, {"vary": "edge"}, "did you mean 'edges'"),
        (docks, {"vary": "cost", "margin": -1}, "margin: -1 is negative"),
    ]:
        with pytest.raises(betimes.BetimesError, match=cause):
            betimes.design(problem, [], **options)
