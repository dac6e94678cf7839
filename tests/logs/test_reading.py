import csv
import gzip
import io
import zipfile
from datetime import datetime, timedelta
from random import Random

import pandas
import polars as pl
import pytest
from hypothesis import given
from made_up import seeds

import betimes
from betimes import BetimesError
from betimes.files import limits, text
from betimes.logs.readers.read import read_log

START = datetime(2023, 12, 9, 9, 5)
EVENTS = [
    (case, activity, START + timedelta(hours=hours))
    for case, activity, hours in [
        ("007", "Ship", 700),
        ("7", "Prüfen, kurz", 3),
        ("007", "Open", 1),
        ("7", "Open", 0),
        ("NA", 'Say "hi"', 120),
        ("007", "None", 6),
    ]
]
CLEAN = {"007": ["Open", "None", "Ship"], "7": ["Open", "Prüfen, kurz"], "NA": ['Say "hi"']}


def cases(source, **options):
    log = read_log(source, options)
    return dict(zip(log.cases, log.paths.spelt(log.activities), strict=True))


def table(spelling="%Y-%m-%d %H:%M", header=("case", "activity", "timestamp"), **dialect):
    buffer = io.StringIO()
    rows = [(case, activity, moment.strftime(spelling)) for case, activity, moment in EVENTS]
    csv.writer(buffer, **dialect).writerows([header, *rows])
    return buffer.getvalue()


def find(shared, name):
    return next((shared / "data").glob(f"*/{name}"))


@pytest.mark.long
@pytest.mark.parametrize("name", ["logs", "exports"])
def test_answer_key(key, shared, name):
    for row in key(name):
        flags = row.get("options", [])
        options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        found = betimes.inspect(find(shared, row["log"]), **options)
        assert (found.cases, found.events, found.variants) == (
            row["cases"],
            row["events"],
            row["variants"],
        )


def test_awkward_key(key, command):
    for row in key("awkward"):
        status, _, message = command(*row["command"], row["file"])
        if "error_names" in row:
            assert (status, row["error_names"] in message, row["file"] in message) == (
                2,
                True,
                True,
            )
        else:
            found = betimes.inspect(row["file"])
            assert sorted([v.path, v.cases] for v in found.most_common) == sorted(row["paths"])


def test_a_log_without_activities_is_refused_with_that_cause(shared):
    with pytest.raises(BetimesError, match="activity attribute 'concept:name'"):
        betimes.inspect(find(shared, "pm4py_nested_list_container.xes"))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%-d.%-m.%y %-H:%M", "%y-%m-%d %H:%M"),
        *("%Y/%m/%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S,123", "%Y%m%d%H%M%S"),
        *(
            "%d-%b-%y %H.%M",
            "%B %-d, %Y %H:%M",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%Y-%m-%d %H:%M +0000",
        ),
        *("%a %b %d %H:%M:%S CET %Y", "%Y-%m-%d-%H.%M.%S.%f", "%Y-%m-%dT%H:%M+01:00[Europe/Paris]"),
        *("%m/%d/%Y %-I:%M\u202f%p", "%d.%m.%Y, %H:%M", "%Y%m%dT%H%M%S", "%Y年%m月%d日 %H:%M"),
    ],
)
def test_date_spellings(write, spelling):
    log = read_log(write("log.csv", table(spelling)), {})
    assert log.paths.spelt(log.activities) == list(CLEAN.values())
    assert log.times[2] - log.times[0] == pytest.approx(699 * 3600)


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_separators_titles_and_encodings(write, delimiter, quoting, encoding):
    content = table(
        header=("CASE ID ", "Activity", "Time Stamp"), delimiter=delimiter, quoting=quoting
    )
    content = f"Orders; first, second\r\n\r\n{content}{delimiter * 2}\r\n"
    assert cases(write("log.txt", gzip.compress(content.encode(encoding)))) == CLEAN


