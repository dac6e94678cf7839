"""What is recorded of a plan against time, for tables and figures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RegretCurve:
    """The regret bound at some steps of drift, with the two sleeps and the witness marked on it.

    The answer is the sleep of its `method`.
    """

    steps: list[int]
    bounds: list[float]
    method: str
    tight: int
    paper: int | None
    breaks_at: int | None
    witness_regret: float | None
    tolerance: float
    reward: float


@dataclass(frozen=True)
class SimulatedStep:
    """One step of a simulated loop, with the series of the paper's Figure 6.

    `value` is that of the plan in use, and `best_other` that of the best other policy, if there is
    one. Where the paper's test applies, `others_bound` is Corollary VI.2's bound on that, from the
    parameters at the last solve, and the plan is `certified` while its value is no less.
    """

    step: int
    measured: bool
    solved: bool
    value: float
    regret: float
    best_other: float | None
    others_bound: float | None
    certified: bool | None
