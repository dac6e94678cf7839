"""`sleep` and `refresh`: how long to trust a plan, by stated bounds, by a history or by a log."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, overload

from betimes.drift.loop import Refresh, refresh_problem
from betimes.drift.outlooks import choose, outlook_of
from betimes.drift.reading import DriftLike
from betimes.drift.sleeping import HORIZON, Method, Sleep, Terms, proven_sleep
from betimes.errors import BetimesError, argument, within
from betimes.files.saving import save_document
from betimes.files.text import FilePath
from betimes.logs.options import LogOptions, LogSource, refuse_without_a_log
from betimes.plans.plan import Plan
from betimes.plans.records import Training
from betimes.plans.solution import Solution
from betimes.plans.solving import ProblemLike, solution_of, solve, wanted_by
from betimes.plans.task import Cutoff

if TYPE_CHECKING:
    from betimes.drift.history.sleeping import EstimatedSleep
    from betimes.learning.ageing import Ageing
    from betimes.learning.refreshing import Refit
    from betimes.logs.log import Log


@overload
def sleep(
    problem: ProblemLike,
    drift: DriftLike,
    *,
    method: Method = "tight",
    tolerance: float | None = None,
    horizon: int = HORIZON,
    reduced: bool = False,
) -> Sleep: ...
@overload
def sleep(
    problem: ProblemLike,
    *,
    history: Any,
    tolerance: float | None = None,
    horizon: int = HORIZON,
    confidence: float | None = None,
    season: str | float | None = None,
    save_drift: FilePath | None = None,
) -> "EstimatedSleep": ...
@overload
def sleep(
    problem: ProblemLike,
    *,
    log: LogSource,
    tolerance: float | None = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Ageing": ...
@overload
def sleep(
    problem: ProblemLike,
    drift: DriftLike | None = None,
    *,
    method: Method = "tight",
    tolerance: float | None = None,
    horizon: int = HORIZON,
    reduced: bool = False,
    history: Any = None,
    confidence: float | None = None,
    season: str | float | None = None,
    save_drift: FilePath | None = None,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Sleep | EstimatedSleep | Ageing": ...
def sleep(
    problem: ProblemLike,
    drift: DriftLike | None = None,
    *,
    method: Method = "tight",
    tolerance: float | None = None,
    horizon: int = HORIZON,
    reduced: bool = False,
    history: Any = None,
    confidence: float | None = None,
    season: str | float | None = None,
    save_drift: FilePath | None = None,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Sleep | EstimatedSleep | Ageing":
    """Say for how long a plan can be trusted.

    - `problem`: a Problem, a plan, a dict, or the path of a file.

    Give one of three things:

    - `drift`: bounds on change, as a dict or a file. The answer is a proof, in steps.
    - `history`: past measurements, as a file or a frame. The answer is an estimate, in its steps.
    - `log`: cases, for a fitted plan. The answer is an estimate, in days.

    The others:

    - `tolerance`: the loss per case that you accept; 0, or with a log 5% of the plan's forecast.
    - `horizon`: look at no step from this one on.
    - `method`: with a drift, "tight" or "paper".
    - `reduced`: run the paper's test on the reduced problem, which can only lengthen its sleep.
    - `confidence`: with a history; 0.9 by default.
    - `season`: such as "1d" or "none"; by default it is found from the history.
    - `save_drift`: write the history's trend and largest noise to this drift file.
    - `cutoff`: leave out the log's cases that began later.
    - `options`: how to read the log, as in `inspect`.

    >>> sleep(example("docks.toml"), example("drift.toml")).sleep
    51

    Raises BetimesError for a drift, history or log that does not fit the plan.
    """
    terms = Terms.checked(method, tolerance, horizon)
    if save_drift is not None and history is None:
        raise BetimesError(f"{argument('save_drift')} goes only with a history")
    if log is not None:
        from betimes.learning.ageing import ageing_of
        from betimes.learning.refitting import refitter_of

        _refuse_with_a_log(
            terms, drift=drift, history=history, confidence=confidence, season=season
        )
        plan, training, cases = _fitted_with_its_log(problem, log, options)
        with within(cases.origin):
            refitter = refitter_of(plan._saved, cases, cutoff)
            return ageing_of(refitter, training, cases.last_time, _if_given(tolerance, terms))
    refuse_without_a_log({**options, "cutoff": cutoff})
    if drift is None and history is None:
        raise BetimesError(
            f"give a drift ({argument('drift')}), a history ({argument('history')}) or a log "
            f"({argument('log')})"
        )
    choose(drift, history, method, confidence, season)
    solution = solution_of(problem)
    if drift is not None:
        return proven_sleep(solution, drift, terms, reduced)
    from betimes.drift.history import sleeping
    from betimes.drift.history.estimating import Estimator
    from betimes.drift.history.table import read_history

    estimator = Estimator(read_history(history), solution.model, confidence, season)
    found = sleeping.estimated_sleep(estimator, solution.model, solution.outcome.commit, terms)
    if save_drift is not None:
        save_document(sleeping.drift_of(estimator.series, solution.model), save_drift)
    return found


@overload
def refresh(
    plan: ProblemLike,
    new: ProblemLike,
    drift: DriftLike | None = None,
    *,
    method: Method = "tight",
    tolerance: float | None = None,
    horizon: int = HORIZON,
    history: Any = None,
    confidence: float | None = None,
    season: str | float | None = None,
) -> Refresh: ...
@overload
def refresh(
    plan: ProblemLike,
    *,
    log: LogSource,
    tolerance: float | None = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Refit": ...
@overload
def refresh(
    plan: ProblemLike,
    new: ProblemLike | None = None,
    drift: DriftLike | None = None,
    *,
    method: Method = "tight",
    tolerance: float | None = None,
    horizon: int = HORIZON,
    history: Any = None,
    confidence: float | None = None,
    season: str | float | None = None,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Refresh | Refit": ...
def refresh(
    plan: ProblemLike,
    new: ProblemLike | None = None,
    drift: DriftLike | None = None,
    *,
    method: Method = "tight",
    tolerance: float | None = None,
    horizon: int = HORIZON,
    history: Any = None,
    confidence: float | None = None,
    season: str | float | None = None,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> "Refresh | Refit":
    """One wake-up: keep `plan` or replace it, and say when to come back.

    - `plan`: a plan. If it is the path of a saved one, the file is replaced, whole or not at all.
    - `new`: the problem as measured now. The plan is kept if it is optimal for that.
    - `drift`: with `new`, bounds on what may happen from there on.
    - `history`: in place of the drift, past measurements.
    - `log`: in place of all three. A fitted plan is refitted if it is due, or is clearly beaten.

    The others are as in `sleep`:

    - `method`: "tight" or "paper".
    - `tolerance`: the loss per case that you accept.
    - `horizon`: look at no step from this one on.
    - `confidence`: of an estimate from a history.
    - `season`: after which the history repeats.
    - `cutoff`: leave out the log's cases that began later.
    - `options`: how to read the log, as in `inspect`.

    >>> docks = example("docks.toml")
    >>> refresh(solve(docks), docks, example("drift.toml")).replaced
    False

    Raises BetimesError for bad input, and then leaves the file as it was.
    """
    terms = Terms.checked(method, tolerance, horizon)
    if (new is None) == (log is None):
        raise BetimesError(f"give a new measurement or a log ({argument('log')}), but not both")
    if new is not None:
        refuse_without_a_log({**options, "cutoff": cutoff})
        return refresh_problem(
            plan, new, outlook_of(drift, history, method, confidence, season), terms
        )
    from betimes.learning.refreshing import refresh_on_log

    _refuse_with_a_log(terms, drift=drift, history=history, confidence=confidence, season=season)
    old, training, cases = _fitted_with_its_log(plan, log, options)
    with within(cases.origin):
        found = refresh_on_log(old, training, cases, cutoff, _if_given(tolerance, terms))
    if found.replaced and isinstance(plan, str | os.PathLike):
        found.plan.save(plan)
    return found


def _if_given(tolerance: float | None, terms: Terms) -> float | None:
    return None if tolerance is None else terms.tolerance


def _refuse_with_a_log(terms: Terms, **given: object) -> None:
    given |= {
        "method": terms.method != "tight" or None,
        "horizon": terms.horizon != HORIZON or None,
    }
    for key, value in given.items():
        if value is not None:
            raise BetimesError(f"{argument(key)} does not go with a log")


def _fitted_with_its_log(
    source: ProblemLike, log: LogSource, options: LogOptions
) -> tuple[Plan, Training, "Log"]:
    from betimes.logs.reading import read_log

    plan = solve(source)
    saved, wanted = plan._saved, wanted_by(plan)
    if saved.training is None:
        raise BetimesError(
            "a log goes with a plan that was fitted; for this one give "
            f"{argument('drift')} or {argument('history')}"
        )
    if not isinstance(saved, Solution):
        own = saved.scorer.setting.inputs.task.wanted
        wanted = replace(wanted, names=(*wanted.names, *own.names), everything=own.everything)
    cases = read_log(log, options, wanted)
    with within(cases.origin):
        cases.times_for("telling when to refit")
    return plan, saved.training, cases
