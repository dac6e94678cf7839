"""Each way to bring a log gives the same cases, with their attributes."""

import json
import os
import sqlite3
import uuid
import zipfile
from contextlib import closing
from datetime import datetime, timedelta
from decimal import Decimal

import pandas
import polars as pl
import pytest
import xlsxwriter

import betimes
from betimes import BetimesError
from betimes.files import limits, text
from betimes.logs.options import Wanted
from betimes.logs.readers.read import read_log

pytestmark = pytest.mark.filterwarnings("error::betimes.BetimesWarning")

EVENTS = pl.DataFrame(
    {
        "case": ["07", "07", "x y"],
        "activity": ["b", "a", "c"],
        "time": [datetime(2024, 3, day, 9) for day in (15, 14, 16)],
        "amount": [None, 5, 7],
    }
)
CLEAN = {"07": ["a", "b"], "x y": ["c"]}, ["5", None, "7"]


def read(source, **options):
    log = read_log(source, options, Wanted(names=("amount",)))
    cases = dict(zip(log.cases, log.paths.spelt(log.activities), strict=True))
    return cases, log.column("amount").to_list()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_zip_archive(tmp_path, monkeypatch):
    path, content = tmp_path / "log.zip", EVENTS.write_csv()
    members = {"out/log.csv": content, "__MACOSX/out/._log.csv": "x", "README.txt": "x"}
    assert read(zipped(path, members)) == CLEAN
    with pytest.raises(BetimesError, match=r"zip archive of 'a.csv', 'b.csv'"):
        read(zipped(path, {"a.csv": content, "b.csv": content}))
    monkeypatch.setattr(limits, "INFLATION_FROM_BYTES", 2**20)
    with pytest.raises(BetimesError, match="decompresses"):
        read(zipped(path, {"a.csv": content + "\n" * 2**24}))


def test_a_folder_of_parquet(tmp_path):
    for folder, part in (("case=07", EVENTS[:2]), ("case=x%20y", EVENTS[2:, ::-1])):
        (tmp_path / folder).mkdir()
        part.drop("case").write_parquet(tmp_path / folder / "part-0")
    (tmp_path / "_SUCCESS").touch()
    assert read(tmp_path) == CLEAN
    (tmp_path / "more.csv").write_text("case,activity")
    with pytest.raises(BetimesError, match=r"'more.csv' is not"):
        read(tmp_path)


