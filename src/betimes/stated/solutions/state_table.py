"""Every state of a solved plan, as a table. It loads Polars, so import it only to make one."""

from typing import Any

import numpy as np
import polars as pl

from betimes.solver.layouts import Tree
from betimes.stated.solutions.places import where
from betimes.stated.solutions.solution import Solution


def state_table(solution: Solution) -> pl.DataFrame:
    """The columns are those of `Plan.state_table`. Hidden states, at no node, are left out."""
    model, outcome = solution.model, solution.outcome
    layout, names = model.layout, pl.Series(list(model.statement.network.names))
    states = np.flatnonzero(layout.node >= 0)
    columns: dict[str, Any] = {
        "when": pl.Series([where(model, state) for state in states.tolist()], dtype=pl.String),
        "node": names.gather(layout.node[states]),
    }
    if isinstance(layout, Tree) or model.is_layered:
        columns["step"] = layout.step[states].astype(np.int64)
    if model.states.source is not None:
        columns["source"] = names.gather(model.states.source[states])
    if model.states.time is not None:
        columns["time"] = model.states.time[states]
    cost = model.chain.cost[states]
    columns |= {
        "chance": model.chance[states],
        "cost": pl.Series(np.where(cost < np.inf, cost, np.nan), nan_to_null=True),
        "wait": outcome.wait[states],
        "reach": outcome.reach[states],
        "commit": outcome.commit[states],
    }
    return pl.DataFrame(columns)
