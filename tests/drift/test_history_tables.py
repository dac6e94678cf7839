"""A history as detectors and spreadsheets write it is read as its clean form is."""

from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

import betimes
from betimes import BetimesError, BetimesWarning
from betimes.stated.drift.history.table import read_history

pytestmark = pytest.mark.filterwarnings("error::betimes.BetimesWarning")

FIRST, HOUR, SECOND = datetime(2024, 1, 1, tzinfo=UTC), timedelta(hours=1), timedelta(seconds=1)
ENDS = ["left", "right", "middle"]


def measured(steps=60, step=HOUR, first=FIRST):
    random = Random(0)
    return [
        (first + i * step, end, random.randint(900, 1100)) for i in range(steps) for end in ENDS
    ]


@pytest.fixture
def read(write):
    """What a table gives: its weights by step and edge, and the length of a step."""

    def read(rows, header="time,from,to,weight", time="{:%Y-%m-%d %H:%M:%S}".format, weight=str):
        separator = ";" if ";" in header else ","
        lines = [separator.join([time(t), "fork", end, weight(x)]) for t, end, x in rows]
        history = read_history(write("past.csv", "\n".join([header, *lines])))
        return sorted(history.rows.select("step", "to", "weight").rows()), history.spacing

    return read


@pytest.mark.parametrize("ends", ["source,target", "From Node,To Node", "u,v", "from,target"])
def test_the_ends_may_have_an_edge_tables_names(ends, read):
    assert read(measured(), f"time,{ends},weight") == read(measured())


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("date,time", "{:%d/%m/%Y,%H:%M}".format),
        ("time,day", "{:%I:%M %p,%Y-%m-%d}".format),
        ("Datum,Uhrzeit", "{:%d.%m.%Y,%H:%M:%S}".format),
        ("date,hour", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
        ("date,time", lambda t: f"{t:%Y%m%d},{t.hour * 100}"),
        ("date,time", lambda t: f"{t:%Y-%m-%d},{t.hour * 10000}"),
        ("measured at", "{:%Y-%m-%dT%H:%MZ}".format),
    ],
)
def test_the_time_may_be_in_two_columns_or_have_another_name(header, time, read):
    assert read(measured(), f"{header},from,to,weight", time) == read(measured())


def test_a_spreadsheets_count_of_days_is_a_date(read):
    with pytest.warns(BetimesWarning, match="spreadsheet's dates, which end on Wed 2024-01-03 11"):
        found = read(measured(), time=lambda t: f"{t.timestamp() / 86_400 + 25_569:.10f}")
    assert found == read(measured())


def test_a_daily_history_needs_no_time_of_day(read):
    rows, random = measured(step=24 * HOUR), Random(0)
    found = read(rows, "date,took,from,to,weight", lambda t: f"{t:%F},{random.randint(0, 23)}:00")
    assert found == read(rows)


@pytest.mark.parametrize(
    ("separator", "weight"),
    [
        (";", lambda x: f"{x:,}".replace(",", ".")),
        (",", lambda x: f"{x:,}".replace(",", ".")),
        (";", "{:,}".format),
        (",", '"{:,}"'.format),
        (";", lambda x: f"{x:,}".replace(",", " ")),
        (";", lambda x: f"{x:,}".replace(",", ".") + ",0"),
    ],
)
def test_thousands_marks(separator, weight, read):
    header = separator.join(["time", "from", "to", "weight"])
    assert read(measured(), header, weight=weight) == read(measured())


def test_marks_that_read_in_two_ways_are_named_and_percentages_are_shares(write):
    with pytest.warns(BetimesWarning, match="p.csv: row 3, reward: '1.200' is read as 1200"):
        history = read_history(write("p.csv", "time;reward\n1;950\n2;1.200"))
    assert history.rows["reward"].to_list() == [950, 1200]
    with pytest.raises(BetimesError, match=r"^[^:]*p.csv: row 2, reward: '1,200' reads in two"):
        read_history(write("p.csv", "time;reward\n1;1,200"))
    history = read_history(write("p.csv", "time;route;probability\n1;1;0,5%\n2;1;NA\n3;1;40 %"))
    assert history.rows["probability"].to_list() == [0.005, 0.4]


@pytest.mark.parametrize(("code", "word"), [(0, "zero"), (9999, "9999")])
def test_an_outage_is_a_gap(code, word, read):
    rows = [(t, end, code if i % 7 == 3 else x) for i, (t, end, x) in enumerate(measured())]
    with pytest.warns(BetimesWarning, match=f"past.csv: row 5: a weight of {word} .* 26 in all"):
        assert read(rows) == read([row for row in rows if row[2] != code])


def test_an_edge_that_never_takes_time_and_a_weight_of_999_among_its_like_are_real(read):
    rows = [(t, end, 0 if end == "left" else x) for t, end, x in measured()]
    assert len(read([*rows, (FIRST - HOUR, "right", 999)])[0]) == 181


@pytest.mark.parametrize("apart", [1, 7, 20])
def test_edges_that_are_polled_in_turn_share_a_step(apart, read):
    rows = [row for i, row in enumerate(measured(step=60 * SECOND)) if i % 20 != 17]
    with pytest.warns(BetimesWarning, match="past.csv: its rows come in rounds"):
        found = read([(t + ENDS.index(end) * apart * SECOND, end, x) for t, end, x in rows])
    assert found == read(rows)


def test_rounds_may_jitter_and_sparse_rows_are_no_rounds(read):
    rows, random = measured(step=300 * SECOND), Random(1)
    with pytest.warns(BetimesWarning, match="rounds"):
        found = read([(t + random.randint(-5, 5) * SECOND, end, x) for t, end, x in rows])
    assert found[0] == read(rows)[0]
    for share in (0.3, 0.5, 0.7):
        assert read([row for row in measured(200) if random.random() < share])[1] == 3600


@pytest.mark.parametrize("minutes", [15, 60, 180])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-10-27"),
        ("Europe/Berlin", "2024-03-31"),
        ("America/Denver", "2024-11-03"),
        ("Australia/Sydney", "2024-04-07"),
    ],
)
def test_local_times_over_a_change_of_the_clocks(zone, day, minutes, order, read):
    first = datetime.fromisoformat(f"{day}T00:00Z") - 24 * HOUR
    rows = measured(2880 // minutes, minutes * 60 * SECOND, first)
    local = [(t.astimezone(ZoneInfo(zone)), end, x) for t, end, x in rows][::order]
    with pytest.warns(BetimesWarning, match=f"past.csv: .*no zone.* clocks .* {day}"):
        found = read(local)
    assert found == read(rows) == read(local, time=datetime.isoformat)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,a,b,weight\n1,x,g,2", "a weight needs the columns from and to; the columns are"),
        ("time,count\n1,2", "a probability or count needs the column route, or from and to"),
        (
            "time,reward\n2024-06-02 01:00,1\n2024-06-02 02:00,2\n2024-06-02 02:00,3",
            "row 3: a later row gives another reward",
        ),
    ],
)
def test_what_is_wrong_is_named(text, cause, write):
    with pytest.raises(BetimesError, match=f"past.csv: {cause}"):
        betimes.sleep(betimes.example("docks.toml"), history=write("past.csv", text))


def test_nodes_may_be_in_other_letter_case(write):
    text = "time,from,to,weight\n" + "".join(f"{i},gate,yard,{2 + i % 3}\n" for i in range(50))
    clean, loud = (
        betimes.sleep(betimes.example("docks.toml"), history=write("past.csv", each))
        for each in (text, text.upper())
    )
    assert clean == loud
