"""No guarantee may be false. The judge is the brute force, at corners of the range."""

from dataclasses import replace
from functools import cache
from random import Random
from statistics import median

import brute
import made_up
import pytest
from hypothesis import given, strategies
from made_up import Drift, seeds
from pytest import approx

import betimes
from betimes.stated.drift.bounds import graph_bound, paper, tight, tree_bound


def violation(seed, motion, method="tight", sensors=False, tolerance=0.0, reduced=False):
    """A step before the sleep ends at which the plan is beaten, if one can be found."""
    problem = made_up.problem(seed, motion, sensors, costs=made_up.COSTS[: 4 if sensors else 5])
    if method == "tight" and seed % 7 == 0:
        problem["cost"] = lambda lead: 9 / (1 + (lead / 4) ** 4)
    drift, plan, random = Drift(problem, seed), betimes.solve(problem), Random(seed)
    result = betimes.sleep(
        plan, drift.file(), method=method, tolerance=tolerance, horizon=150, reduced=reduced
    )
    commits = cache(lambda history: betimes.decide(plan, history).action == "commit")
    if result.witness:
        witness = {**result.witness, "cost": problem["cost"]}
        if motion == "turns":
            order = [turn[:2] for turn in problem["turns"]]
            witness["turns"].sort(key=lambda turn: order.index(turn[:2]))
        assert result.breaks_at >= result.sleep
        assert drift.holds(witness, result.breaks_at)
        assert made_up.regret(witness, commits) > tolerance
        assert made_up.regret(witness, commits) == approx(result.witness_regret, abs=1e-8)
    for step in [result.sleep - 1] * 30 + [random.randrange(result.sleep) for _ in range(10)]:
        if made_up.regret(drift.corner(step, random), commits) > tolerance + 1e-8:
            return step
    return None


@pytest.mark.parametrize("sensors", [False, True])
@pytest.mark.parametrize("motion", ["routes", "turns"])
@given(seeds, strategies.sampled_from([0, 0, 0.2]))
def test_the_tight_sleep_is_never_late(motion, sensors, seed, tolerance):
    assert violation(seed, motion, "tight", sensors, tolerance) is None


@given(seeds, strategies.sampled_from([0, 0.2]), strategies.booleans())
def test_the_papers_sleep_is_never_late(seed, tolerance, reduced):
    assert violation(seed, "routes", "paper", tolerance=tolerance, reduced=reduced) is None


@pytest.mark.parametrize("loosened", ["routes", "turns", "weights", "paper"])
def test_a_loosened_bound_is_caught(monkeypatch, loosened):
    if loosened == "routes":
        monkeypatch.setattr(tree_bound, "_top", lambda d, low, high: d * (low + high) / 2)
    elif loosened == "turns":
        exact = graph_bound.GraphBound.__call__
        monkeypatch.setattr(
            graph_bound.GraphBound,
            "__call__",
            lambda self, box, reward, costs, enough: exact(
                self, box, reward, replace(costs, cheap=costs.dear), enough
            ),
        )
    elif loosened == "weights":
        bound = tight.TightTest._bounds

        def narrowed(self, box, enough):
            low = replace(box.low, weights=0.9 * box.low.weights + 0.1 * box.high.weights)
            return bound(self, replace(box, low=low), enough)

        monkeypatch.setattr(tight.TightTest, "_bounds", narrowed)
    else:
        variation = paper.PaperTest.variation
        monkeypatch.setattr(paper.PaperTest, "variation", lambda *given: variation(*given) / 30)
    motion, method = (
        "turns" if loosened == "turns" else "routes",
        "paper" if loosened == "paper" else "tight",
    )
    assert any(violation(seed, motion, method) is not None for seed in range(1, 200) if seed % 7)


@given(seeds)
def test_the_worst_case_bound_is_safe(seed):
    problem = made_up.problem(seed)
    drift, plan, random = Drift(problem, seed), betimes.solve(problem), Random(seed)
    result = betimes.sleep(plan, drift.file(), method="paper", horizon=30)
    step = min(int(result.worst_case), result.sleep + 5, 30)
    for _ in range(20):
        assert (
            made_up.regret(drift.corner(step, random), lambda h: list(h) in plan.commit_at) < 1e-8
        )


