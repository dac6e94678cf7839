"""pm4py's side of the log benchmarks: python readers.py WAY FILE. Its import is not timed."""

import json
import sys
import time

import pandas
import pm4py
import polars

KEYS = {"case": "case:concept:name", "activity": "concept:name", "timestamp": "time:timestamp"}


def csv_pandas(path):
    frame = pandas.read_csv(path, engine="pyarrow", dtype={"case": str})
    frame = pm4py.format_dataframe(frame, "case", "activity", "timestamp")
    return len(pm4py.get_variants(frame))


def csv_polars(path):
    frame = polars.scan_csv(path, try_parse_dates=True).rename(KEYS)
    return len(pm4py.get_variants(frame))


def xes_pandas(path):
    return len(pm4py.read_xes(path, variant="r4pm"))


def xes_polars(path):
    return pm4py.read_xes(path, variant="r4pm", return_pl_lazyframe=True).collect().height


if __name__ == "__main__":
    way = {each.__name__: each for each in (csv_pandas, csv_polars, xes_pandas, xes_polars)}
    start = time.perf_counter()
    count = way[sys.argv[1]](sys.argv[2])
    print(json.dumps({"seconds": time.perf_counter() - start, "count": count}))
