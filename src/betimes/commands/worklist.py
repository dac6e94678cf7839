"""`worklist`: the cases that are open and due at a moment, the most urgent first."""

from typing import TYPE_CHECKING, Unpack

from betimes.base.errors import argument, error_context
from betimes.files.documents import Names, names, whole_number
from betimes.files.text import FilePath
from betimes.learned.tasks.task import Cutoff, require_among
from betimes.logs.options import LogOptions, LogSource
from betimes.logs.values.times import given_time
from betimes.plans.logs import read_log_for, wanted_by, warn_if_foreign
from betimes.plans.plan import Plan
from betimes.plans.sources import ProblemLike, open_plan
from betimes.plans.worklist import draw_up
from betimes.spark.frames import is_spark

if TYPE_CHECKING:
    from betimes.learned.evaluation.done import Done
    from betimes.logs.log import Log
    from betimes.plans.worklist import Worklist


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
    limit = None if capacity is None else whole_number(capacity, "capacity", 0)
    opened, ends = open_plan(plan), names(end, "end")
    if is_spark(log):
        from betimes.spark.parted_log import read_cases
        from betimes.spark.worklist import draw_up_on_cluster

        with read_cases(log, options, wanted_by(opened)) as parts:
            warn_if_foreign(opened, parts.outline)
            now = _time_of_list(opened, parts.outline, as_of, ends)
            found = draw_up_on_cluster(opened, parts, now, limit, done, ends)
    else:
        cases = read_log_for(opened, log, options)
        now = _time_of_list(opened, cases, as_of, ends)
        found = draw_up(opened._policy, opened._training, cases, now, limit, done, ends)
    if output is not None:
        found.save(output)
    return found


def _time_of_list(plan: Plan, log: "Log", as_of: Cutoff, ends: tuple[str, ...]) -> float:
    """Of a worklist, once the log has been found fit for one."""
    with error_context(log.origin):
        log.times_for("a worklist")
        require_among([*log.activities, *plan._policy.activities], "end", ends)
        if as_of is None:
            return log.last_time
        return given_time(as_of, log.dated, argument("as_of", bare=True))
