import copy
import json
from random import Random

import made_up
import networkx
import pandas
import pytest
from hypothesis import given
from pytest import approx

import betimes
from betimes import BetimesError

SMALL = {
    "goal": "g",
    "reward": 20,
    "cost": {"kind": "inverse", "scale": 10},
    "edges": [["s", "a", 2], ["a", "g", 1], ["a", "x", 1], ["a", "s", 1]],
    "routes": [
        {"path": ["s", "a", "g"], "probability": 0.7},
        {"path": ["s", "a", "x"], "probability": 0.3},
    ],
}
TURNS = {"routes": None, "source": "s"}


def route(*path, probability=1):
    return {"path": list(path), "probability": probability}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rewards": 1}, "unknown key 'rewards'; did you mean 'reward'"),
        ({"goal": "G"}, "unknown node 'G'; did you mean 'g'"),
        ({"reward": None}, "'reward' is missing"),
        ({"reward": float("nan")}, "reward: it is NaN"),
        ({"reward": True}, "reward: expected a number"),
        ({"edges": [["s", "a", -2]]}, "s → a: -2 is negative"),
        ({"edges": [["s", "a"]]}, "edges, entry 1: expected array of length 3"),
        ({"routes": [route("s", "g")]}, "entry 1: there is no edge s → g"),
        ({"routes": [route("s", "a", "s")]}, "cycle"),
        ({"routes": [route("s", probability=0.9)]}, "sum to 0.9"),
        ({"routes": [{"path": ["s"], "chance": 1}]}, "unknown key 'chance'"),
        ({**TURNS, "turns": [["s", "a", 1], ["a", "s", 1]]}, "cycle, . → . → ."),
        ({**TURNS, "turns": [["s", "a", 0.5]]}, "at 's' sum to 0.5"),
        ({**TURNS, "turns": [["s", "a", 1]] * 2}, "not 1; the turn s → a is listed twice$"),
        ({**TURNS, "turns": [["s", "g", 1]]}, "no edge s → g"),
        ({"turns": []}, "not routes and turns"),
        ({"source": "s"}, "'source' does not go with 'routes'"),
        ({"sensors": {"a": 1.5}}, "sensors, a: 1.5"),
        ({"cost": {"kind": "inverse", "rate": 1}}, "unknown key 'rate'"),
        ({"cost": "steps:base=1"}, "'increase' is missing"),
        ({"cost": "table:1=1,2=3"}, "never rise"),
        ({"cost": lambda lead: -1}, "cost function at lead"),
        ({"version": 2}, "newer betimes"),
    ],
)
def test_bad_input_names_the_culprit(change, message):
    with pytest.raises(BetimesError, match=message):
        betimes.solve(SMALL | change)


@given(made_up.seeds)
def test_any_damage_to_a_plan_gives_an_answer_or_our_error(tmp_path, seed):
    random = Random(seed)
    if seed % 4:
        plan = betimes.solve(
            made_up.problem(seed, ["routes", "turns", "destinations"][seed % 4 - 1], True)
        )
    else:
        plan = betimes.fit(
            made_up.log([["a", "b", "G"], ["a", "c"]] * 9),
            goal="G",
            reward=1,
            cost="steps:base=0.6,increase=0",
        )
    plan.save(tmp_path / "plan.json")
    original = json.loads((tmp_path / "plan.json").read_text())
    for _ in range(8):
        document = owner = copy.deepcopy(original)
        while True:
            place = random.choice(list(owner) if isinstance(owner, dict) else range(len(owner)))
            if (
                not owner[place]
                or not isinstance(owner[place], dict | list)
                or random.random() < 0.15
            ):
                break
            owner = owner[place]
        owner[place] = random.choice(
            [None, [], {}, "", "x", -1, 0, 1e400, 10**30, [[]], {"file": 1}, True]
        )
        try:
            assert str(betimes.solve(document))
        except BetimesError as error:
            assert "\n" not in str(error)


