from pathlib import Path

import pytest

from betimes.stated.networks.readers.sources import read_trips

pytestmark = pytest.mark.filterwarnings("error::betimes.BetimesWarning")


@pytest.mark.parametrize(
    "rows",
    [
        "FROM,DEPOT,MÜHLE/depot,,2/Mühle,3,",
        ",Depot,mühle,Total/Depot,,2,2/MÜHLE,3,,3",
        "source,DEPOT,MÜHLE/DEPOT,,2/MÜHLE,3,",
        "origin,destination,trips/DEPOT,mühle,2/Mühle,Depot,3",
    ],
)
def test_trips_may_spell_nodes_in_other_letter_case(rows, write):
    file = write("t.csv", rows.replace("/", "\n"))
    trips = read_trips({"file": file}, {"depot", "Mühle", "Source"}, Path())
    assert trips == {"depot": {"Mühle": 2}, "Mühle": {"depot": 3}}


def test_nodes_that_differ_only_in_letter_case_stay_apart(write):
    file = write("t.csv", "from,to,trips\nab,AB,1\nab,Ab,2")
    assert read_trips({"file": file}, {"ab", "AB"}, Path()) == {"ab": {"AB": 1, "Ab": 2}}