def test_frames_workbooks_and_parquet(tmp_path):
    names = ["case:concept:name", "concept:name", "time:timestamp"]
    frame, polars = (
        pandas.DataFrame(EVENTS, columns=names),
        pl.DataFrame(EVENTS, names, orient="row"),
    )
    with pandas.ExcelWriter(tmp_path / "log.xlsx") as book:
        pandas.DataFrame({"note": ["about this file"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Events", startrow=2, startcol=1, index=False)
    polars.write_parquet(tmp_path / "log[1].parquet")
    (tmp_path / "log.gz").write_bytes(gzip.compress((tmp_path / "log[1].parquet").read_bytes()))
    zoned = frame.assign(**{names[2]: frame[names[2]].dt.tz_localize("Europe/Rome")})
    for source in (frame, zoned, polars, polars.lazy(), *tmp_path.iterdir()):
        assert cases(source) == CLEAN


@pytest.mark.parametrize(
    ("rows", "path"),
    [
        (
            "case,activity,date,time|1,b,2024-01-02,08:00|1,a,2024-01-01,09:00|1,c,2024-01-02,9:30",
            "abc",
        ),
        ("case,activity,wann|1,b,2024-01-02|1,a,2024-01-01", "ab"),
        ("case,activity,time|1,b,2024-01-01T09:00+01:00|1,a,2024-01-01T09:30+02:00", "ab"),
        (
            "case,activity,time|1,c,2024-01-01 9:00:00.5|1,a,2024-01-01|1,b,2024-01-01 9:00:00.25",
            "abc",
        ),
        ("case,activity,time|1,b,3|1,c,NaT|1,a,1", "abc"),
        ("case;activity;time|1;b;10,25|1;a;9,5", "ab"),
        ("case,activity,time|1,b,01/02/2024|1,a,01/01/2024", "ab"),
        ("case,activity,lifecycle|1,x,START|1,a,Complete|1,b,", "ab"),
        ("case,activity,lifecycle|1,a,start|1,b,start", "ab"),
        ('case, activity, note|1, "a" , 5" pipe|1, b, "x, y"', "ab"),
        ('case,activity,note|1,a,"two|lines"|case,activity,note|1,b,,|,c,', "ab"),
    ],
)
def test_order_and_what_counts(write, rows, path):
    assert cases(write("log.csv", rows.replace("|", "\n"))) == {"1": list(path)}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("case,activity,time|1,a,13/01/2024|1,b,01/13/2024", "row 3: the time '01/13/2024'"),
        ("case,activity,time|1,a,2024-02-30", "row 2: the time '2024-02-30'"),
        ("case,activity,time|1,a,2024-02-03|1,b,soon", "row 3: the time 'soon'"),
        ("case,activity,time|1,a,02/03/2024|1,b,03/02/2024", "date_format='day-first'"),
        ("case,activity|1,a|1,Check, twice", "row 3: it has more fields"),
        ('case,activity|1,"a|1,b', "row 2: a quote is never closed"),
        ("order id,patient id,activity|1,2,a", "could be the case"),
        ("nr,stap|1,a", "the columns are 'nr', 'stap'"),
        ("case,activity|", "no events"),
    ],
)
def test_nothing_is_guessed(write, rows, cause):
    with pytest.raises(BetimesError, match=f"log.csv: .*{cause}"):
        cases(write("log.csv", rows.replace("|", "\n")))


def test_an_ambiguous_date_stops_only_what_it_changes(write):
    path = write("log.csv", "case,activity,time\n1,a,01/01/2024\n1,G,01/02/2024\n")
    task = {"goal": "G", "reward": 9, "min_support": 1}
    assert betimes.fit(path, cost="steps:base=1,increase=1", **task).value == 8
    with pytest.raises(BetimesError, match="date_format"):
        betimes.fit(path, cost="inverse:scale=1", **task)
    for spelling, days in (("day-first", 31), ("%m/%d/%Y", 1)):
        plan = betimes.fit(path, cost="inverse:scale=1", date_format=spelling, **task)
        assert plan.value == pytest.approx(9 - 1 / days)


@pytest.mark.long
@given(seeds)
def test_blocks_of_any_size_give_the_rows_that_python_reads(write, monkeypatch, seed):
    random, buffer, expected = Random(seed), io.StringIO(), {}
    rows = [
        (f"c{random.randrange(6)}", random.choice(["a", "b,c", 'd"e', "f\ng", "é"]), i)
        for i in range(40)
    ]
    for case, activity, _ in rows:
        expected.setdefault(case, []).append(activity)
    csv.writer(buffer).writerows([("case", "activity", "time"), *random.sample(rows, 40)])
    monkeypatch.setattr(text, "BLOCK_BYTES", random.randint(30, 90))
    assert cases(write("log.csv", buffer.getvalue())) == expected


def test_limits(write, monkeypatch):
    monkeypatch.setattr(limits, "CASE_EVENTS", 50)
    with pytest.raises(BetimesError, match="case '1' is longer than the limit"):
        cases(write("log.csv", "case,activity\n" + "1,a\n" * 51))
    with pytest.raises(BetimesError, match="longer than the limit of 16 MiB"):
        cases(write("log.csv", "case,activity\n1," + "a" * 2**25))
    with zipfile.ZipFile(path := write("log.xlsx", ""), "w") as book:
        book.writestr("xl/workbook.xml", "")
        book.writestr("xl/worksheets/sheet1.xml", '<c r="XFD1048576"><v>1</v></c>')
    with pytest.raises(BetimesError, match="cells, past the limit"):
        cases(path)


def test_inspect_tells_what_it_found():
    found = betimes.inspect(betimes.example("orders.csv"))
    assert (found.detected["header_row"], found.detected["time"]) == (2, "timestamp")
    assert {goal.activity for goal in found.likely_goals[:3]} == {"Close", "Return", "Cancel"}


def test_a_case_stays_text_in_a_spreadsheet(docks):
    names = ["=1+1", "+a", "@b", "-c", "a;=1", "-5", "x=y"]
    printed = betimes.decide(docks, log=pl.DataFrame({"case": names, "activity": "gate"})).to_csv()
    expected = ["'=1+1", "'+a", "'@b", "'-c", "a;'=1", "-5", "x=y"]
    assert list(csv.reader(io.StringIO(printed)))[1:] == [[name, "wait", ""] for name in expected]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-01-13 00:00:00,15:00:00", "2024-01-14 00:00:00,09:00:00"),
        ("20240113,150000", "20240114,90000"),
        ("13.01.2024,15.00", "14.01.2024,09.00"),
        ("2024-01-13,15:00:00Z", "2024-01-14,09:00:00Z"),
        ("2024-01-13,1899-12-31 15:00:00", "2024-01-14,1899-12-31 09:00:00"),
        ("2024-01-14,NA", "2024-01-14,18:00"),
    ],
)
def test_a_date_and_a_time_of_day_are_joined(write, first, second):
    rows = f"case,activity,birth date,date,time\n1,b,1990-01-01,{second}\n1,a,1990-01-01,{first}\n"
    for options in ({}, {"time": "Date + Time"}, {"time": "time"}):
        log = read_log(write("log.csv", rows), options)
        assert (log.paths.nodes.tolist(), log.times[1] - log.times[0]) == ([0, 1], 18 * 3600)