def test_json_lines(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    rows = [{k: x for k, x in row.items() if x is not None} for row in EVENTS.to_dicts()]
    lines = "\r\n".join(json.dumps(row, default=str) for row in rows)
    assert read(write("log.jsonl", lines)) == CLEAN
    nested = '{"id": 1, "event": {"name": "a"}, "amount": 1.50}\n' * 2
    assert read(write("log.jsonl", nested), case="id", time="none") == (
        {"1": ["a", "a"]},
        ["1.50", "1.50"],
    )
    with pytest.raises(BetimesError, match="line 4: it is not one JSON object"):
        read(write("log.jsonl", lines + '\n{"case": '))


def test_a_subclass_of_a_pandas_frame():
    class Orders(pandas.DataFrame):
        pass

    assert read(Orders(EVENTS.to_dict(as_series=False))) == CLEAN


def test_arrow_types_that_polars_lacks(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table = EVENTS.to_arrow()
    table = table.set_column(2, "time", table["time"].cast(arrow.timestamp("us", "+05:45")))
    table = table.append_column("wide", arrow.array([Decimal(1)] * 3, arrow.decimal256(60, 2)))
    table = table.append_column("key", arrow.array([uuid.UUID(int=255).bytes] * 3, arrow.uuid()))
    parquet.write_table(table, tmp_path / "log.parquet")
    environment = dict(os.environ)
    for source in (table, table.to_batches()[0], tmp_path / "log.parquet"):
        assert read(source) == CLEAN
        assert list(read(source, case="key")[0]) == [str(uuid.UUID(int=255))]
    assert dict(os.environ) == environment


@pytest.mark.parametrize("path", ["a,b", "a -> b", "a → b", "<a,b>", "['a', 'b']", "('a', 'b')"])
def test_paths_with_counts(write, path):
    other = path.replace("b", "c")
    cases, amounts = read(write("log.csv", f"Variant;Count;amount\n{path};2;5\n{other};1;7\n"))
    assert list(cases.items()) == [("2-1", ["a", "b"]), ("3-1", ["a", "c"]), ("2-2", ["a", "b"])]
    assert amounts == list("557755")


def test_paths_as_lists_and_bad_counts():
    def paths(*counts):
        return pl.DataFrame({"path": [["a", "b"], [], ["c"]], "cases": counts})

    assert [v.cases for v in betimes.inspect(paths(3, 1, 2)).most_common] == [3, 2]
    with pytest.raises(BetimesError, match="row 3: the count '-2' is not a whole number"):
        betimes.inspect(paths(3, 1, -2))
    with pytest.raises(BetimesError, match="more events than the limit"):
        betimes.inspect(paths(10**18, 1, 1))


def test_a_case_and_an_activity_of_several_columns(write):
    rows = "order,line,step,state,time,amount\n1,1,a,x,1,5\n1,2,a,,2,6\n1,1,b,y,3,7\n"
    cases, _ = read(write("log.csv", rows), case="order + line", activity="step+state")
    assert cases == {"1 + 1": ["a + x", "b + y"], "1 + 2": ["a"]}
    trace = '<trace><string key="o" value="1"/><string key="l" value="{}"/><event><string key="s" '
    trace += 'value="a"/><string key="t" value="x"/><int key="amount" value="5"/></event></trace>'
    path = write("log.xes", f"<log>{trace.format(1)}{trace.format(2)}</log>")
    cases, _ = read(path, case="o + l", activity="s + t")
    assert cases == {"1 + 1": ["a + x"], "1 + 2": ["a + x"]}


def test_merged_cells_and_long_spans_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        book.add_worksheet("About").write(0, 0, "notes")
        sheet, span = book.add_worksheet("R&D"), book.add_format({"num_format": "[h]:mm"})
        sheet.write_row(2, 1, ["case", "activity", "time", "amount"])
        sheet.merge_range(3, 1, 5, 1, "k")
        for row, (name, days) in enumerate(zip("cba", (61.5, 60.25, 59.5), strict=True), 3):
            sheet.write_row(row, 2, [name, None, row])
            sheet.write_datetime(row, 3, timedelta(days), span)
    assert read(tmp_path / "log.xlsx") == ({"k": list("abc")}, list("543"))
    times = read_log(tmp_path / "log.xlsx", {}).times
    assert list(times - times[0]) == [0, 0.75 * 86_400, 2 * 86_400]


def test_object_centric_logs_are_refused_by_name(write, tmp_path):
    with closing(sqlite3.connect(tmp_path / "log.sqlite")) as database:
        database.execute("create table event_object (ocel_event_id, ocel_object_id)")
    write("1.jsonocel", {"ocel:global-log": {}, "ocel:events": {}})
    write("2.json", {"objectTypes": [], "events": []})
    write("2.xml", "<log><object-types/></log>")
    write("1.csv", "ocel:eid,ocel:activity,ocel:type:item\ne,a,['i']\n")
    for path in tmp_path.iterdir():
        with pytest.raises(BetimesError, match=r"object-centric.*flatten"):
            betimes.inspect(path)


@pytest.mark.parametrize(
    "content",
    ["case,activity\n1,{}\n2,b\n", '{{"case": 1}}\n{{"activity": "{}"}}\n', '<log a="{}"></log>'],
)
def test_a_record_just_past_the_limit(write, content):
    with pytest.raises(BetimesError, match="longer than the limit of 16 MiB"):
        betimes.inspect(write("log", content.format("a" * 18 * 2**20)))
