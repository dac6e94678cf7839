"""`backtest`: learn on some cases, and see what the plan earns on the others."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Floats, Ints, owners
from betimes.base.errors import BetimesError, BetimesWarning
from betimes.learned.learners.fit import cases_to_learn_from, fit_pooled, fit_scored
from betimes.learned.learners.pooled.counting import count_cases, finished_cases
from betimes.learned.learners.pooled.counts import Counts
from betimes.learned.learners.pooled.learner import learn
from betimes.learned.learners.scored.alarm import Alarm
from betimes.learned.learners.scored.dataset import Cases
from betimes.learned.scorers.policy import ScoredPolicy
from betimes.learned.tasks.labels import Known, known_cases, plain_cases
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.policies.interface import COMMIT, Policy
from betimes.policies.training import Training
from betimes.stated.solutions.chain_policy import ACTIONS, ChainPolicy
from betimes.stated.solutions.solution import Solution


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


def _split(order: Ints, test: str) -> tuple[Ints, Ints]:
    if len(order) < 5:
        raise BetimesError(f"a backtest needs 5 cases that start before the goal, not {len(order)}")
    place = np.arange(len(order))
    is_test = place >= len(order) * 4 // 5 if test == "latest" else place % 5 == 4
    return order[~is_test], order[is_test]


def pooled_trial(log: Log, task: Task, test: str) -> _Trial:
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


def scored_trial(log: Log, task: Task, test: str) -> _Trial:
    known = known_cases(log, task)
    undecided = known.fates().settling_steps(known.log.paths) != 1
    earlier, later = map(known.take, _split(np.flatnonzero(undecided), test))
    training, doubts = cases_to_learn_from(earlier)
    scored, alarm = (
        fit_scored(earlier, (training, doubts), forgets=test == "latest"),
        Alarm(training),
    )
    parts = []
    for cases in Cases.in_parts(later.log, training.featuriser):
        valuation = scored.scorer.value(cases.examples.features, cases.moments)
        marks = (
            valuation.commits,
            np.ones(len(cases.moments), bool),
            valuation.gain > 0,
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
    alarm, parts = Alarm(training), Cases.in_parts(later, training.featuriser)
    return float(np.concatenate([cases.gains(alarm.rings(cases)) for cases in parts]).mean())


def _history_tree(earlier: Known, later: Known) -> float | None:
    """What the paper's tree earns, if the task is one that it can state."""
    task = replace(earlier.featuriser.encoder.task, use=(), min_support=1)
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