def test_dates_and_times_in_cells_of_their_own_types(tmp_path):
    rows = [(case, activity, moment.date(), moment.time()) for case, activity, moment in EVENTS]
    frame = pl.DataFrame(rows, ["case", "activity", "start date", "start time"], orient="row")
    frame.write_excel(tmp_path / "log.xlsx")
    indexed = pandas.DataFrame(EVENTS, columns=["case", "activity", "at"]).set_index("at")
    spans = indexed.assign(time=indexed.index - START).reset_index(drop=True)
    for source in (frame, tmp_path / "log.xlsx", indexed, spans):
        assert cases(source) == CLEAN


def test_a_duration_named_time_is_not_taken_over_a_date(write):
    with pytest.raises(BetimesError, match="could be in 'time', 'date'"):
        cases(write("log.csv", "case,activity,date,time\n1,a,2024-01-13,7\n1,b,2024-01-14,2\n"))


def test_joined_files_and_odd_titles(write):
    part = "\ufeffcase,activity\n1,a\n"
    assert cases(write("log.csv", "<Export of orders>\n" + part * 2)) == {"1": ["a", "a"]}


def test_columns_that_cannot_be_names_matter_only_if_used():
    frame = pl.DataFrame({"case": [b"1"], "activity": ["a"], "blob": [b"\xff"], "list": [[1]]})
    assert cases(frame) == {"1": ["a"]}
    with pytest.raises(BetimesError, match="not text"):
        cases(frame, case="blob")
