import math
from random import Random

import brute
import made_up
import networkx
import numpy as np
import pytest
from hypothesis import given
from made_up import seeds
from pytest import approx

import betimes


@pytest.mark.parametrize("name", ["roads", "sensors"])
def test_answer_key(key, name):
    for row in key(name):
        assert betimes.solve(row["problem"]).value == approx(row["value"], abs=1e-9)


def road(edges, destinations, goal, **others):
    keys = {"reward": 10, "cost": "inverse:scale=2", "source": "s", "dispersion": 1, **others}
    return {"goal": goal, "edges": edges, "destinations": destinations, **keys}


def test_zero_length_links_leave_no_cycle_and_strand_no_node():
    edges = [
        ["s", "a", 2],
        ["a", "b", 0],
        ["b", "a", 0],
        ["b", "c", 0],
        ["c", "a", 0],
        ["c", "g", 2],
    ]
    assert betimes.solve(road(edges, {"g": 1, "c": 1}, "g")).value == approx(5 - 2 / 4)


def test_distances_that_differ_only_by_rounding_are_equal():
    edges = [["s", "a", 0.1], ["a", "b", 0.2], ["s", "c", 0.3], ["c", "b", 1], ["b", "g", 1]]
    costly = road(edges, {"g": 1, "c": 1}, "g", cost="steps:base=6,increase=0")
    assert betimes.decide(costly, ["s", "c"]).chance == 0


@pytest.mark.parametrize("dispersion", [1e3, 1e15, 1e150])
def test_a_large_dispersion_takes_the_shortest_routes(dispersion):
    edges = [["s", "a", 100], ["s", "b", 100], ["a", "g", 100], ["b", "g", 101], ["b", "x", 1]]
    problem = road(edges, {"g": 1, "x": 1}, "g", dispersion=dispersion, cost="inverse:scale=600")
    assert betimes.solve(problem).value == approx(5 - 0.5 * 6)


def test_unreachable_destinations_are_reported():
    edges = [["s", "g", 1], ["island", "s", 1]]
    with pytest.warns(betimes.BetimesWarning, match="island"):
        plan = betimes.solve(road(edges, {"g": 1, "island": 1}, "g"))
    assert (plan.unreachable, plan.value) == (["island"], 8)
    with pytest.raises(betimes.BetimesError, match="no destination can be reached"):
        betimes.solve(road(edges, {"island": 1}, "g"))


@given(seeds)
def test_zones_carry_no_through_traffic(seed):
    problem = {**made_up.problem(seed, "destinations"), "zones": ["n0", "n1"]}
    assert betimes.solve(problem).value == approx(brute.optimum(problem), abs=1e-9)


def test_too_many_sightings_are_refused_before_they_are_listed():
    nodes = list(range(60))
    problem = {
        "goal": 59,
        "reward": 1,
        "cost": "inverse:scale=1",
        "sensors": dict.fromkeys(nodes, 0.5),
    }
    problem["edges"] = [[i, i + 1, 1] for i in nodes[:-1]]
    with pytest.raises(betimes.BetimesError, match="past the limit"):
        betimes.solve({**problem, "routes": [{"path": nodes, "probability": 1}]})
    assert betimes.solve({**problem, "source": 0, "turns": problem["edges"]}).value > 0.9


def vehicles(problem, count):
    """Routes drawn backward from each destination, which is not how betimes gets its turns."""
    source, graph = problem["source"], networkx.MultiDiGraph()
    barred = set(problem.get("zones", [])) - {source}
    graph.add_weighted_edges_from(edge for edge in problem["edges"] if edge[0] not in barred)
    far = networkx.single_source_dijkstra_path_length(graph, source)
    edges = [edge for edge in graph.edges(data="weight") if edge[0] in far]
    tight = networkx.DiGraph((a, b) for a, b, w in edges if far[a] + w <= far[b] + 1e-9)
    hops = networkx.single_source_shortest_path_length(tight, source)
    order = {node: (round(far[node], 8), hops[node]) for node in far}
    ways, odds = {node: [] for node in far}, dict.fromkeys(far, 0.0) | {source: 1.0}
    for a, b, w in sorted(edges, key=lambda edge: order[edge[0]]):
        if order[b] > order[a] and (order[b][0] > order[a][0] or w == 0):
            ways[b].append((a, odds[a] * math.exp(-problem["dispersion"] * w)))
            odds[b] += ways[b][-1][1]
    random, shares = Random(0), {d: q for d, q in problem["destinations"].items() if d in far}
    for node in random.choices(list(shares), list(shares.values()), k=count):
        path = [node]
        while path[-1] != source:
            path += random.choices(*zip(*ways[path[-1]], strict=True))
        yield path[::-1]


@pytest.mark.long
@pytest.mark.parametrize("name", ["Anaheim", "ChicagoSketch", "osmnx"])
def test_simulated_vehicles_earn_the_stated_value(shared, name):
    folder = shared / "data" / "networks"
    edges = {"file": folder / f"{name}_net.tntp", "weight": "free_flow_time"}
    problem = road(edges, {"file": folder / f"{name}_trips.tntp"}, 2, source=1, dispersion=0.5)
    if name == "osmnx":
        nodes = list(networkx.read_graphml(folder / "osmnx_small.graphml"))
        edges = {"file": folder / "osmnx_small.graphml", "weight": "length"}
        problem = road(
            edges, dict.fromkeys(nodes[1::5], 1), nodes[1], source=nodes[0], dispersion=0.01
        )
        problem["cost"] = "inverse:scale=150"
    best = max(
        betimes.solve_goals(problem).goals, key=lambda row: (0 < row.chance < 0.5) * row.value
    )
    plan = betimes.solve(problem, goal=best.goal)
    stated = plan.problem.to_dict()
    graph = networkx.MultiDiGraph()
    barred = set(stated.get("zones", [])) - {best.goal}
    graph.add_weighted_edges_from((b, a, w) for a, b, w in stated["edges"] if b not in barred)
    lead, earned = networkx.single_source_dijkstra_path_length(graph, best.goal), []
    for path in vehicles(stated, 20_000):
        step = betimes.decide(plan, path).step
        earned.append(
            10 * (best.goal in path) - brute.cost(stated, lead[path[step - 1]], step) if step else 0
        )
    error = np.std(earned) / math.sqrt(len(earned))
    assert plan.value > 10 * error
    assert np.mean(earned) == approx(plan.value, abs=3.5 * error)
