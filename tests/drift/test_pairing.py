"""Costs that move together: the bounds hold at any weights, however little is tabulated."""

from dataclasses import replace
from random import Random
from unittest.mock import patch

import brute
import made_up
import numpy as np
import pytest
from hypothesis import assume, given, strategies

import betimes
from betimes.plans.sources import solution_of
from betimes.stated.drift.bounds import difference_bounds, graph_bound, tight
from betimes.stated.drift.bounds.multipliers import Multipliers, open_passages
from betimes.stated.drift.bounds.tight import TightTest
from betimes.stated.drift.ranges.drift_file import read_rates
from betimes.stated.drift.search.local_search import LocalSearch
from betimes.stated.drift.search.multistart import Multistart

CONVEX = made_up.COSTS[:3]


def narrowed(is_narrow):
    """A band and a window that are too small for the problem."""
    band = (
        {"MOST_CELLS": 40, "NARROWEST": 1}
        if is_narrow
        else {"NARROWEST": difference_bounds.NARROWEST}
    )
    return patch.multiple(difference_bounds, **band), patch.object(
        graph_bound, "WINDOW", 3 if is_narrow else 400
    )


def opened(problem, noise):
    solution = solution_of(problem)
    rates = read_rates({"noise": noise}, "", solution.model)
    return solution.model, TightTest(solution.model, solution.outcome.commit, rates)


def some_weights(box, random):
    ends = zip(box.low.weights, box.high.weights, strict=True)
    return [random.choice([low, high, low, high, random.uniform(low, high)]) for low, high in ends]


@given(made_up.seeds, strategies.sampled_from(["turns", "demand"]), strategies.booleans())
def test_no_two_leads_are_further_apart(seed, motion, is_narrow):
    problem, random = made_up.problem(seed, motion, nodes=9, costs=CONVEX), Random(seed)
    problem["zones"] = ["n1"] * (motion == "turns" and seed % 3 == 0)
    with narrowed(is_narrow)[0]:
        model, test = opened(problem, {"edges": random.choice(["20%", 0.7])})
        gaps = difference_bounds.LeadDifferences(model)(box := test.range(1))
    nodes = np.flatnonzero(model.node_leads < np.inf)
    a, b = (each.ravel() for each in np.meshgrid(nodes, nodes))
    for _ in range(10):
        edges = [
            [*e[:2], w] for e, w in zip(problem["edges"], some_weights(box, random), strict=True)
        ]
        lead = brute.leads(problem | {"edges": edges})
        leads = np.array([lead.get(node, np.inf) for node in model.statement.network.names])
        assert (leads[a] - leads[b] <= gaps.between(a, b) + 1e-12).all()


@given(made_up.seeds, strategies.sampled_from(["routes", "turns"]), strategies.booleans())
def test_no_weights_give_more_regret_than_the_bound(seed, motion, is_narrow):
    problem, random = made_up.problem(seed, motion, seed % 4 == 0, 8, CONVEX), Random(seed)
    plan, (band, window) = betimes.solve(problem), narrowed(is_narrow)
    with band, window:
        _, test = opened(problem, {"edges": random.choice(["10%", "45%"])})
        assert test._pairs or not test._gaps.cells
        bound = test.bound(box := test.range(1))[0]
    decided = {h: betimes.decide(plan, h).action == "commit" for h in brute.gains(problem)}
    for _ in range(15):
        edges = [
            [*e[:2], w] for e, w in zip(problem["edges"], some_weights(box, random), strict=True)
        ]
        assert made_up.regret(problem | {"edges": edges}, decided.get) <= bound + 1e-9


def any_multipliers(test, random):
    """Of all sizes, and with flows that need not match them."""
    bound, model = test._bound, test.model
    endings = np.flatnonzero(bound._stop >= 0)
    nodes, count = np.flatnonzero(model.node_leads < np.inf), 6 * bool(len(endings))
    sizes = 10 ** random.uniform(-3, 0) * random.random(count)
    ending, node = random.choice(endings, count), random.choice(nodes, count)
    ours = model.layout.node[bound._stop[ending]]
    flows = sizes * random.choice([1, 1, 1, 0, 2], count)
    return Multipliers(ending, node, sizes, random.permutation(ours), node, flows)


@given(made_up.seeds, strategies.booleans(), strategies.booleans())
def test_no_parameters_give_more_regret_than_the_bound_with_any_multipliers(
    seed, is_narrow, is_chosen
):
    problem, random = made_up.problem(seed, "routes", seed % 4 == 0, 8, CONVEX), Random(seed)
    plan, (band, window) = betimes.solve(problem), narrowed(is_narrow)
    noise = {"edges": random.choice(["10%", "45%"]), "routes": random.choice([0, "30%"])}
    with band, window:
        model, test = opened(problem, noise)
        assume(test._pairs and (costs := test._costs(box := test.range(1))))
        costs = replace(costs, gaps=test._gaps(box))
    chosen = test._bound.multiplier_choice(box, costs)() if is_chosen else None
    multipliers = chosen or any_multipliers(test, np.random.default_rng(seed))
    bound, rival = test._bound.relaxed(box, model.reward, costs, multipliers)
    decided = {h: betimes.decide(plan, h).action == "commit" for h in brute.gains(problem)}
    worst = test.best_response.attack(box, rival, np.inf)[1]
    for weights in [worst.weights, *(some_weights(box, random) for _ in range(10))]:
        edges = [[*e[:2], w] for e, w in zip(problem["edges"], weights, strict=True)]
        routes = [
            route | {"probability": p}
            for route, p in zip(problem["routes"], worst.probabilities, strict=True)
        ]
        moved = problem | {"edges": edges, "routes": routes}
        assert made_up.regret(moved, decided.get) <= bound + 1e-9


