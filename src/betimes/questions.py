"""The public functions that take a log. Each loads Polars or Spark only when it is given one."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack, overload

from betimes import errors
from betimes.errors import BetimesError, argument, warn
from betimes.files.documents import Names, names, whole_number
from betimes.files.text import FilePath
from betimes.logs.options import LogOptions, LogSource, refuse_without_a_log
from betimes.logs.times import given_time
from betimes.logs.values import Unit
from betimes.plans.plan import Plan
from betimes.plans.policy import Decision, decide_history
from betimes.plans.solving import (
    ProblemLike,
    model_of,
    plan_of,
    policy_of,
    solution_of,
    solve,
    wanted_by,
)
from betimes.plans.task import Cutoff, GoalWhen, Task, Within, require_among
from betimes.problems.costs import CostLike

if TYPE_CHECKING:
    import polars as pl

    from betimes.drift.checking import Check
    from betimes.learning.backtesting import Backtest, HeldOut
    from betimes.learning.rechecking import LogCheck
    from betimes.live.done import Done
    from betimes.live.worklist import Worklist
    from betimes.logs.inspection import Inspection
    from betimes.logs.log import Log
    from betimes.plans.log_decisions import Decisions


def inspect(log: LogSource, **options: Unpack[LogOptions]) -> "Inspection":
    """Count the cases and variants of a log, and say how it was read.

    - `log`: a file, a pandas or Polars frame, or a pyarrow table.
    - `options`: those of every function that reads a log. Each is detected if it is not given.
        - `case`: the column of case ids, or several as "a + b".
        - `activity`: the column of activities, or several as "a + b".
        - `time`: the column of times, or "none" for the order of the rows.
        - `lifecycle`: the column of start and complete, or "none" to keep every event.
        - `date_format`: "day-first", "month-first", or a pattern such as "%d/%m/%Y".
        - `encoding`: of a text file, such as "cp1250".
        - `sheet`: of a workbook.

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
    goal: Names = (),
    reward: float | str,
    cost: CostLike,
    min_support: int | None = None,
    unit: Unit | None = None,
    end: Names = (),
    cutoff: Cutoff = None,
    goal_when: GoalWhen = None,
    unless: Names = (),
    within: Within = None,
    use: Names = (),
    effect: float = 1.0,
    only_at: Names = (),
    too_late: Names = (),
    action: str = "",
    currency: str = "",
    **options: Unpack[LogOptions],
) -> Plan:
    """Learn a plan from a log.

    - `log`: a file, or a pandas, Polars or Spark frame.

    One of three arguments states the goal:

    - `goal`: an activity, or several of which any counts.
    - `goal_when`: "COLUMN=VALUE", for the first event with that value.
    - `unless`: activities of which none may occur, by the deadline or else by the case's end.

    The others:

    - `within`: the deadline, as a span after the first event such as "5d", or a column of dates.
    - `reward`: what arriving prepared earns; an amount, or a column for each case's first value.
    - `effect`: the share of the reward that you assume acting secures.
    - `cost`: of committing; an amount, a cost as in a problem, or a function of lead.
    - `unit`: of leads; "seconds", "minutes", "hours", "weeks", or by default "days".
    - `only_at`: commit only at these activities.
    - `too_late`: never commit at or after these.
    - `use`: the columns that the plan may look at, with times; "all" for every safe one.
    - `min_support`: the cases behind a state; 5 by default, and 1 for the paper's history tree.
    - `end`: activities that end a case. Cases that have not ended are left out.
    - `cutoff`: leave out the cases that began later.
    - `action`: what committing means, such as "call the customer", for the output.
    - `currency`: of the reward and the cost, for the output.
    - `options`: how to read the log, as in `inspect`.

    >>> plan = fit(example("orders.csv"), goal="Return", reward=30, cost="steps:base=6,increase=1")
    >>> plan.rules[0].node, plan.interval[0] > 0
    ('Delay', True)

    Raises BetimesError for bad input.
    """
    from betimes.learning.plans import fit_log
    from betimes.logs.reading import read_log

    task = Task.checked(
        goal=goal,
        goal_when=goal_when,
        unless=unless,
        within=within,
        reward=reward,
        effect=effect,
        cost=cost,
        only_at=only_at,
        too_late=too_late,
        use=use,
        min_support=min_support,
        unit=unit,
        end=end,
        cutoff=cutoff,
        action=action,
        currency=currency,
    )
    if _is_spark(log):
        from betimes.cluster.fitting import fit_on_cluster

        return plan_of(fit_on_cluster(log, task, options))
    cases = read_log(log, options, task.wanted)
    with errors.within(cases.origin):
        return plan_of(fit_log(cases, task))


