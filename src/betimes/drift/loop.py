"""The self-triggered loop (Algorithm 3): measure, keep or replace the plan, and sleep."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from betimes.arrays import Mask
from betimes.chains.model import Model
from betimes.chains.rounding import regret_of, rounding
from betimes.drift.outlooks import Outlook, Past, outlook_of
from betimes.drift.paper import PaperTest, require_routes
from betimes.drift.reading import DriftLike
from betimes.drift.sleeping import HORIZON, Method, Terms
from betimes.errors import BetimesError, either, within
from betimes.plans.evaluation import require_same_goal, transfer
from betimes.plans.plan import Plan
from betimes.plans.records import Training
from betimes.plans.solution import Solution, solve_model
from betimes.plans.solving import ProblemLike, model_of, open_source, solution_of
from betimes.results import Result
from betimes.words import counted

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Waking:
    """`commit` is the plan's policy on the measured model."""

    solution: Solution
    commit: Mask
    replaced: bool


def wake(solution: Solution | None, now: Model, training: Training | None, method: str) -> Waking:
    """Keep the plan if the method's own test shows it optimal for the measurement, else solve."""
    with within(now.statement.origin):
        if method == "paper":
            require_routes(now)
        commit = None if solution is None else _if_still_optimal(solution, now, method)
        if solution is not None and commit is not None:
            return Waking(solution, commit, False)
        solution = solve_model(now, bool(solution and solution.reduction), training)
    return Waking(solution, solution.outcome.commit, True)


def _if_still_optimal(solution: Solution, now: Model, method: str) -> Mask | None:
    require_same_goal(solution.model, now)
    try:
        commit = transfer(solution, now)
    except BetimesError:  # The measurement has other states, so the plan cannot be shown optimal.
        return None
    ours = now.chain.follow(commit, now.reward)
    if (commit & ~now.chain.open & ours.visited).any():
        return None
    if method == "tight":
        return None if regret_of(ours, now.chain.solve(now.reward)) else commit
    paper = PaperTest.between(solution, now)
    if paper is None or len(paper.now.point.probabilities) != len(now.point.probabilities):
        return None
    slack = paper.certificate(now.point, now.chain).slack
    return commit if slack >= -rounding(now.loss) else None


@dataclass(frozen=True, repr=False)
class Refresh(Result):
    """Whether the plan was `replaced`, and in how many steps to measure again: `sleep`.

    From a history that is an estimate with a `confidence`, and may be longer than the
    `proven_sleep`.
    """

    replaced: bool
    sleep: int
    capped: bool
    assumption: str
    confidence: float | None
    until: str | None
    proven_sleep: int | None
    _waking: Waking = field(compare=False)
    _promise: str = field(compare=False)

    @property
    def plan(self) -> Plan:
        """The plan to use from now on."""
        return Plan(self._waking.solution)

    def _draw(self, ax: "Axes | None") -> "Figure":
        return self.plan.plot(ax=ax)

    def __str__(self) -> str:
        done = "The plan was solved again and replaced." if self.replaced else "The plan was kept."
        return (
            f"{done} Measure again in {counted(self.sleep, 'step')}.\n"
            f"{self._promise} {self.assumption}"
        )


def refresh_problem(plan: ProblemLike, new: ProblemLike, outlook: Outlook, terms: Terms) -> Refresh:
    old = open_source(plan)
    if not isinstance(old, Solution) and isinstance(plan, str | os.PathLike):
        saving = either(command="solve -o", python="solve(...).save(path)")
        raise BetimesError(
            f"{plan}: this is a problem, which refresh would overwrite; save a plan with {saving}"
        )
    old = old if isinstance(old, Solution) else solution_of(plan)
    now, training = model_of(new, like=old)
    waking = wake(old, now, training, terms.method)
    rest = outlook.rest(waking.solution, now, waking.commit, terms, 0)
    if waking.replaced and isinstance(plan, str | os.PathLike):
        Plan(waking.solution).save(plan)
    figures = (
        rest.sleep,
        rest.capped,
        rest.assumption,
        rest.confidence,
        rest.until,
        rest.proven_sleep,
    )
    return Refresh(waking.replaced, *figures, waking, rest.promise)


class Monitor:
    """Keeps a plan optimal, and calls `acquire` for a measured problem only when one is due.

    Call `step` once for each step of time. `time`, `due`, `acquisitions` and `solves` say how
    things stand.

    - `acquire`: a function of no arguments that returns the problem as it is now.
    - `drift`: bounds on change, as a dict or a file.
    - `history`: in its place, past measurements. It ends at the first step, and gains each later
      measurement.
    - `method`: with a drift, "tight" or "paper".
    - `tolerance`: the loss per case that you accept.
    - `horizon`: the longest sleep.
    - `recompute`: solve every measurement afresh (the paper's Remark VII.4).
    - `confidence`: with a history; 0.9 by default.
    - `season`: such as "1d" or "none"; by default it is found from the history.

    >>> monitor = Monitor(lambda: example("docks.toml"), example("drift.toml"))
    >>> plans = [monitor.step() for _ in range(100)]
    >>> monitor.acquisitions, monitor.solves
    (2, 1)
    """

    def __init__(
        self,
        acquire: Callable[[], ProblemLike],
        drift: DriftLike | None = None,
        *,
        method: Method = "tight",
        tolerance: float = 0.0,
        horizon: int = HORIZON,
        recompute: bool = False,
        history: Any = None,
        confidence: float | None = None,
        season: str | float | None = None,
    ) -> None:
        self._acquire, self._recompute = acquire, recompute
        self._terms = Terms.checked(method, tolerance, horizon)
        self._outlook = outlook_of(drift, history, method, confidence, season)
        self._plan: Plan | None = None
        self.time = self.due = self.acquisitions = self.solves = 0

    @property
    def history(self) -> "pl.DataFrame | None":
        """The history with the measurements so far, to be kept for a later run. No file is
        changed.
        """
        return self._outlook.history.table() if isinstance(self._outlook, Past) else None

    def step(self) -> Plan:
        """The plan for this step. If `acquire` raises, the step can be tried again."""
        if self._plan is None or self.time >= self.due:
            now, training = model_of(self._acquire())
            self.acquisitions += 1
            old = None if self._plan is None or self._recompute else solution_of(self._plan)
            waking = wake(old, now, training, self._terms.method)
            rest = self._outlook.rest(waking.solution, now, waking.commit, self._terms, self.time)
            if self._plan is None or waking.replaced:
                self._plan = Plan(waking.solution)
                self.solves += 1
            self.due = self.time + rest.sleep
        self.time += 1
        return self._plan
