"""What is recorded of a plan against time, for tables and figures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Curve:
    """The regret bound at some steps of drift, with the two sleeps and the witness marked on it."""

    steps: list[int]
    bounds: list[float]
    tight: int
    paper: int | None
    breaks_at: int | None
    witness_regret: float | None
    tolerance: float
    reward: float


@dataclass(frozen=True)
class Moment:
    """One step of a simulated loop."""

    step: int
    measured: bool
    solved: bool
    value: float
    regret: float
