"""`backtest`: learn on some cases, and see what the plan earns on the others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from betimes.arrays import Floats, owners
from betimes.errors import BetimesError, suggestion
from betimes.learning.counts import Counts
from betimes.learning.fitting import learn
from betimes.learning.task import Task, count_cases
from betimes.logs.log import Log
from betimes.plans.chain_policy import ChainPolicy
from betimes.plans.policy import ACTIONS, COMMIT
from betimes.plans.solution import Solution
from betimes.results import Bars, Result
from betimes.words import columns, figure, percent

TESTS = ("latest", "every-fifth")


@dataclass(frozen=True)
class Baselines:
    """`first_profitable` commits as soon as that beats never committing. `hindsight` knows each
    case's future.
    """

    never: float
    at_once: float
    first_profitable: float
    history_tree: float
    hindsight: float


@dataclass(frozen=True, repr=False)
class Backtest(Result):
    """The plan's realised `value` per test case, and its `share` of what hindsight would earn."""

    value: float
    share: float | None
    baselines: Baselines
    expected_value: float | None
    train_cases: int
    test_cases: int
    test: str

    def _rows(self) -> list[dict[str, Any]]:
        values = {"plan": self.value, **vars(self.baselines)}
        return [{"policy": name.replace("_", " "), "value": x} for name, x in values.items()]

    def _bars(self) -> Bars:
        return [(row["policy"], row["value"]) for row in self._rows()], "value per test case"

    def __str__(self) -> str:
        best = self.baselines.hindsight
        rows = [
            [row["policy"], figure(row["value"]), percent(row["value"] / best) if best else ""]
            for row in self._rows()
        ]
        which = "later ones" if self.test == "latest" else "others (every fifth)"
        opening = (
            f"Trained on {self.train_cases:,} cases and tested on {self.test_cases:,} {which}:"
        )
        return "\n".join([opening, *columns([["", "per case", "of hindsight"], *rows])])


def run_backtest(log: Log, task: Task, test: str) -> Backtest:
    if test not in TESTS:
        raise BetimesError(f"test: {test!r} is unknown; {suggestion(str(test), TESTS)}")
    if log.rank is None:
        raise BetimesError(f"a backtest needs the order of the cases, but {log.untimed}")
    order = np.argsort(log.rank)
    order = order[~np.isin(log.activities, task.goals)[log.paths.firsts[order]]]
    if len(order) < 5:
        raise BetimesError(f"a backtest needs 5 cases that start before the goal, not {len(order)}")
    place = np.arange(len(order))
    is_test = place >= len(order) * 4 // 5 if test == "latest" else place % 5 == 4
    training = count_cases(log.take(order[~is_test]), task)
    leads = training.network.open_leads(training.leads) if task.needs_leads else None
    tested = count_cases(log.take(order[is_test]), task, leads)
    solution = learn(training, task).solution
    tree = learn(training, replace(task, min_support=1)).solution
    chain = solution.model.chain
    profitable = chain.cost <= solution.model.reward * solution.outcome.chance
    eager = replace(
        solution.outcome, commit=profitable, wait=solution.model.reward * solution.outcome.chance
    )

    paths = tested.paths
    step = np.arange(len(paths.nodes)) - paths.offsets[:-1][owners(paths.offsets)] + 1
    cost = task.cost.at(tested.leads[paths.nodes], step)
    cheapest = np.minimum.reduceat(cost, paths.offsets[:-1])
    baselines = Baselines(
        never=0.0,
        at_once=tested.mean(tested.gains(paths.first_step(cost < np.inf))),
        first_profitable=tested.mean(realised(replace(solution, outcome=eager), tested)),
        history_tree=tested.mean(realised(tree, tested)),
        hindsight=tested.mean(np.maximum(task.reward * tested.arrives - cheapest, 0)),
    )
    value = tested.mean(realised(solution, tested))
    return Backtest(
        value=value,
        share=value / baselines.hindsight if baselines.hindsight else None,
        baselines=baselines,
        expected_value=solution.training.expected_value if solution.training else None,
        train_cases=int((~is_test).sum()),
        test_cases=int(is_test.sum()),
        test=test,
    )


def realised(solution: Solution, counts: Counts) -> Floats:
    """What the plan earns on a case of each path."""
    action, step, _ = ChainPolicy(solution).along_paths(counts.paths, counts.network.names)
    return counts.gains(np.where(action == ACTIONS.index(COMMIT), step, 0))