@pytest.mark.long
def test_answer_key(key):
    ratios, gains, witnesses = {}, [], []
    for row in key("sleep"):
        result = betimes.sleep(row["problem"], row["drift"], tolerance=row["tolerance"])
        assert result.sleep <= row["breaks_at"]
        ratios.setdefault(row["kind"], []).append(result.sleep / row["breaks_at"])
        witnesses.append(result.witness is not None)
        if result.witness:
            assert betimes.check(row["problem"], result.witness).regret > row["tolerance"]
        if "paper_sleep" in row:
            printed = betimes.sleep(row["problem"], row["drift"], method="paper", horizon=201)
            assert (None if printed.capped else printed.sleep) == row["paper_sleep"]
            gains += [result.sleep / printed.sleep] * (row["kind"] == "mixed")
    assert min(map(median, ratios.values())) >= 0.85
    assert median(gains) >= 25
    assert sum(witnesses) >= 0.9 * len(witnesses)


@pytest.mark.long
@pytest.mark.parametrize("motion", ["routes", "turns"])
@pytest.mark.parametrize("moving", ["edges", "chances", "reward", "edges chances reward"])
def test_the_sleep_comes_close_to_the_witness_on_fresh_problems(motion, moving):
    noise = dict.fromkeys(moving.replace("chances", motion).split(), "0.2%")
    problems = (
        made_up.problem(seed, motion, nodes=8, costs=made_up.COSTS[:1], plain=True)
        for seed in range(60)
    )
    results = [betimes.sleep(problem, {"noise": noise}, horizon=300) for problem in problems]
    ratios = [result.sleep / result.breaks_at for result in results if result.breaks_at]
    assert len(ratios) >= 5
    assert median(ratios) >= 0.85


@pytest.mark.parametrize("motion", ["routes", "turns", "destinations"])
@given(seeds, strategies.booleans())
def test_a_drifting_reward_ends_the_sleep_just_at_the_break_even(motion, seed, sensors):
    """This also covers sensors with a steps cost, where nothing else may drift."""
    problem = made_up.problem(seed, motion, sensors, costs=made_up.COSTS[3:])
    plan = betimes.solve(problem)
    sleep = betimes.sleep(plan, {"noise": {"reward": 0.5}}, horizon=60).sleep

    def regret(step):
        rewards = (max(problem["reward"] - step / 2, 0), problem["reward"] + step / 2)
        commits = cache(lambda history: betimes.decide(plan, history).action == "commit")
        return max(made_up.regret({**problem, "reward": reward}, commits) for reward in rewards)

    assert regret(sleep - 1) < 1e-8
    assert sleep == 60 or regret(sleep) > 0


def pooled_loss(problem, commits=None):
    """A pooled problem's loss under `commits`, or else the least, and where that commits."""
    pooling, reward, chosen = problem["pooling"], problem["reward"], set()
    waits = [reward * chance for chance in pooling["beyond"]]
    for step in range(len(pooling["steps"]) + 1, 0, -1):
        price = brute.cost(problem, 1, step)
        for group, (_, _, supported) in enumerate(pooling["groups"]):
            best = supported and price <= waits[group] * (1 + 1e-12)
            if best if commits is None else (step, group) in commits:
                chosen.add((step, group))
                waits[group] = price
        losses, waits = [*waits, reward], [0.0] * len(waits)
        row = pooling["steps"][step - 2] if step > 1 else []
        for (tail, head), share in zip(pooling["moves"], row, strict=False):
            waits[tail] += share * losses[head]
    return sum(share * losses[group] for group, share in pooling["start"]), chosen


@pytest.mark.parametrize("tolerance", [0, 0.001, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_a_pooled_plans_sleep_is_never_late(seed, tolerance):
    events, random = made_up.log(made_up.noisy_paths(seed, 200)), Random(seed)
    plan = betimes.fit(events, goal="G", reward=1, cost="steps:base=0.3,increase=0.02")
    result = betimes.sleep(
        plan, {"noise": {"turns": "0.1%", "reward": "0.1%"}}, tolerance=tolerance
    )
    problem, spread = plan.problem.to_dict(), 0.001 * (result.sleep - 1)
    commits, pooling = pooled_loss(problem)[1], problem["pooling"]

    def regret(other):
        return pooled_loss(other, commits)[0] - pooled_loss(other)[0]

    def moved(row, rising):
        """Each share at an end of its range, with rises held back where a sum would pass 1."""
        shares = [share * (1 - spread) for share in row]
        for i, (tail, _) in enumerate(pooling["moves"]):
            used = sum(
                x for x, move in zip(shares, pooling["moves"], strict=True) if move[0] == tail
            )
            shares[i] += min(2 * spread * row[i], 1 - used) * (random.random() < rising)
        return shares

    assert (
        regret(result.witness) == approx(result.witness_regret)
        and regret(result.witness) > tolerance
    )
    for rising in (0, 0.5, 1) * 4:
        corner = {**pooling, "steps": [moved(row, rising) for row in pooling["steps"]]}
        for reward in (1 - spread, 1 + spread):
            assert regret({**problem, "reward": reward, "pooling": corner}) <= tolerance + 1e-9
