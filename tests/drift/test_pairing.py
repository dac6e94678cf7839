"""Costs that move together: the bounds hold at any weights, however little is tabulated."""

from random import Random
from unittest.mock import patch

import brute
import made_up
import numpy as np
import pytest
from hypothesis import given, strategies

import betimes
from betimes.drift import graph_bound, lead_gaps
from betimes.drift.climbing import Climber
from betimes.drift.reading import read_rates
from betimes.drift.tight import TightTest
from betimes.plans.solving import solution_of

CONVEX = made_up.COSTS[:3]


def narrowed(is_narrow):
    """A band and a window that are too small for the problem."""
    band = {"MOST_CELLS": 40, "NARROWEST": 1} if is_narrow else {"NARROWEST": lead_gaps.NARROWEST}
    return patch.multiple(lead_gaps, **band), patch.object(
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
        gaps = lead_gaps.LeadGaps(model)(box := test.range(1))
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
    climber = Climber(model, test.outcome.commit, test.rates, test.adversary)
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
