"""Awkward exports give the right path, or one warning that names the cause."""

import warnings

import pytest

import betimes
from betimes.logs.readers.read import read_log


@pytest.fixture
def read(write):
    """The paths, and all warnings. A bar ends a row, and @ is a month."""

    def read(rows, **options):
        path = write("log.csv", rows.replace("|", "\n").replace("@", "2023-07-"))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            log = read_log(path, options)
        paths = " ".join(map("".join, log.paths.spelt(log.activities)))
        return paths, [str(each.message) for each in caught]

    return read


@pytest.mark.parametrize(
    "rows",
    [
        "time|1,b,3. März 2023 10:00 Uhr|1,a,14. Januar 2023 09:00 Uhr",
        "time|1,b,1 déc. 2023|1,a,2 août 2023",
        "time|1,b,1 de abril de 2023|1,a,2 de enero de 2023",
        "time|1,b,01-MAG-23|1,a,02-GEN-23",
        "time|1,b,@14T24:00:00+02:00|1,a,@14T23:00:00+02:00",
        "time|1,b,07/15/2023|1,a,14.07.2023",
        "time|1,b,45122.5|1,a,@14 10:00",
        "date,Uhrzeit|1,b,@14,1015|1,a,@14,0930",
        "date,wait time|1,a,@14,00:50|1,b,@14,00:10",
        "date,hour,elapsed|1,b,@14,10:00,00:10|1,a,@14,09:00,00:50",
        "timestamp,due|1,b,1690000009,@14 09:00|1,a,1690000001,@15 09:00",
        "time,opened|1,b,2,@14 09:00|1,a,1,@14 09:00",
        "time,seq|1,b,@14,10|1,a,@14,9",
        "time,transition|1,a,1,assign|1,b,2,complete",
        "time,lifecycle|1,a,1,Completed|1,b,2,unknown",
    ],
)
def test_an_ordinary_file_gives_the_clean_result(read, rows):
    assert read("case,activity," + rows) == ("ab", [])


@pytest.mark.parametrize(
    ("rows", "paths", "cause"),
    [
        ("time,at|1,a,9,@14 09:00|1,b,2,@15 09:00", "ab", "'time' holds no dates"),
        ("time,due|1,a,1,@15 09:00|1,b,2,@14 09:00", "ab", "timestamps in 'due'"),
        ("date,at|1,b,14.07.2023,@14 10:00|1,a,14.07.2023,@14 09:00", "ab", "'at' is taken"),
        ("end time,at|1,b,@16 09:00,@15 10:00|1,a,@16 09:00,@14 09:00", "ab", "the same through"),
        ("date,x|1,b,@14,10:00|1,a,@14,09:00", "ab", "time='date + x'"),
        ("time,lifecycle|1,a,1,start|1,a,2,complete", "a", "lifecycle='none'"),
        ("time,lifecycle|1,a,1,approved|1,b,2,complete", "ab", "'approved' are kept"),
        ("time,phase|1,a,1,begin|1,a,2,end", "aa", "lifecycle='phase'"),
        ("time|1,a,@14|1,b,1970-01-01|1,c,@15", "abc", "placeholder"),
        ("time|1,a,@14|1,b,9999-12-31|1,c,@15", "abc", "placeholder"),
        ("time|1,a,@14|1,b,00.00.0000|1,c,@15", "abc", "no time"),
        ("time|1,a,@14|1,b,2003-07-15|1,c,@16", "bac", "outlying"),
        ("time|1,a,1690000000000|1,b,1690000005", "ba", "mix units"),
        ("time|1,a,@14 09:00:00|1,b,@14 00:00:00", "ba", "mixed precision"),
        ("time|1,a,@14 09:00:30|1,b,@14 09:00", "ba", "mixed precision"),
        ("time|1,a,@14 09:00Z|1,b,@14 10:00", "ab", "zone"),
        ("time|1,a,2023-12-07|1,b,13/07/2023", "ba", "swaps their day and month"),
        ("time|1,c,@15|1,b,@14|1,a,@14", "bac", "newest events first"),
        ("time|1.2E+15,a,1", "a", "rounded"),
        ("time|123456789012345000,a,1|123456789012346000,a,1", "a a", "rounded"),
        ("time|0042,a,1|42,b,2", "a b", "'0042' and '42'"),
        ("time|NA,a,1|7,b,2", "a b", "missing value"),
        ("time,n|1,a,1,1|1,b,2,2|1,a,1,3|1,b,2,4", "aabb", "duplicates"),
        ("time,n|1,a,1,1|1,a,1,1|1,b,2,2", "aab", "duplicates"),
        ("time|1,a,1|Total,1,", "a", "rows of totals"),
        ('time|"1",7,a,1|"2",7,b,2', "ab", "row number"),
    ],
)
def test_a_doubt_is_spoken(read, rows, paths, cause):
    found, messages = read("case,activity," + rows)
    assert found == paths
    assert any(cause in message for message in messages), messages


def test_the_lifecycle_can_be_chosen(read, write, command):
    rows = "case,activity,time,lifecycle,phase|1,a,1,start,end|1,b,2,complete,begin"
    assert read(rows, lifecycle="none") == ("ab", [])
    assert read(rows, lifecycle="phase")[0] == "a"
    path = write("log.csv", rows.replace("|", "\n"))
    assert "2 events" in command("inspect", path, "--lifecycle", "none")[1]


def test_a_pattern_may_spell_out_words(read):
    rows = "case,activity,time|1,b,14.07.2023 10:00 Uhr|1,a,14.07.2023 09:00 Uhr"
    assert read(rows, date_format="%d.%m.%Y %H:%M Uhr") == ("ab", [])


def test_the_last_moment_of_the_calendar(write):
    path = write("log.csv", "case,activity,time\n1,a,9999-12-31 23:59:59.9999999\n")
    assert betimes.inspect(path).quality.outlying == 0


def test_two_unicode_forms_are_one_activity(read):
    assert read("case,activity|1,e\u0301|2,\u00e9") == ("\u00e9 \u00e9", [])


def test_inspect_gives_an_account_of_quality(write):
    days = ["2001-01-01", "2023-07-14", "2023-07-14", "2023-07-14", "2023-07-15"]
    rows = "".join(f"1,{name},{day}\n" for name, day in zip("xabac", days, strict=True))
    found = betimes.inspect(write("log.csv", "case,activity,time\n" + rows))
    assert found.to_dict()["quality"] == {
        "first": "2001-01-01T00:00:00Z",
        "last": "2023-07-15T00:00:00Z",
        "outlying": 1,
        "ties": 2,
        "duplicates": 1,
    }
    assert "1 outlying date, 2 ties and 1 duplicate" in str(found)


@pytest.mark.filterwarnings("error::betimes.BetimesWarning")
@pytest.mark.parametrize("name", ["receipt.csv", "sepsis.xes.gz", "sepsis_disco_export.csv"])
def test_clean_logs_get_no_warning(shared, name):
    read_log(shared / "data" / "logs" / name, {})
