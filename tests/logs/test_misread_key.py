"""The rows of the key `misread` that the embedded engine's readers of logs answer."""

import json

import pytest

# For a row that may be right by saying why, or that is right in words: what the message must name.
CAUSES = {
    "lifecycle_missed.csv": "--lifecycle 'status'",
    "mixed_precision.csv": "mixed precision",
    "mixed_zones.csv": "some times have a zone",
    "half_converted.xlsx": "swaps their day and month",
    "tie_newest_first.csv": "newest events first",
    "ids_scientific.csv": "rounded case ids",
    "ids_null_or_float.csv": "'NULL' looks like a missing value",
    "ids_null_or_float_b.csv": "'17.0' and '17'",
    "extra_rows.csv": "duplicates",
    "workbook_rows_lost.xlsx": "'Sheet2'",
    "ocel.csv": "object-centric",
    "ocel_b.xmlocel": "object-centric",
    "message_log.xls": "HTML table",
    "name_forms_b.csv": "look alike",
    "fast-path-no-time-warning.xes": "'endTime'",
    "log-level-event.xes": "outside any trace",
}
# For the other rows that are right in words: their paths, or their value.
ANSWERS = {
    "transition-column.csv": {"ABC"},
    "exact-key-loses.xes": {"PQ"},
    "exact-key-refused.xes": {"PQ"},
    "fast-path-lifecycle-key.xes": {"A"},
    "bpaf-lifecycle.xes": {"A"},
    "elapsed-past-60-days.xlsx": {"ABCDE"},
    "uuid-case.parquet": {"A", "B"},
    "lifecycle-nan.xes": 6.5,
    "edges-geoparquet.toml": 9.993,
}


def test_misread_key(key, shared, command, monkeypatch, subtests):
    rows = key("misread")
    monkeypatch.chdir(shared / "cases" / "misread")
    for row in rows:
        verb, file, *flags = row["command"]
        if file not in ANSWERS and (verb not in ("inspect", "fit") or "--spark" in flags):
            continue
        with subtests.test(file):
            status, output, message = command(*row["command"], "--json")
            if file in CAUSES:
                assert "paths" not in row or row["or_says_why"]
                assert CAUSES[file] in message
                continue
            assert status == 0, message
            found = json.loads(output)
            if verb != "inspect":
                assert found["value"] == pytest.approx(ANSWERS[file], abs=1e-3)
            elif "paths" in row:
                paths = [[each["path"], each["cases"]] for each in found["most_common"]]
                assert sorted(paths) == sorted(row["paths"])
            else:
                paths = {"".join(each["path"]) for each in found["most_common"]}
                assert paths == ANSWERS.get(file, {"AB"})
