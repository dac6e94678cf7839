"""`check`: is a plan still optimal for a new problem, or still good on newer cases?"""

from typing import TYPE_CHECKING, Unpack, overload

from betimes.base.errors import BetimesError, error_context
from betimes.learned.tasks.task import Cutoff
from betimes.logs.options import LogOptions, LogSource, refuse_without_a_log
from betimes.plans.logs import wanted_by
from betimes.plans.sources import ProblemLike, model_of, open_plan, solution_of

if TYPE_CHECKING:
    from betimes.learned.evaluation.verdict import LogCheck
    from betimes.stated.drift.check import Check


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
    from betimes.stated.drift.check import check_plan

    if (new is None) == (log is None):
        raise BetimesError("give a new problem or a log to check against, but not both")
    if new is not None:
        refuse_without_a_log({**options, "cutoff": cutoff})
        solution = solution_of(old)
        return check_plan(solution, *model_of(new, like=solution))
    from betimes.learned.evaluation.refitting import refitter_of
    from betimes.learned.evaluation.verdict import check_on_log
    from betimes.logs.readers.read import read_log

    opened = open_plan(old)
    cases = read_log(log, options, wanted_by(opened))
    with error_context(cases.origin):
        return check_on_log(refitter_of(opened._saved, cases, cutoff), opened._saved.training)
