import json
from itertools import combinations
from random import Random

import brute
import made_up
import pytest
from hypothesis import given, settings, strategies
from made_up import seeds
from pytest import approx

import betimes
from betimes import BetimesError, BetimesWarning
from betimes.base import kernels
from betimes.stated.design.placement import beam_search, study

TOWN = betimes.example("town.toml")
motions = strategies.sampled_from(["routes", "turns", "destinations", "sources", "sources"])
fewer = settings(max_examples=settings().max_examples // 2)


def nodes_of(problem):
    return sorted({node for edge in problem["edges"] for node in edge[:2]})


def made(seed, motion):
    """A problem with a few sensors."""
    random = Random(seed)
    problem = made_up.problem(seed, "destinations" if motion == "sources" else motion, nodes=7)
    nodes = nodes_of(problem)
    if motion == "sources":
        del problem["source"]
        problem["sources"] = "all"
        problem["destinations"] = {
            origin: {
                node: random.randint(1, 9) for node in random.sample(nodes, 3) if node != origin
            }
            for origin in random.sample(nodes, 3)
        }
    watched = random.sample(nodes, random.randint(0, len(nodes) - 3))
    return problem | {"sensors": {node: random.choice([1, 0.5, 0.8]) for node in watched}}


def worth(problem, goals, changes):
    sensors = problem["sensors"] | changes
    return sum(brute.optimum(problem | {"goal": goal, "sensors": sensors}) for goal in goals)


def vacant(problem):
    return [node for node in nodes_of(problem) if node not in problem["sensors"]]


@given(seeds, motions, strategies.sampled_from([1, 0.7]))
def test_a_sweep_values_every_sensor(monkeypatch, seed, motion, reliability):
    monkeypatch.setattr(study, "FEW_STATES", -1)
    problem = made(seed, motion)
    goals = Random(seed).sample(nodes_of(problem), 2)
    found = betimes.sensors(problem, reliability=reliability, goals=goals)
    base, rows = worth(problem, goals, {}), found.sensors + found.candidates
    assert found.value == approx(base, abs=1e-9)
    for node in nodes_of(problem):
        changed = worth(problem, goals, {node: 0 if node in problem["sensors"] else reliability})
        stated = sum(row.worth for row in rows if row.node == node)
        assert stated == approx(abs(changed - base), abs=1e-9)


@fewer
@given(seeds, motions, strategies.sampled_from([1, 0.7]), strategies.integers(1, 3))
def test_a_small_placement_is_the_best(seed, motion, reliability, count):
    problem = made(seed, motion)
    goals = list({problem["goal"], Random(seed).choice(nodes_of(problem))})
    added = betimes.sensors(problem, add=count, reliability=reliability, goals=goals).added

    def value(nodes):
        return worth(problem, goals, dict.fromkeys(nodes, reliability))

    assert added.proven_best and set(added.nodes) <= set(vacant(problem))
    assert added.value == approx(max(map(value, combinations(vacant(problem), count))), abs=1e-9)
    assert added.values == approx([value(added.nodes[: i + 1]) for i in range(len(added.nodes))])


@fewer
@given(seeds, motions)
def test_no_swap_improves_a_search_without_a_budget(monkeypatch, seed, motion):
    monkeypatch.setattr(beam_search, "BUDGET", 0)
    problem = made(seed, motion)
    added = betimes.sensors(problem, add=2).added
    for kept in added.nodes:
        for other in vacant(problem):
            assert worth(problem, [problem["goal"]], {kept: 1, other: 1}) <= added.value + 1e-9


@pytest.mark.long
def test_compiled_sweeps_agree_with_interpreted_ones(monkeypatch):
    def answers():
        return [betimes.sensors(made(seed, "sources"), add=2).to_dict() for seed in range(8)]

    monkeypatch.setattr(study, "FEW_STATES", -1)
    interpreted = answers()
    for name in ("WORTH_LOADING", "WORTH_COMPILING"):
        monkeypatch.setattr(kernels, name, -1)
    assert answers() == interpreted


def test_a_schedule_is_compiled_for_each_candidate():
    problem = betimes.solve(TOWN).problem.to_dict() | {"sensors": {}}
    problem["schedule"] = {"departures": [[0, 0.7], [8, 0.3]], "reward": [[10, 40], [30, 10]]}
    best = max(
        betimes.solve(problem | {"sensors": dict.fromkeys(nodes, 1)}).value
        for nodes in combinations(nodes_of(problem), 2)
    )
    assert betimes.sensors(problem, add=2).added.value == approx(best)


def pair():
    """Only cases seen at both a and b are worth a commitment. A sensor at c gains a little."""
    routes = {"sabg": 0.2, "sax": 0.35, "sbx": 0.35, "scg": 0.05, "sdg": 0.01, "sx": 0.04}
    edges = sorted({(path[i], path[i + 1], 1) for path in routes for i in range(len(path) - 1)})
    listed = [{"path": list(path), "probability": share} for path, share in routes.items()]
    return {"goal": "g", "reward": 10, "cost": 6, "edges": edges, "routes": listed}


def test_sensors_that_pay_only_together_are_found():
    found = betimes.sensors(pair(), add=2)
    assert (found.value, found.candidates[0].node) == (0, "c")
    assert (sorted(found.added.nodes), found.added.values) == (["a", "b"], approx([0, 0.8]))
    assert "only together" in str(found) and "No other placement does better" in str(found)


def test_a_beam_finds_them_too(monkeypatch):
    monkeypatch.setattr(beam_search.math, "comb", lambda *_: beam_search.BUDGET)
    added = betimes.sensors(pair(), add=3).added
    assert (sorted(added.nodes), added.proven_best) == (["a", "b", "c"], False)


def test_a_beam_with_a_shortlist_matches_the_city_key(key, monkeypatch):
    monkeypatch.setattr(beam_search.math, "comb", lambda *_: beam_search.BUDGET)
    monkeypatch.setattr(beam_search, "WIDEST", 12)
    monkeypatch.setattr(beam_search, "SHORTLISTED", 4)
    for row in filter(lambda row: "add" in row, key("city")):
        assert betimes.sensors(row["problem"], add=row["add"]).added.value >= 0.99 * row["value"]


def test_the_city_key(key):
    for row in key("city"):
        if "add" in row:
            added = betimes.sensors(row["problem"], add=row["add"]).added
            assert added.proven_best and added.value == approx(row["value"])


def test_the_command_saves_the_problem_and_the_map(command, tmp_path):
    saved, picture = tmp_path / "more.toml", tmp_path / "map.svg"
    options = ["--add", 2, "--reliability", 0.9, "-o", saved, "--map", picture, "--json"]
    status, output, _ = command("sensors", TOWN, *options)
    added = json.loads(output)["added"]
    assert status == 0 and betimes.solve(saved).value == approx(added["value"])
    assert all(f"{node}: new" in picture.read_text() for node in added["nodes"])
    assert betimes.sensors(TOWN).to_dict()["added"] is None


def test_street_names_are_shown_as_text(tmp_path):
    problem = betimes.solve(TOWN).problem.to_dict() | {"streets": {"depot": r"$\frac$ & <b>"}}
    found = betimes.sensors(problem, add=1, map=tmp_path / "map.png")
    assert r"depot ($\frac$ & <b>)" in str(found) and found.added.nodes == ["depot"]
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_without_coordinates_the_picture_has_bars(tmp_path):
    with pytest.warns(BetimesWarning, match="no coordinates"):
        betimes.sensors(pair(), add=1, map=tmp_path / "map.svg")
    assert "+ c" in (tmp_path / "map.svg").read_text()


def test_more_sensors_than_nodes_fill_them_all():
    with pytest.warns(BetimesWarning, match="room for only 6"):
        found = betimes.sensors(pair(), add=9)
    assert found.added.value == approx(found.full_value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "give `add`"),
        ({"add": 0}, "add: 0 is below 1"),
        ({"add": 1.5}, "whole number"),
        ({"add": 1, "reliability": 0}, "report nothing"),
        ({"add": 1, "goals": []}, "there are none"),
        ({"add": 1, "goals": ["q"]}, "unknown node 'q'"),
        ({"add": 1, "map": "map.pdf"}, ".png or .svg"),
        ({"add": 1, "output": "absent/more.toml"}, "no folder 'absent'"),
        ({"output": "more.toml"}, "give `add` too"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(BetimesError, match=cause):
        betimes.sensors(pair(), **options)


def test_the_saved_problem_has_the_goals_that_were_asked_for(tmp_path):
    city, path = betimes.example("city.toml"), tmp_path / "watched.toml"
    added = betimes.sensors(city, add=1, goals=["market"], output=path).added
    assert betimes.solve(path).value == pytest.approx(added.value)
    added = betimes.sensors(city, add=1, goals=["market", "school"], output=path).added
    assert betimes.solve_goals(path).value == pytest.approx(added.value)


def test_a_policy_at_a_node_without_a_sensor_is_warned_of():
    with pytest.warns(betimes.BetimesWarning, match="no case is sighted at 'bridge'"):
        betimes.design(betimes.example("town.toml"), ["bridge"], vary="reward")
