"""The self-triggered loop (Algorithm 3): measure, keep or replace the plan, and sleep."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from betimes.arrays import Mask
from betimes.chains.model import Model
from betimes.chains.rounding import rounding
from betimes.drift.paper import PaperTest, require_routes
from betimes.drift.rates import DriftLike, Range, Rates, open_drift, read_rates
from betimes.drift.sleeping import HORIZON, Terms, assumption
from betimes.drift.tight import TightTest
from betimes.errors import BetimesError, within
from betimes.plans.evaluation import require_same_goal, transfer
from betimes.plans.plan import Plan
from betimes.plans.records import Training
from betimes.plans.solution import Solution, solve_model
from betimes.plans.solving import ProblemLike, model_of, open_source, solution_of
from betimes.results import Result
from betimes.words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Waking:
    """`commit` is the plan's policy on the measured model."""

    solution: Solution
    commit: Mask
    replaced: bool
    sleep: int
    capped: bool


def wake(
    solution: Solution | None, now: Model, training: Training | None, rates: Rates, terms: Terms
) -> Waking:
    """Keep the plan if the method's own test shows it optimal for the measurement, else solve."""
    with within(now.statement.origin):
        if terms.method == "paper":
            require_routes(now)
        commit = None if solution is None else _if_still_optimal(solution, now, rates, terms.method)
        replaced = commit is None
        if solution is None or commit is None:
            solution = solve_model(now, bool(solution and solution.reduction), training)
            commit = solution.outcome.commit
        test = TightTest(now, commit, rates)
        if terms.method == "tight":
            steps = test.sleep(terms.tolerance, terms.horizon)
        else:
            paper, limit = PaperTest.between(solution, now), test.last_age(terms.horizon)
            assert paper is not None
            steps = paper.sleep(rates, terms.tolerance, limit, solution.reduction is not None)
    return Waking(solution, commit, replaced, steps, steps == rates.cap(terms.horizon))


def _if_still_optimal(solution: Solution, now: Model, rates: Rates, method: str) -> Mask | None:
    require_same_goal(solution.model, now)
    try:
        commit = transfer(solution, now)
    except BetimesError:  # The measurement has other states, so the plan cannot be shown optimal.
        return None
    if (commit & ~now.chain.open & now.chain.follow(commit, now.reward).visited).any():
        return None
    if method == "tight":
        regret = TightTest(now, commit, rates).bound(Range(now.point, now.point))[0]
        return commit if regret <= rounding(now.reward) else None
    paper = PaperTest.between(solution, now)
    if paper is None or len(paper.now.point.probabilities) != len(now.point.probabilities):
        return None
    slack = paper.certificate(now.point, now.chain).slack
    return commit if slack >= -rounding(now.reward) else None


@dataclass(frozen=True, repr=False)
class Refresh(Result):
    """Whether the plan was `replaced`, and in how many steps to measure again: `sleep`."""

    replaced: bool
    sleep: int
    capped: bool
    assumption: str
    _waking: Waking = field(compare=False)
    _terms: Terms = field(compare=False)

    @property
    def plan(self) -> Plan:
        """The plan to use from now on."""
        return Plan(self._waking.solution)

    def plot(self) -> "Figure":
        return self.plan.plot()

    def __str__(self) -> str:
        done = "The plan was solved again and replaced." if self.replaced else "The plan was kept."
        return (
            f"{done} Measure again in {counted(self.sleep, 'step')}.\n"
            f"{self._terms.promise(self.sleep)} {self.assumption}"
        )


def refresh(
    plan: ProblemLike,
    new: ProblemLike,
    drift: DriftLike,
    *,
    method: str = "tight",
    tolerance: float = 0.0,
    horizon: int = HORIZON,
) -> Refresh:
    """One wake-up: keep `plan` if it is optimal for the measurement `new`, or else replace it.

    If `plan` is the path of a saved plan, the file is replaced, whole or not at all. `drift`,
    `method`, `tolerance` and `horizon` are as in `sleep`, and count from `new`.

    >>> docks = example("docks.toml")
    >>> refresh(solve(docks), docks, example("drift.toml")).replaced
    False

    Raises BetimesError for bad input, and then leaves the file as it was.
    """
    terms = Terms.checked(method, tolerance, horizon)
    old = open_source(plan)
    if not isinstance(old, Solution) and isinstance(plan, str | os.PathLike):
        raise BetimesError(
            f"{plan}: this is a problem, which refresh would overwrite; save a plan with solve -o"
        )
    old = old if isinstance(old, Solution) else solution_of(plan)
    now, training = model_of(new, like=old)
    rates = read_rates(*open_drift(drift), now)
    waking = wake(old, now, training, rates, terms)
    if waking.replaced and isinstance(plan, str | os.PathLike):
        Plan(waking.solution).save(plan)
    return Refresh(waking.replaced, waking.sleep, waking.capped, assumption(now), waking, terms)


class Monitor:
    """Keeps a plan optimal, and calls `acquire` for a measured problem only when one is due.

    Call `step` once for each step of the drift. `drift`, `method`, `tolerance` and `horizon` are as
    in `sleep`. With `recompute`, every measurement is solved afresh (the paper's Remark VII.4).
    `time`, `due`, `acquisitions` and `solves` say how things stand.

    >>> monitor = Monitor(lambda: example("docks.toml"), example("drift.toml"))
    >>> plans = [monitor.step() for _ in range(100)]
    >>> monitor.acquisitions, monitor.solves
    (2, 1)
    """

    def __init__(
        self,
        acquire: Callable[[], ProblemLike],
        drift: DriftLike,
        *,
        method: str = "tight",
        tolerance: float = 0.0,
        horizon: int = HORIZON,
        recompute: bool = False,
    ) -> None:
        self._acquire, self._recompute = acquire, recompute
        self._drift, self._origin = open_drift(drift)
        self._terms = Terms.checked(method, tolerance, horizon)
        self._plan: Plan | None = None
        self.time = self.due = self.acquisitions = self.solves = 0

    def step(self) -> Plan:
        """The plan for this step. If `acquire` raises, the step can be tried again."""
        if self._plan is None or self.time >= self.due:
            now, training = model_of(self._acquire())
            self.acquisitions += 1
            rates = read_rates(self._drift, self._origin, now, self.time)
            old = None if self._plan is None or self._recompute else solution_of(self._plan)
            waking = wake(old, now, training, rates, self._terms)
            if self._plan is None or waking.replaced:
                self._plan = Plan(waking.solution)
                self.solves += 1
            self.due = self.time + waking.sleep
        self.time += 1
        return self._plan
