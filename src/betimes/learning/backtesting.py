"""`backtest`: learn on some cases, and see what the plan earns on the others."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from betimes.arrays import Floats, Ints, owners
from betimes.errors import BetimesError, BetimesWarning, argument, suggestion
from betimes.learning.capacity import Capacity, replay_days
from betimes.learning.counting import count_cases, finished_cases
from betimes.learning.counts import Counts
from betimes.learning.fitting import learn
from betimes.learning.plans import cases_to_learn_from, fit_pooled, fit_scored
from betimes.learning.scored.alarm import Alarm
from betimes.learning.scored.cases import Cases
from betimes.learning.scored.outcomes import Known, known_cases, plain_cases
from betimes.logs.log import Log
from betimes.plans.chain_policy import ACTIONS, ChainPolicy
from betimes.plans.headline import effect_caveat
from betimes.plans.policy import COMMIT, Policy
from betimes.plans.records import Forecast, Training
from betimes.plans.scored.policy import ScoredPolicy
from betimes.plans.solution import Solution
from betimes.plans.standing import Standing
from betimes.plans.task import Task
from betimes.results import Bars, Result
from betimes.words import columns, figure, money, percent

HeldOut = Literal["latest", "every-fifth"]
TESTS = get_args(HeldOut)

_DAILY = {"first_come": "first come, first served", "highest_chance": "highest chance first"}


@dataclass(frozen=True)
class Baselines:
    """`first_profitable` commits as soon as that beats never committing, and `alarm` once a score
    passes a tuned threshold. `hindsight` knows each case's future. The last two take the plan's
    list in other orders, and are given with a capacity.
    """

    never: float
    at_once: float
    first_profitable: float
    history_tree: float | None
    alarm: float
    hindsight: float
    first_come: float | None = None
    highest_chance: float | None = None


@dataclass(frozen=True, repr=False)
class Backtest(Result):
    """The plan's realised `value` per test case, and its `share` of what hindsight would earn.

    With a `capacity`, both are those of its daily list.
    """

    value: float
    share: float | None
    baselines: Baselines
    expected_value: float | None
    train_cases: int
    test_cases: int
    test: str
    forecast: Forecast | None
    capacity: Capacity | None
    _task: Task = field(compare=False)

    def _rows(self) -> list[dict[str, Any]]:
        others = vars(self.baselines)
        values = {"plan": self.value, **{key: others[key] for key in _DAILY}, **others}
        return [
            {"policy": _DAILY.get(name, name.replace("_", " ")), "value": value}
            for name, value in values.items()
            if value is not None
        ]

    def _bars(self) -> Bars:
        return [(row["policy"], row["value"]) for row in self._rows()], "value per test case"

    def __str__(self) -> str:
        best, capacity = self.baselines.hindsight, self.capacity
        rows = [
            [row["policy"], figure(row["value"]), percent(row["value"] / best) if best else ""]
            for row in self._rows()
        ]
        which = "later ones" if self.test == "latest" else "others (every fifth)"
        opening = f"Trained on {self.train_cases:,} cases and tested on {self.test_cases:,} {which}"
        header, closing = ["", "per case", "of hindsight"], effect_caveat(self._task.effect)
        if capacity is None:
            if (ahead := self.forecast) and self.test == "latest":
                interval = f"90% interval {figure(ahead.low)} to {figure(ahead.high)}"
                closing.insert(0, f"Its forecast was {figure(ahead.value)} ({interval}).")
            return "\n".join([f"{opening}:", *columns([header, *rows]), *closing])
        table = columns([header, *rows])
        unlimited, more = (
            money(x, self._task.currency) for x in (capacity.unlimited, capacity.one_more)
        )
        in_all = money(capacity.one_more * self.test_cases, self._task.currency)
        return "\n".join(
            [
                f"{opening}, with {capacity.per_day:,} a day from each morning's list:",
                *table[:4],
                "With no limit, and at any hour:",
                *table[4:],
                f"The plan asks for {capacity.asks_for:,.1f} a day; its whole list would earn "
                f"{unlimited} per case.",
                f"One more a day would add {more} per case, or {in_all} on all the test cases.",
                *closing,
            ]
        )


@dataclass(frozen=True, eq=False)
class _Trial:
    """A fitted plan on its test cases. `pay` is what being ready for each of them earns."""

    policy: Policy
    training: Training
    train_cases: int
    tested: Log
    pay: Floats
    value: float
    baselines: Baselines


def run_backtest(log: Log, task: Task, test: str, per_day: int | None) -> Backtest:
    if test not in TESTS:
        raise BetimesError(f"test: {test!r} is unknown; {suggestion(str(test), TESTS)}")
    task.require_activities(log.activities)
    if log.rank is None:
        raise BetimesError(f"a backtest needs the order of the cases, but {log.untimed}")
    if per_day is not None:
        log.times_for(argument("capacity"))
        if test != "latest":
            raise BetimesError(
                f"{argument('capacity')} needs all the cases of its days, so it tests on the latest"
            )
    trial = (_scored_trial if task.is_scored else _pooled_trial)(log, task, test)
    value, baselines, capacity = trial.value, trial.baselines, None
    if per_day is not None:
        verdicts = trial.policy.verdicts(trial.tested, -np.inf, np.inf)
        assert trial.training.pace is not None
        standing = Standing(trial.tested, verdicts, trial.training.pace, task.end)
        daily = replay_days(trial.tested, verdicts, standing, trial.pay, per_day)
        value, capacity = daily.value, daily.capacity
        baselines = replace(
            baselines, first_come=daily.first_come, highest_chance=daily.highest_chance
        )
    return Backtest(
        value=value,
        share=value / baselines.hindsight if baselines.hindsight else None,
        baselines=baselines,
        expected_value=trial.training.expected_value,
        train_cases=trial.train_cases,
        test_cases=len(trial.tested.paths),
        test=test,
        forecast=trial.training.forecast,
        capacity=capacity,
        _task=task,
    )


def _split(order: Ints, test: str) -> tuple[Ints, Ints]:
    if len(order) < 5:
        raise BetimesError(f"a backtest needs 5 cases that start before the goal, not {len(order)}")
    place = np.arange(len(order))
    is_test = place >= len(order) * 4 // 5 if test == "latest" else place % 5 == 4
    return order[~is_test], order[is_test]


def _pooled_trial(log: Log, task: Task, test: str) -> _Trial:
    log, task = finished_cases(log, task), task.for_log(log.dated)
    assert log.rank is not None
    order = np.argsort(log.rank)
    earlier, later = map(log.take, _split(order[log.first_step_of(task.goals)[order] != 1], test))
    training = count_cases(earlier, task)
    leads = training.network.open_leads(training.leads) if task.needs_leads else None
    tested, solution = (
        count_cases(later, task, leads),
        fit_pooled(earlier, training, task, forgets=test == "latest"),
    )
    tree = learn(training, replace(task, min_support=1)).solution
    worth = solution.model.reward * solution.outcome.chance
    eager = replace(solution.outcome, commit=solution.model.chain.cost <= worth, wait=worth)

    paths = tested.paths
    step = np.arange(len(paths.nodes)) - paths.offsets[:-1][owners(paths.offsets)] + 1
    cost = task.cost.at(tested.leads[paths.nodes], step)
    cheapest = np.minimum.reduceat(cost, paths.offsets[:-1])
    baselines = Baselines(
        never=0.0,
        at_once=tested.mean(tested.gains(paths.first_step(cost < np.inf))),
        first_profitable=tested.mean(realised(replace(solution, outcome=eager), tested)),
        history_tree=tested.mean(realised(tree, tested)),
        alarm=_alarm_on_activities(earlier, later, task),
        hindsight=tested.mean(np.maximum(task.secured * tested.arrives - cheapest, 0)),
    )
    assert solution.training is not None
    pay, value = (
        np.where(later.first_step_of(task.goals) > 0, task.secured, 0.0),
        tested.mean(realised(solution, tested)),
    )
    return _Trial(
        ChainPolicy(solution), solution.training, len(earlier.paths), later, pay, value, baselines
    )


def _scored_trial(log: Log, task: Task, test: str) -> _Trial:
    known = known_cases(log, task)
    undecided = known.fates().settling_steps(known.log.paths) != 1
    earlier, later = map(known.take, _split(np.flatnonzero(undecided), test))
    training, doubts = cases_to_learn_from(earlier)
    scored, alarm = (
        fit_scored(earlier, (training, doubts), forgets=test == "latest"),
        Alarm(training),
    )
    parts = []
    for cases in Cases.in_parts(later.log, training.setting):
        judged = scored.scorer.judge(cases.examples.features, cases.moments)
        marks = (
            judged.commits,
            np.ones(len(cases.moments), bool),
            judged.gain > 0,
            alarm.rings(cases),
        )
        parts.append([*map(cases.gains, marks), cases.hindsight(), cases.pay])
    *gains, pay = np.concatenate(parts, axis=1)
    value, at_once, eager, by_alarm, hindsight = (float(each.mean()) for each in gains)
    baselines = Baselines(0.0, at_once, eager, _history_tree(earlier, later), by_alarm, hindsight)
    policy = ScoredPolicy(scored.scorer)
    return _Trial(policy, scored.training, len(earlier.log.paths), later.log, pay, value, baselines)


def _alarm_on_activities(earlier: Log, later: Log, task: Task) -> float:
    # A pooled plan may commit after an end activity, so the alarm may too. The plan has given the
    # warnings.
    with warnings.catch_warnings(action="ignore", category=BetimesWarning):
        training = cases_to_learn_from(plain_cases(earlier, replace(task, end=())))[0]
    alarm, parts = Alarm(training), Cases.in_parts(later, training.setting)
    return float(np.concatenate([cases.gains(alarm.rings(cases)) for cases in parts]).mean())


def _history_tree(earlier: Known, later: Known) -> float | None:
    """What the paper's tree earns, if the task is one that it can state."""
    task = replace(earlier.setting.inputs.task, use=(), min_support=1)
    if task.is_scored:
        return None
    training = count_cases(earlier.log, task)
    leads = training.network.open_leads(training.leads) if task.needs_leads else None
    tested = count_cases(later.log, task, leads)
    return tested.mean(realised(learn(training, task).solution, tested))


def realised(solution: Solution, counts: Counts) -> Floats:
    """What the plan earns on a case of each path."""
    action, step, _ = ChainPolicy(solution).along_paths(counts.paths, counts.network.names)
    return counts.gains(np.where(action == ACTIONS.index(COMMIT), step, 0))