def test_rounding_repeats_and_numbers_as_names():
    thirds = [
        route(1, 2, probability=0.3333),
        route("1", " 2", probability=0.3333),
        route(1, 3, probability=0.3333),
    ]
    problem = SMALL | {"goal": "2", "edges": [[1, 2, 1], [1, "3", 1]], "routes": thirds}
    assert betimes.solve(problem).value == approx(20 * 2 / 3 - 10)


def test_a_problem_does_not_change_with_what_it_was_made_from():
    keys = copy.deepcopy(SMALL)
    problem = betimes.Problem(**keys)
    keys["edges"][0][2] = 99
    assert problem.to_dict()["edges"] == SMALL["edges"]
    with pytest.raises(AttributeError):
        problem.reward = 1


def test_graphs_frames_and_files_give_the_same_network(write, tmp_path):
    graph = networkx.MultiDiGraph()
    graph.add_weighted_edges_from([*SMALL["edges"], ("s", "a", 9)], weight="minutes")
    frame = networkx.to_pandas_edgelist(graph)
    networkx.write_graphml(graph, tmp_path / "roads.graphml")
    frame.to_excel(tmp_path / "roads.xlsx", index=False)
    write("roads.csv", "Roads\r\n\r\nFrom;To;Minutes\r\ns;a;2,0\r\na;g;1\r\na;x;1\r\n;;\r\n")
    sources = [
        {"graph": graph},
        {"graph": frame},
        *({"file": f"roads.{x}"} for x in ("graphml", "xlsx", "csv")),
    ]
    for source in sources:
        problem = SMALL | {"edges": {**source, "weight": "minutes"}}
        assert betimes.solve(
            write("p.json", problem) if "file" in source else problem
        ).value == approx(14 - 10 / 3)
    with pytest.raises(BetimesError, match="s → a has no weight 'weight'; it has 'minutes'"):
        betimes.Problem(**SMALL | {"edges": graph})
    with pytest.raises(BetimesError, match="undirected"):
        betimes.Problem(**SMALL | {"edges": graph.to_undirected()})
    with pytest.raises(BetimesError, match="row 1: weight is missing"):
        betimes.Problem(
            **SMALL | {"edges": pandas.DataFrame({"u": ["s"], "v": ["a"], "weight": [None]})}
        )


def test_a_thousands_mark_is_not_guessed(write):
    problem = SMALL | {
        "edges": {"file": write("e.csv", 'from,to,weight\ns,a,"2,500"\na,g,1\na,x,1\n')}
    }
    with pytest.raises(BetimesError, match=r"row 2, weight: .*2,500"):
        betimes.solve(problem)


def test_tntp_links_trips_and_zones(write):
    head = "<NUMBER OF LINKS> 5\n<FIRST THRU NODE> 4\n<END OF METADATA>\n\n"
    links = [(1, 4, 0), (4, 2, 1), (2, 3, 1), (4, 5, 4), (5, 3, 4)]
    text = head + "".join(f"\t{a}\t{b}\t9\t9\t{time}\t0.15\t;\n" for a, b, time in links)
    trips = "<END OF METADATA>\nOrigin 10\n2:9;\nOrigin 1\n 2 : 25.0;  3 : 75;\nOrigin 2\n3:1;\n"
    problem = {"goal": 3, "reward": 20, "cost": "inverse:scale=8", "source": 1, "dispersion": 1}
    problem["edges"] = {"file": write("a_net.tntp", text), "weight": "free_flow_time"}
    problem["destinations"] = {"file": write("a_trips.tntp", trips)}
    assert betimes.solve(problem).value == approx(15 - 8 / 8)
    problem["destinations"] = {
        "file": write("od.csv", "origin,destination,trips\n1,2,1\n1,3,3\n2,3,5\n")
    }
    assert betimes.solve(problem).value == approx(15 - 8 / 8)
    write("a_net.tntp", text.rsplit("\t5\t3", 1)[0])
    with pytest.raises(BetimesError, match="4 links, but its header says 5"):
        betimes.solve(problem)
