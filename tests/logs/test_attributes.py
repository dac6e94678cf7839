from random import Random

import pandas
import polars as pl
import pytest

import betimes
from betimes.files import text
from betimes.logs.options import Wanted
from betimes.logs.readers.read import read_log
from betimes.logs.values.kinds import distinct_values


def kinds(columns):
    size = len(next(iter(columns.values())))
    frame = pl.DataFrame({"case": range(size), "activity": "a", "time": range(size), **columns})
    return {column.name: column.kind for column in betimes.inspect(frame).columns}


def test_a_column_has_the_same_values_as_codes_and_as_text():
    texts = ["b", None, "N/A", "a", "b", "é", "B"]
    coded = pl.Series(["unused", *texts], dtype=pl.Categorical(pl.Categories.random()))[1:]
    for column in (pl.Series(texts), coded):
        values, index = distinct_values(column)
        assert (values, index.tolist()) == (["B", "a", "b", "é"], [2, -1, -1, 1, 2, 3, 0])
        assert distinct_values(column[:0])[0] == distinct_values(column[1:3])[0] == []


def test_kinds_are_told_apart():
    random = Random(0)

    def column(draw):
        return [str(draw()) for _ in range(600)]

    popularity = [random.expovariate(1) ** 3 for _ in range(40)]
    expected = {
        "number": {
            "x1": column(lambda: round(random.gauss(50, 9))),
            "x2": column(lambda: f"{random.random() * 90:.2f} €".replace(".", ",")),
            "x3": column(lambda: random.choice(["1,200.50", "7", "?", "N/A"])),
            "x4": column(lambda: random.randint(1000, 90_000)),
            "retry_count": column(lambda: int(random.expovariate(0.5))),
        },
        "category": {
            "x5": column(lambda: random.choices(range(40), popularity)[0]),
            "x6": column(lambda: random.choice(["007", "012", "130"])),
            "x7": column(lambda: random.randint(4001, 4020)),
            "assignedTo": column(lambda: random.randint(1, 30)),
            "x8": column(lambda: random.choice("MF")),
        },
        "flag": {
            "x9": column(lambda: random.choice(["TRUE", "false", ""])),
            "y1": column(lambda: random.randint(0, 1)),
        },
        "time": {"y2": column(lambda: f"{random.randint(1, 28)}/3/2024 10:15")},
        "id": {"y3": column(lambda: f"{random.getrandbits(64):x}"), "y4": list(range(600))},
        "text": {"y5": column(lambda: f"please call back about {random.random()}")},
        "constant": {"y6": column(lambda: "web")},
        "empty": {"y7": column(lambda: "?")},
    }
    found = kinds({name: values for some in expected.values() for name, values in some.items()})
    assert found == {name: kind for kind, some in expected.items() for name in some}


ROWS = [
    ("b", "end", 5, "9.5", "x"),
    ("a", "end", 4, None, "y"),
    ("b", "go", 1, "7", "x"),
    ("a", "go", 2, "8", "y"),
]
NAMES = ["case", "activity", "time", "size", "case:kind"]


def xes(plain):
    def attribute(key, value):
        quote = '"' if plain else "'"
        return f"<string key={quote}{key}{quote} value={quote}{value}{quote}/>" if value else ""

    keys, traces = ["concept:name", "time:timestamp", "size"], []
    for case, kind in (("b", "x"), ("a", "y")):
        events = ("".join(map(attribute, keys, row[1:4])) for row in ROWS if row[0] == case)
        body = "".join(f"<event>{event}</event>" for event in events)
        traces.append(
            f"<trace>{attribute('concept:name', case)}{attribute('kind', kind)}{body}</trace>"
        )
    return f"<log>{''.join(traces)}</log>"


@pytest.mark.parametrize(
    "form", ["csv", "parquet", "xlsx", "polars", "pandas", "xes", "odd xes", "cut xes"]
)
def test_every_reader_carries_what_is_asked_for_in_the_order_of_the_events(
    form, tmp_path, write, monkeypatch
):
    source = frame = pl.DataFrame(ROWS, NAMES, orient="row").cast({"size": float})
    if form in ("csv", "parquet", "xlsx"):
        getattr(frame, f"write_{form.replace('xlsx', 'excel')}")(source := tmp_path / f"log.{form}")
    elif form == "pandas":
        source = pandas.DataFrame(frame.to_dict(as_series=False))
    elif "xes" in form:
        source = write("log.xes", xes(form == "xes"))
        monkeypatch.setattr(text, "BLOCK_BYTES", 70 if form == "cut xes" else 2**20)

    def read(wanted):
        found = read_log(source, {}, wanted).attributes
        return {
            name: [x and x.removesuffix(".0") for x in column] for name, column in found.items()
        }

    expected = {"size": ["7", "9.5", "8", None], "case:kind": ["x", "x", "y", "y"]}
    assert read(Wanted()) == {}
    assert read(Wanted(everything=True)) == expected
    for name, values in expected.items():
        assert read(Wanted((name,))) == {name: values}
