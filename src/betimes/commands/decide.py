"""`decide`: what a plan does with one case, or with every case of a log."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, overload

from betimes.base.errors import BetimesError, error_context
from betimes.files.documents import name
from betimes.files.text import FilePath
from betimes.learned.tasks.task import Cutoff
from betimes.logs.options import LogOptions, LogSource, refuse_without_a_log
from betimes.plans.logs import read_log_for, wanted_by, warn_if_foreign
from betimes.plans.plan import Plan
from betimes.plans.sources import ProblemLike, open_plan
from betimes.policies.holdout import IS_HELD, WAS_ACTED_ON, are_held
from betimes.policies.interface import COMMIT, HOLD, WAIT, Decision, decide_history
from betimes.spark.frames import is_spark

if TYPE_CHECKING:
    import polars as pl

    from betimes.learned.evaluation.decisions import Decisions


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
    opened = open_plan(plan)
    if history is not None:
        refuse_without_a_log(options)
        return _decide_case(opened, history, as_of)
    if is_spark(log):
        from betimes.spark.decide import decide_on_cluster
        from betimes.spark.parted_log import read_cases

        # The answer is computed only when its user asks, so there is no time to keep anything for.
        with read_cases(log, options, wanted_by(opened), kept=False) as parts:
            warn_if_foreign(opened, parts.outline)
            return decide_on_cluster(opened, parts, as_of, reasons)
    from betimes.learned.evaluation.decisions import decide_log

    cases = read_log_for(opened, log, options)
    with error_context(cases.origin):
        return decide_log(opened._policy, opened._holdout, cases, as_of, reasons)


def _decide_case(plan: Plan, history: Iterable[object], as_of: Cutoff) -> Decision:
    """The holdout applies if the events name their `case`."""
    items = [history] if isinstance(history, str | int | Mapping) else list(history)
    named = [x.get("activity", x.get("node")) if isinstance(x, Mapping) else x for x in items]
    acted = (plan._training and plan._training.acted) or ()
    before = next((i for i, activity in enumerate(named) if activity in acted), len(items))
    decision = decide_history(plan._policy, items[: max(before, 1)], as_of)
    if before < len(items) and decision.action == WAIT:
        later: dict[str, Any] = {"due": None} if hasattr(decision, "due") else {}
        return replace(decision, reason=f"{WAS_ACTED_ON}.", **later)
    ids = [name(x["case"], "case") for x in items if isinstance(x, Mapping) and "case" in x]
    if decision.action == COMMIT and are_held(ids[:1], plan._holdout).any():
        return replace(decision, action=HOLD, reason=f"{IS_HELD}.")
    return decision
