"""`Monitor`: the self-triggered loop (the paper's Algorithm 3) as an object."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from betimes.plans.plan import Plan
from betimes.plans.sources import ProblemLike, model_of, solution_of
from betimes.stated.drift.outlooks import Past, outlook_of
from betimes.stated.drift.proof import HORIZON, Method, Terms
from betimes.stated.drift.ranges.drift_file import DriftLike
from betimes.stated.drift.wake import wake

if TYPE_CHECKING:
    import polars as pl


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