def backtest(
    log: LogSource,
    *,
    goal: Names = (),
    reward: float | str,
    cost: CostLike,
    test: "HeldOut" = "latest",
    capacity: int | None = None,
    min_support: int | None = None,
    unit: Unit | None = None,
    end: Names = (),
    cutoff: Cutoff = None,
    goal_when: GoalWhen = None,
    unless: Names = (),
    within: Within = None,
    use: Names = (),
    effect: float = 1.0,
    only_at: Names = (),
    too_late: Names = (),
    action: str = "",
    currency: str = "",
    **options: Unpack[LogOptions],
) -> "Backtest":
    """Fit on four fifths of the cases of `log`, and test on the rest beside the baselines.

    - `log`: a file, or a pandas or Polars frame.
    - `test`: which fifth to test on; "latest" or "every-fifth".
    - `capacity`: replay each morning's worklist, with only so many commitments a day.

    The others are as in `fit`:

    - `goal`: an activity, or several of which any counts.
    - `goal_when`: in its place, "COLUMN=VALUE".
    - `unless`: in its place, activities of which none may occur.
    - `within`: the deadline.
    - `reward`: an amount, or a column.
    - `effect`: the share of the reward that acting secures.
    - `cost`: of committing.
    - `unit`: of leads.
    - `only_at`: commit only at these activities.
    - `too_late`: never commit at or after these.
    - `use`: the columns that the plan may look at.
    - `min_support`: the cases behind a state.
    - `end`: activities that end a case.
    - `cutoff`: leave out the cases that began later.
    - `action`: what committing means.
    - `currency`: of the reward and the cost.
    - `options`: how to read the log, as in `inspect`.

    >>> orders, cost = example("orders.csv"), "steps:base=6,increase=1"
    >>> result = backtest(orders, goal="Return", reward=30, cost=cost)
    >>> result.value > result.baselines.at_once
    True

    Raises BetimesError for bad input.
    """
    from betimes.learning.backtesting import run_backtest
    from betimes.logs.reading import read_log

    task = Task.checked(
        goal=goal,
        goal_when=goal_when,
        unless=unless,
        within=within,
        reward=reward,
        effect=effect,
        cost=cost,
        only_at=only_at,
        too_late=too_late,
        use=use,
        min_support=min_support,
        unit=unit,
        end=end,
        cutoff=cutoff,
        action=action,
        currency=currency,
    )
    per_day = None if capacity is None else whole_number(capacity, "capacity")
    cases = read_log(log, options, task.wanted)
    with errors.within(cases.origin):
        return run_backtest(cases, task, test, per_day)


@overload
def decide(plan: ProblemLike, history: Iterable[object], *, as_of: Cutoff = None) -> Decision: ...
@overload
def decide(
    plan: ProblemLike,
    *,
    log: "FilePath | pl.DataFrame",
    as_of: Cutoff = None,
    reasons: bool = False,
    **options: Unpack[LogOptions],
) -> "Decisions": ...
@overload
def decide(  # Spark and pandas frames have no types here.
    plan: ProblemLike,
    *,
    log: LogSource,
    as_of: Cutoff = None,
    reasons: bool = False,
    **options: Unpack[LogOptions],
) -> Any: ...
def decide(
    plan: ProblemLike,
    history: Iterable[object] | None = None,
    *,
    log: LogSource = None,
    as_of: Cutoff = None,
    reasons: bool = False,
    **options: Unpack[LogOptions],
) -> Any:
    """Say what `plan` does with one case, or with every case of a log.

    - `plan`: a plan, or a problem to solve first; an object, a dict or a path.
    - `history`: a list of nodes, or of dicts with `activity`, `time` and attributes.
    - `log`: a file or a frame. For a Spark frame the answer is a Spark frame.
    - `as_of`: ignore later events, and run the clock to this time; by default the last there is.
    - `reasons`: give one for each case of the log.
    - `options`: how to read the log, as in `inspect`.

    >>> decision = decide(example("docks.toml"), ["gate", "customs"])
    >>> decision.action, decision.step
    ('commit', 2)

    Raises BetimesError for bad input. A history that the plan does not know is not bad input.
    """
    if hasattr(history, "columns") or isinstance(history, os.PathLike):
        history, log = log, history
    if (history is None) == (log is None):
        raise BetimesError("give a history or a log to decide on, but not both")
    opened = solve(plan)
    if history is not None:
        refuse_without_a_log(options)
        return decide_history(policy_of(opened), history, as_of)
    if _is_spark(log):
        from betimes.cluster.cases import read_cases
        from betimes.cluster.deciding import decide_on_cluster

        # The answer is computed only when its user asks, so there is no time to keep anything for.
        with read_cases(log, options, wanted_by(opened), kept=False) as parts:
            _warn_if_foreign(opened, parts.outline)
            return decide_on_cluster(opened, parts, as_of, reasons)
    from betimes.plans.log_decisions import decide_log

    cases = _log_for(opened, log, options)
    with errors.within(cases.origin):
        return decide_log(policy_of(opened), cases, as_of, reasons)


