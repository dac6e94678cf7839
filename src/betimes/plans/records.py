"""The small records that a plan is described with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    """One place to commit, with the figures of the cases that are committed to there.

    `share` is of all cases, and `cases` their number if the plan was fitted. `chance` (of the
    goal), `cost` and `gain` are per case committed to.
    """

    when: str
    node: str
    share: float
    cases: int | None
    chance: float
    cost: float
    gain: float


@dataclass(frozen=True)
class Alternatives:
    """The value of the simple policies."""

    at_once: float
    last_moment: float
    never: float = 0.0


@dataclass(frozen=True)
class RunnerUp:
    value: float
    commit_at: list[list[str]]
    change: str


@dataclass(frozen=True)
class BreakEven:
    """The plan is optimal for rewards from `low` to `high`. Committing pays above `pays_above`.

    `high` is infinite if no reward is too large, and `pays_above` if no reward is large enough.
    """

    low: float
    high: float
    pays_above: float


@dataclass(frozen=True)
class Reduction:
    """The states at first, after clusters shrink, and after hopeless ones go; and the digraph."""

    states: tuple[int, int, int]
    collapsed_edges: list[tuple[str, str, float]]


@dataclass(frozen=True)
class Replay:
    """What a pooled plan does on the log's own cases, which its chain only approximates."""

    value: float
    rules: list[Rule]
    commit_at: list[list[str]]
    alternatives: Alternatives
    variants: list[tuple[list[int], int]]


@dataclass(frozen=True)
class Training:
    """How a plan was fitted, and what it earned on cases that it had not seen."""

    cases: int
    reached_goal: int
    expected_value: float | None
    interval: tuple[float, float] | None
    periods: list[float]
    min_support: int
    unit: str | None
    end: list[str]
    replay: Replay | None = None
