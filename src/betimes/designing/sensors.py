"""What each sensor is worth, and where one more would gain most."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from betimes.chains.compiler import Compiler
from betimes.chains.layouts import Tree
from betimes.chains.rounding import beyond_rounding
from betimes.errors import BetimesError, within
from betimes.files.documents import number
from betimes.files.progress import progress
from betimes.plans.solving import ProblemLike, solution_of
from betimes.results import Bars, Result, plain
from betimes.words import columns, figure, percent

SHOWN_CANDIDATES = 5
PLOTTED_SENSORS = 6


@dataclass(frozen=True)
class SensorRow:
    """`worth` is the value per case with this sensor, less that without it."""

    node: str
    reliability: float
    worth: float


@dataclass(frozen=True, repr=False)
class SensorValues(Result):
    """The `sensors` that there are, and the `candidates` for one more, each most valuable first.

    `full_value` is what a perfect sensor on every node would give.
    """

    value: float
    full_value: float
    sensors: list[SensorRow]
    candidates: list[SensorRow]

    def _rows(self) -> list[dict[str, Any]]:
        groups = ((True, self.sensors), (False, self.candidates))
        return [
            {**plain(row), "installed": installed} for installed, rows in groups for row in rows
        ]

    def _bars(self) -> Bars:
        rows = [(row.node, row.worth) for row in self.sensors[:PLOTTED_SENSORS]]
        return rows + [(f"{row.node} (new)", row.worth) for row in self.candidates], "worth"

    def __str__(self) -> str:
        lines = [
            f"With these sensors the plan is worth {figure(self.value)} per case; seeing "
            f"everything would give {figure(self.full_value)}.",
        ]
        gaining = [row for row in self.candidates if row.worth > 0][:SHOWN_CANDIDATES]
        for title, rows in (("sensor at", self.sensors), ("one more at", gaining)):
            cells = [[row.node, percent(row.reliability), figure(row.worth)] for row in rows]
            if cells:
                lines += ["", *columns([[title, "reports", "worth"], *cells])]
        if not gaining:
            lines.append("No single further sensor would gain anything.")
        return "\n".join(lines)


def sensors(problem: ProblemLike, *, reliability: float = 1.0) -> SensorValues:
    """Value the sensors of `problem`, and one more of the given `reliability` at each other node.

    >>> sensors(example("town.toml")).candidates[0].node
    'depot'

    Raises BetimesError if the problem has no `sensors`.
    """
    solution = solution_of(problem)
    statement, value = solution.model.statement, solution.outcome.value
    reliability = number(reliability, "reliability", most=1)
    installed, names = statement.sensors, statement.network.names
    with within(statement.origin):
        if installed is None:
            raise BetimesError("it has no 'sensors', so every node is seen already")
    compiler = Compiler(statement)

    def change(node: int, chance: float) -> float:
        others = installed.copy()
        others[node] = chance
        model = compiler(replace(statement, sensors=others))
        return beyond_rounding(abs(model.loss - solution.outcome.loss), model.loss)

    full = compiler(replace(statement, sensors=None))
    seeing_all = full.chain.solve(full.reward)
    # A sensor can gain only where cases pass, and for turns only while the goal is still ahead.
    useful = isinstance(solution.model.layout, Tree) | (seeing_all.chance > 0)
    passed = full.layout.node[(full.layout.node >= 0) & useful]
    vacant = np.setdiff1d(passed, [*np.flatnonzero(installed), *statement.goal.nodes]).tolist()
    rows: dict[int, SensorRow] = {}
    tried = [*np.flatnonzero(installed).tolist(), *vacant]
    with progress("valuing sensors", len(tried)) as reach:
        for node in tried:
            own = float(installed[node])
            worth = change(node, 0.0 if own else reliability)
            rows[node] = SensorRow(names[node], own or reliability, worth)
            reach(len(rows))
    ranked = sorted(tried, key=lambda node: -rows[node].worth)
    return SensorValues(
        value,
        seeing_all.value,
        [rows[node] for node in ranked if installed[node]],
        [rows[node] for node in ranked if not installed[node]],
    )
