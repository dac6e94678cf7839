"""Made-up inputs of any size, from a seed."""

import json

import numpy as np
import polars as pl

ACTIVITIES = ["Register", "Check documents", "Request details", "Assess risk", "Call customer"]
ACTIVITIES += ["Make offer", "Revise offer", "Sign contract", "Decline", "Withdraw"]
GOAL = "Sign contract"
_NEXT = {
    0: {1: 0.8, 4: 0.2},
    1: {2: 0.35, 3: 0.55, 8: 0.1},
    2: {1: 0.6, 4: 0.3, 9: 0.1},
    3: {5: 0.55, 2: 0.2, 8: 0.25},
    4: {1: 0.4, 3: 0.4, 4: 0.1, 9: 0.1},
    5: {6: 0.35, 7: 0.45, 4: 0.1, 9: 0.1},
    6: {5: 0.5, 7: 0.3, 9: 0.2},
}


def events(count):
    """A process with loops. The rows are in time order, so the cases are interleaved."""
    random, table = np.random.default_rng(0), np.zeros((7, 10))
    for activity, onward in _NEXT.items():
        table[activity, list(onward)] = list(onward.values())
    case = np.arange(count // 6)
    node, second, parts = np.zeros(len(case), np.int64), case * 20, []
    while len(case):
        parts.append(pl.DataFrame({"case": case, "node": node, "second": second}))
        case, node, second = (column[node < 7] for column in (case, node, second))
        node = (random.random(len(case))[:, None] > table.cumsum(axis=1)[node, :-1]).sum(axis=1)
        second = second + random.integers(60, 200_000, len(case))
    frame = pl.concat(parts).sort("second", maintain_order=True).head(count)
    return frame.select(
        case=pl.format("case-{}", "case"),
        activity=pl.lit(pl.Series(ACTIVITIES)).gather(pl.col("node")),
        timestamp=pl.from_epoch(pl.col("second") + 1_700_000_000),
    )


def write_log(path, count):
    events(count).write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")
    return path


def write_stream(path, count):
    events(count).with_row_index("seq").drop("timestamp").write_ndjson(path)
    return path


def write_grid(path, nodes):
    """Turns on a square grid, with the goal half-way along its far side."""
    side, random = round(nodes**0.5), np.random.default_rng(0)
    edges, turns = [], []
    for row in range(side - 1):
        for column in range(side - 1):
            right = 0.3 + 0.4 * random.random()
            for head, share in ((f"{row},{column + 1}", right), (f"{row + 1},{column}", 1 - right)):
                edges.append([f"{row},{column}", head, round(1 + random.random(), 3)])
                turns.append([f"{row},{column}", head, share])
    cost = {"kind": "inverse", "scale": 10}
    problem = {"goal": f"{side - 1},{side - 4}", "reward": 20, "cost": cost, "source": "0,0"}
    path.write_text(json.dumps({**problem, "edges": edges, "turns": turns}))
    return path


def write_wide_log(path, cases, columns):
    """A third of the columns are each case's number, a third its category, and a third change."""
    log, random = events(6 * cases), np.random.default_rng(0)
    case = log["case"].str.slice(5).cast(pl.Int64).to_numpy()
    kinds = (
        lambda: random.normal(size=cases).round(2)[case],
        lambda: random.choice([f"kind {i}" for i in range(12)], cases)[case],
        lambda: random.normal(size=len(case)).round(2),
    )
    log.with_columns(pl.Series(f"column_{i}", kinds[i % 3]()) for i in range(columns)).write_csv(
        path
    )
    return path
