"""The default `fit` beside the recorded baselines on real logs: python -m benchmarks.backtests."""

import json
import sys
import warnings
from functools import cache
from itertools import groupby
from pathlib import Path
from statistics import mean

import betimes
from betimes.logs.reading import read_log


def shares(shared):
    """Each task of cases/backtest.jsonl, with our `share` and our history `tree`'s."""
    log = cache(lambda name: read_log(shared / "data" / "logs" / name, {}))
    for line in (shared / "cases" / "backtest.jsonl").read_text().splitlines():
        row = json.loads(line)
        cost = {"kind": "steps", "base": row["base"], "increase": row["increase"]}
        test = row["test"].replace(" ", "-")
        found = betimes.backtest(log(row["log"]), goal=row["goal"], reward=1, cost=cost, test=test)
        tree = found.baselines.history_tree / found.baselines.hindsight
        yield {**row, "share": found.share, "tree": tree}


def main(shared="../shared"):
    if not Path(shared, "cases", "backtest.jsonl").exists():
        print(f"The backtests are left out: they need the logs and baselines in {shared}.")
        return
    warnings.simplefilter("ignore", betimes.BetimesWarning)
    print("\n### Backtests\n\n| test cases | log, goal | history tree | tuned threshold | `fit` |")
    print("|---|---|---|---|---|")
    rows = sorted(shares(Path(shared)), key=lambda row: row["test"])
    for test, split in groupby(rows, lambda row: row["test"]):
        split = list(split)
        tasks = groupby(split, lambda row: f"{row['log'].partition('.')[0]}, {row['goal']}")
        for label, some in [*((label, list(some)) for label, some in tasks), ("**mean**", split)]:
            means = (mean(row[key] for row in some) for key in ("tree", "tuned_threshold", "share"))
            print(f"| {test} | {label} | {' | '.join(f'{x:.3f}' for x in means)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