@given(made_up.seeds)
def test_what_a_multiplier_charges_one_ending_covers_what_it_takes_off(seed):
    """The bound's own slack could hide a wrong charge, so each term is checked alone."""
    problem, random = made_up.problem(seed, "routes", False, 8, CONVEX), Random(seed)
    model, test = opened(problem, {"edges": random.choice(["10%", "45%"])})
    assume(test._pairs and (costs := test._costs(box := test.range(1))))
    costs, tree, stop = replace(costs, gaps=test._gaps(box)), model.layout, test._bound._stop
    multipliers = any_multipliers(test, np.random.default_rng(seed))
    assume(len(multipliers.size))
    ending, shares = multipliers.ending[0], tree.shares(model.point.probabilities)
    alone = multipliers._replace(ending=np.full(len(multipliers.size), ending))
    penalties, ours = alone.penalties(tree, stop, shares, costs), stop[ending]
    for _ in range(20):
        cost = model.costs(leads := model.leads(np.array(some_weights(box, random))))
        taken = alone.size @ (leads[alone.node] - leads[tree.node[ours]])
        assert taken <= penalties.whole + 1e-9 and -taken <= penalties.wait.sum() + 1e-9
        for state in open_passages(tree, np.array([ending]), costs)[1]:
            most = costs.excess(np.array([ours]), np.array([state]))[0] * (state != ours)
            gain = shares[ending] * (cost[ours] - cost[state] - most) - taken
            assert gain <= penalties.stop[state] + 1e-9


@pytest.mark.long
def test_multipliers_lengthen_a_sleep_that_many_commitments_limit():
    plan, drift = betimes.solve(made_up.layered(1, 300, "routes")), {"noise": {"edges": "0.1%"}}
    relaxed = betimes.sleep(plan, drift, tolerance=0.01 * plan.value)
    with patch.object(tight, "FEWEST_TO_RELAX", np.inf):
        plain = betimes.sleep(plan, drift, tolerance=0.01 * plan.value)
    assert 1.05 * plain.sleep <= relaxed.sleep <= min(plain.breaks_at, relaxed.breaks_at)


@given(made_up.seeds, strategies.sampled_from(["routes", "turns"]))
def test_local_moves_stay_in_range_and_lose_no_regret(seed, motion):
    model, test = opened(made_up.layered(seed, 30, motion), {"edges": "20%"})
    box, random, kept = test.range(1), np.random.default_rng(seed), np.arange(len(model.chain))
    search = LocalSearch(model, box, kept, model.chain, test.outcome.commit, model.reward)
    start = search.one_quick_way(random)
    end = search.improved(start, random)
    assert (box.low.weights <= end).all() and (end <= box.high.weights).all()
    before, after = (
        test.best_response.regret(replace(model.point, weights=weights))[0]
        for weights in (start, end)
    )
    assert after >= before - 1e-3 * model.loss


@pytest.mark.parametrize("motion", ["routes", "turns"])
def test_at_size_the_sleep_is_most_of_the_way_to_a_true_witness(motion):
    problem = made_up.layered(1, 80, motion)
    plan, noise = betimes.solve(problem), dict.fromkeys(["edges", motion, "reward"], "0.1%")
    tolerance = 0.01 * plan.value
    rest = betimes.sleep(plan, {"noise": noise}, tolerance=tolerance)
    assert 0.6 * rest.breaks_at <= rest.sleep <= rest.breaks_at
    assert betimes.check(plan, rest.witness).regret > tolerance
    for (*_, before), (*_, after) in zip(problem["edges"], rest.witness["edges"], strict=True):
        assert abs(after / before - 1) <= 0.001 * rest.breaks_at + 1e-12

    # Even the search that climbs finds nothing that the bound denies.
    model, test = opened(problem, noise)
    climber = Multistart(model, test.outcome.commit, test.rates, test.best_response)
    assert climber.earlier(1, (rest.breaks_at, model.point), tolerance)[0] >= rest.sleep


def test_on_real_roads_halving_still_finds_the_whole_sleep(shared):
    roads = shared / "data" / "networks"
    problem = {
        "goal": 5,
        "reward": 100,
        "cost": "inverse:scale=60",
        "source": 29,
        "dispersion": 0.5,
    }
    problem["edges"] = {"file": roads / "ChicagoSketch_net.tntp", "weight": "free_flow_time"}
    problem["destinations"] = {"file": roads / "ChicagoSketch_trips.tntp"}
    rest = betimes.sleep(problem, {"noise": {"edges": "0.3%"}})
    assert rest.sleep == rest.breaks_at == 9
