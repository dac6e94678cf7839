from pathlib import Path
from random import Random

import networkx
import pandas
import polars as pl
import pytest
from hypothesis import given, settings
from made_up import seeds

from betimes import BetimesError
from betimes.stated.networks.readers.sources import read_destinations, read_network, read_trips

pytestmark = pytest.mark.filterwarnings("error::betimes.BetimesWarning")

NODES = {"1", "2", "3"}
TRIPS = {"1": {"2": 2, "3": 1}, "2": {"1": 3, "2": 0, "3": 1.5}}


@pytest.fixture
def trips(write):
    """The trips in a table whose rows are parted by slashes."""

    def trips(rows, nodes=NODES, **keys):
        return read_trips({"file": write("t.csv", rows.replace("/", "\n")), **keys}, nodes, Path())

    return trips


@pytest.mark.parametrize(
    "rows",
    [
        ",1,2,3/1,,2,1/2,3,0,1.5",
        "origin,1.0,2.0,3.0/1.0,-,2,1/2.0,3,0,1.5",
        "Trips in 2019//from\\to,1,2,3,Total/1,,2,1,3/2,3,0,1.5,4.5/Total,3,2,2.5,7.5",
        "von;1;2;3;Summe/1;;2;1;3/2;3;0;1,5;4,5/Summe;3;2;2,5;7,5",
        ",1,2,3,/1,,2,1,3/2,3,0,1.5,4.5/,3,2,2.5,7.5",
        ",,,,/,zone,1,2,3/,1,,2,1/,2,3,0,1.5",
        "Sum of trips,Column Labels,,/Row Labels,1,2,3/1,,2,1/2,3,0,1.5/Grand Total,3,2,2.5",
        "zone,name,1,2,3/1,Pier 4,,2,1/2,Old Town,3,0,1.5",
        "1,2,origin,3/,2,1,1/3,0,2,1.5",
        ",1,2,3,9/1,,2,1,0/2,3,0,1.5,0/9,0,0,0,0",
        "origin,destination,trips/1,2,2/1,3,1/2,1,1/2,1,2/2,2,0/2,3,1.5",
        "<END OF METADATA>/~ origin 7/Origin 1/2 : 2; 3 : 1;/Origin 2/1 : 3; 2 : 0;/3 : 1.5;",
    ],
)
def test_the_forms_of_a_trip_table(trips, rows, tmp_path):
    assert trips(rows) == TRIPS
    assert read_destinations({"file": "t.csv"}, "2", NODES, tmp_path) == TRIPS["2"]


@settings(max_examples=25)
@given(seeds)
def test_a_square_table_reads_as_pandas_wrote_it(tmp_path, seed):
    random = Random(seed)
    nodes = random.choice([list("12345"), ["start", "end", "all", "flow", "x"]])
    starts, ends = (random.sample(nodes, random.randint(2, 5)) for _ in range(2))
    trips = {start: {end: random.randint(0, 5) for end in ends} for start in starts}
    frame = pandas.DataFrame.from_dict(trips, orient="index")
    if random.random() < 0.5:
        frame["Total"] = frame.sum(axis=1)
        frame.loc["Total"] = frame.sum()
    frame.index.name = random.choice([None, "origin", "zone"])
    for kind in ("csv", "excel", "parquet"):
        path = tmp_path / f"t.{kind.replace('excel', 'xlsx')}"
        getattr(frame, f"to_{kind}")(path)
        assert read_trips({"file": path}, nodes, Path()) == trips


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (",1,2/1,0,x/2,1,0", "row 2, destination 2: expected a number, got 'x'"),
        (",1,2/1,0,-4/2,1,0", "row 2, destination 2: -4 is negative"),
        (",1,2/1,0,4/1,1,0", "row 3: the origin '1' is in row 2 too"),
        (",1,2,2/1,0,4,1", "column 4: the destination '2' is in column 3 too"),
        (",1,2/,5,4/2,1,0", "row 2: it has trips, but no origin"),
        ("destination,1,2/1,0,4/2,1,0", "each row must be an origin"),
        ("destination,trips/1,4", "needs the origin of each trip"),
        ("1,2,3/2,1,3", "needs the origin of each trip"),
        ("<END OF METADATA>/Origin 1//2 : 4; 3 : x;", "line 4, destination 3: expected a number"),
        ("<END OF METADATA>/", "no trips from any origin"),
    ],
)
def test_a_fault_is_named(trips, rows, cause):
    with pytest.raises(BetimesError, match=f"t.csv: .*{cause}"):
        trips(rows)


def test_a_row_that_is_no_total_stays_for_the_check_of_its_name(trips):
    assert trips(",1,2/1,0,4/2,1,0/Elsewhere,1,1")["Elsewhere"] == {"1": 1, "2": 1}


def streets_of(edges, streets=None):
    return read_network(edges, None, None, Path(), streets).streets


def test_streets_come_from_the_names_of_links(write, tmp_path):
    links = [(1, 2, "Main Street"), (2, 3, "5th Avenue"), (3, 4, ["Mill Lane", "St John's Road"])]
    expected = {"1": "Main Street", "2": "Main Street & 5th Avenue", "3": "5th Avenue"}
    expected["4"] = "Mill Lane / St John's Road"
    graph = networkx.DiGraph([(u, v, {"weight": 1, "name": name}) for u, v, name in links])
    assert streets_of(graph) == expected
    for _, _, link in graph.edges(data=True):
        link["name"] = str(link["name"])
    networkx.write_graphml(graph, tmp_path / "g.graphml")
    table = networkx.to_pandas_edgelist(graph)
    lists = pl.DataFrame(table.assign(name=[[x] if type(x) is str else x for *_, x in links]))
    files = [tmp_path / "g.graphml", write("g.csv", table.to_csv(index=False))]
    for edges in (table, lists, *({"file": file} for file in files)):
        assert streets_of(edges) == expected


def test_numbers_gaps_and_notes_are_no_streets(write):
    assert not streets_of({"file": write("g.csv", "u,v,weight,name\n1,2,1,17\n2,3,1,\n,,,note\n")})


def test_streets_can_be_stated():
    network = read_network([[1, 2, 1]], None, None, Path(), {1: "High Street"})
    assert network.spoken("1") == "node 1 (High Street)"
    assert network.to_dict((1,))["streets"] == {"1": "High Street"}
    with pytest.raises(BetimesError, match="streets: unknown node '7'"):
        streets_of([[1, 2, 1]], {7: "High Street"})