def worklist(
    plan: ProblemLike,
    log: LogSource,
    *,
    as_of: Cutoff = None,
    capacity: int | None = None,
    done: "Done" = None,
    end: Names = (),
    output: FilePath | None = None,
    **options: Unpack[LogOptions],
) -> "Worklist":
    """List the cases of `log` that are open and due under `plan`, the most urgent first.

    - `plan`: a plan, or a problem to solve first; an object, a dict or a path.
    - `log`: a file, or a pandas, Polars or Spark frame, that has the open cases.
    - `as_of`: the time of the list; by default the log's last. Later events are ignored.
    - `capacity`: list no more than so many.
    - `done`: cases to leave out; their ids, or the path of a list or table of them, or several
      `Path`s.
    - `end`: activities that end a case; by default the plan's, and failing those it is learned.
    - `output`: also write the list to this file, as CSV or XLSX.
    - `options`: how to read the log, as in `inspect`.

    >>> plan = fit(example("orders.csv"), goal="Return", reward=30, cost="steps:base=6,increase=1")
    >>> today = worklist(plan, example("orders-today.csv"), capacity=2)
    >>> len(today.cases), today.cases[0].gain > 0
    (2, True)

    Raises BetimesError for bad input, or a log without times.
    """
    from betimes.live.worklist import draw_up

    limit = None if capacity is None else whole_number(capacity, "capacity", 0)
    opened, ends = solve(plan), names(end, "end")
    if _is_spark(log):
        from betimes.cluster.cases import read_cases
        from betimes.cluster.listing import draw_up_on_cluster

        with read_cases(log, options, wanted_by(opened)) as parts:
            _warn_if_foreign(opened, parts.outline)
            now = _time_of_list(opened, parts.outline, as_of, ends)
            found = draw_up_on_cluster(opened, parts, now, limit, done, ends)
    else:
        cases = _log_for(opened, log, options)
        now = _time_of_list(opened, cases, as_of, ends)
        found = draw_up(policy_of(opened), opened._saved.training, cases, now, limit, done, ends)
    if output is not None:
        found.save(output)
    return found


@overload
def check(
    old: ProblemLike, *, log: LogSource, cutoff: Cutoff = None, **options: Unpack[LogOptions]
) -> "LogCheck": ...
@overload
def check(
    old: ProblemLike,
    new: ProblemLike | None = None,
    *,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Check": ...
def check(
    old: ProblemLike,
    new: ProblemLike | None = None,
    *,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Check":
    """Say whether the plan for `old` is still optimal for the problem `new`, or good on a `log`.

    - `old`: a plan, or a problem to solve first; an object, a dict or a path.
    - `new`: the problem as it is now.
    - `log`: in its place, newer cases to try the plan on.
    - `cutoff`: leave out the log's cases that began later.
    - `options`: how to read the log, as in `inspect`.

    >>> docks = example("docks.toml")
    >>> check(docks, {**solve(docks).problem.to_dict(), "reward": 6}).still_optimal
    False

    Raises BetimesError for bad input, or if the two have different goals.
    """
    from betimes.drift.checking import check_plan

    if (new is None) == (log is None):
        raise BetimesError("give a new problem or a log to check against, but not both")
    if new is not None:
        refuse_without_a_log({**options, "cutoff": cutoff})
        solution = solution_of(old)
        return check_plan(solution, *model_of(new, like=solution))
    from betimes.learning.rechecking import check_on_log
    from betimes.learning.refitting import refitter_of
    from betimes.logs.reading import read_log

    opened = solve(old)
    cases = read_log(log, options, wanted_by(opened))
    with errors.within(cases.origin):
        return check_on_log(refitter_of(opened._saved, cases, cutoff), opened._saved.training)


def _log_for(plan: Plan, log: LogSource, options: LogOptions) -> "Log":
    from betimes.logs.reading import read_log

    cases = read_log(log, options, wanted_by(plan))
    _warn_if_foreign(plan, cases)
    return cases


def _warn_if_foreign(plan: Plan, log: "Log") -> None:
    if set(log.activities).isdisjoint(policy_of(plan).activities):
        warn("the log has none of the plan's activities or nodes")


def _time_of_list(plan: Plan, log: "Log", as_of: Cutoff, ends: tuple[str, ...]) -> float:
    """Of a worklist, once the log has been found fit for one."""
    with errors.within(log.origin):
        log.times_for("a worklist")
        require_among([*log.activities, *policy_of(plan).activities], "end", ends)
        if as_of is None:
            return log.last_time
        return given_time(as_of, log.dated, argument("as_of", bare=True))


def _is_spark(log: object) -> bool:
    if not type(log).__module__.startswith("pyspark."):
        return False
    from betimes.cluster.session import require_spark

    require_spark()
    return True
