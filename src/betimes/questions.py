"""The public functions that take a log. Each loads Polars or Spark only when it is given one."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack, overload

from betimes.errors import BetimesError, warn, within
from betimes.files.documents import Names, name
from betimes.logs.event import Event
from betimes.logs.options import LogOptions, LogSource
from betimes.plans.plan import Plan, ProblemLike, model_of, policy_of, solution_of
from betimes.plans.policy import Decision, walk
from betimes.problems.costs import CostLike

if TYPE_CHECKING:
    from betimes.drift.checking import Check
    from betimes.learning.backtesting import Backtest
    from betimes.learning.task import Cutoff
    from betimes.logs.inspection import Inspection


def inspect(log: LogSource, **options: Unpack[LogOptions]) -> "Inspection":
    """Count the cases and variants of `log`, a file or a frame, and say how it was read.

    The `options` are those of every function that reads a log: `case`, `activity` and `time` name
    its columns, and `date_format`, `encoding` and `sheet` settle what cannot be detected.

    >>> inspect(example("orders.csv")).cases
    1500

    Raises BetimesError if the log cannot be read, or can be read in two ways.
    """
    from betimes.logs.inspection import INSPECTED, inspect_log
    from betimes.logs.reading import read_log

    return inspect_log(read_log(log, options, INSPECTED))


def fit(
    log: LogSource,
    *,
    goal: Names,
    reward: float,
    cost: CostLike,
    min_support: int | None = None,
    unit: str | None = None,
    end: Names = (),
    cutoff: "Cutoff" = None,
    **options: Unpack[LogOptions],
) -> Plan:
    """Learn a plan from `log`: a file, or a pandas, Polars or Spark frame.

    `goal` is an activity, or several of which any counts. Arriving prepared earns the `reward`, and
    committing has the `cost`, with leads in `unit` (days by default). The plan commits only in
    states that `min_support` cases share (5 by default); 1 gives the paper's history tree. Cases
    that begin after `cutoff`, or that come to no goal and no `end` activity, are left out. The
    `options` are as in `inspect`.

    >>> plan = fit(example("orders.csv"), goal="Return", reward=30, cost="steps:base=6,increase=1")
    >>> plan.rules[0].node, plan.interval[0] > 0
    ('Delay', True)

    Raises BetimesError for bad input.
    """
    from betimes.learning.counts import warn_if_unfinished
    from betimes.learning.fitting import learn
    from betimes.learning.task import Task, count_cases, finished_cases
    from betimes.logs.reading import read_log

    task = Task.checked(goal, reward, cost, min_support, unit, end, cutoff)
    if _is_spark(log):
        from betimes.cluster.counting import count_on_cluster

        counts, task = count_on_cluster(log, task, options)
    else:
        events = read_log(log, options)
        with within(events.origin):
            task.require_activities(events.activities)
            task = task.for_log(events.dated)
            counts = count_cases(finished_cases(events, task), task)
        del events
    if not task.end:
        warn_if_unfinished(counts)
    return Plan(learn(counts, task).solution)


def backtest(
    log: LogSource,
    *,
    goal: Names,
    reward: float,
    cost: CostLike,
    test: str = "latest",
    min_support: int | None = None,
    unit: str | None = None,
    end: Names = (),
    cutoff: "Cutoff" = None,
    **options: Unpack[LogOptions],
) -> "Backtest":
    """Fit on four fifths of the cases of `log`, and test on the rest beside the baselines.

    `test` is "latest" or "every-fifth". `goal`, `reward`, `cost`, `min_support`, `unit`, `end`,
    `cutoff` and the `options` are as in `fit`.

    >>> orders, cost = example("orders.csv"), "steps:base=6,increase=1"
    >>> result = backtest(orders, goal="Return", reward=30, cost=cost)
    >>> result.value > result.baselines.at_once
    True

    Raises BetimesError for bad input.
    """
    from betimes.learning.backtesting import run_backtest
    from betimes.learning.task import Task, finished_cases
    from betimes.logs.reading import read_log

    task = Task.checked(goal, reward, cost, min_support, unit, end, cutoff)
    events = read_log(log, options)
    with within(events.origin):
        task.require_activities(events.activities)
        return run_backtest(finished_cases(events, task), task.for_log(events.dated), test)


@overload
def decide(plan: ProblemLike, history: Iterable[object]) -> Decision: ...
@overload
def decide(plan: ProblemLike, *, log: LogSource, **options: Unpack[LogOptions]) -> Any: ...
def decide(
    plan: ProblemLike,
    history: Iterable[object] | None = None,
    *,
    log: LogSource = None,
    **options: Unpack[LogOptions],
) -> Any:
    """Say what `plan` does with one `history`, a list of nodes, or with every case of a `log`.

    For a Spark frame the answer is a Spark frame. The `options` are as in `inspect`.

    >>> decision = decide(example("docks.toml"), ["gate", "customs"])
    >>> decision.action, decision.step
    ('commit', 2)

    Raises BetimesError for bad input. A history that the plan does not know is not bad input.
    """
    if hasattr(history, "columns") or isinstance(history, os.PathLike):
        history, log = log, history
    if (history is None) == (log is None):
        raise BetimesError("give a history or a log to decide on, but not both")
    policy = policy_of(plan)
    if history is not None:
        _refuse_options(options)
        nodes = [history] if isinstance(history, str | int) else history
        events = [Event(name(node, "the history")) for node in nodes]
        return policy.explain(walk(policy, events), events)
    if _is_spark(log):
        from betimes.cluster.deciding import decide_on_cluster

        return decide_on_cluster(solution_of(plan), log, options)
    from betimes.logs.reading import read_log
    from betimes.plans.log_decisions import Decisions

    cases = read_log(log, options)
    if set(cases.activities).isdisjoint(policy.activities):
        warn("the log has none of the plan's activities or nodes")
    return Decisions(policy.decisions(cases).insert_column(0, cases.cases))


def check(
    old: ProblemLike,
    new: ProblemLike | None = None,
    *,
    log: LogSource = None,
    cutoff: "Cutoff" = None,
    **options: Unpack[LogOptions],
) -> "Check":
    """Say whether the plan for `old` is still optimal for the problem `new`, or good on a `log`.

    `cutoff` and the `options` are as in `fit`.

    >>> docks = example("docks.toml")
    >>> check(docks, {**solve(docks).problem.to_dict(), "reward": 6}).still_optimal
    False

    Raises BetimesError for bad input, or if the two have different goals.
    """
    from betimes.drift.checking import check_plan

    if (new is None) == (log is None):
        raise BetimesError("give a new problem or a log to check against, but not both")
    plan = solution_of(old)
    if new is not None:
        _refuse_options({**options, "cutoff": cutoff})
        return check_plan(plan, *model_of(new, like=plan))
    from betimes.learning.rechecking import check_on_log
    from betimes.logs.reading import read_log

    events = read_log(log, options)
    with within(events.origin):
        return check_on_log(plan, events, cutoff)


def _is_spark(log: object) -> bool:
    if not type(log).__module__.startswith("pyspark."):
        return False
    from betimes.cluster.session import require_spark

    require_spark()
    return True


def _refuse_options(options: Any) -> None:
    for key, value in options.items():
        if value is not None:
            raise BetimesError(f"the option {key!r} goes only with a log")
