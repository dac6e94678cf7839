"""The small records that a plan is described with."""

from dataclasses import dataclass, field

from betimes.logs.values import DAY
from betimes.plans.pace import Pace

# The last rule of a scored plan, for the commitments that the others leave.
OTHERWISE = "in other situations"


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
class Clock:
    """What a schedule's clock of that `resolution` can be off by, both proven: a state's time by
    `time_error`, and the optimal value by `value_error`. The latter is None where sightings hide a
    case's source or step, as exact times might then tell more than ticks do, and for a Python cost.
    """

    resolution: float
    time_error: float
    value_error: float | None


@dataclass(frozen=True)
class Replay:
    """What a pooled plan does on the log's own cases, which its chain only approximates."""

    value: float
    rules: list[Rule]
    commit_at: list[list[str]]
    alternatives: Alternatives
    variants: list[tuple[list[int], int]]


@dataclass(frozen=True)
class Forecast:
    """The gain per case on the next cases, a quarter as many as were learned from: its likeliest
    `value`, and a 90% interval from `low` to `high`.
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Lean:
    """A column, and its `share` of all that moves a scored plan's chances."""

    column: str
    share: float


@dataclass(frozen=True)
class Doubt:
    """A column that may give the future away or tells nothing, and whether it is `used` anyway."""

    column: str
    why: str
    used: bool


@dataclass(frozen=True)
class Calibration:
    """Of the moments that were given about this `chance`, in so many `cases`, the `rate` at which
    it came true.
    """

    chance: float
    rate: float
    cases: int


@dataclass(frozen=True)
class Description:
    """What a scored plan does on its log. The `rules` come to the plan's own choice, to commit or
    not, on the share `rules_match` of the cases. It makes the share `on_the_clock` of its
    commitments between events. Its `calibration` is that of its like on later cases.
    """

    value: float
    alternatives: Alternatives
    rules: list[Rule]
    rules_match: float
    on_the_clock: float
    leans_on: list[Lean]
    doubts: list[Doubt]
    calibration: list[Calibration] = field(default_factory=list)


@dataclass(frozen=True)
class Training:
    """How a plan was fitted, and what it earned on cases that it had not seen.

    `unfinished` counts the cases that were left out. `columns` has the log's by role, and `unused`
    the others that look useful. If the earlier cases misled, it `remembered` only so many. In the
    log's seconds, which may be `dated`, its cases began from `first_start` to `last_start`, it
    ended at `as_of`, and a cut-off lay `ripening` before that. By the `marks`, that log can be
    known again. Lately it had so many `cases_per_day`, and the fit gave the `warnings`. The `cases`
    may be `sampled_from` more.
    """

    cases: int
    reached_goal: int
    expected_value: float | None
    interval: tuple[float, float] | None
    periods: list[float]
    min_support: int
    unit: str | None
    end: list[str]
    replay: Replay | None = None
    unfinished: int = 0
    effect: float = 1.0
    action: str = ""
    currency: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    pace: Pace | None = None
    forecast: Forecast | None = None
    remembered: int | None = None
    last_start: float | None = None
    as_of: float | None = None
    ripening: float | None = None
    marks: list[tuple[float, int]] = field(default_factory=list)
    dated: bool = False
    first_start: float | None = None
    cases_per_day: float | None = None
    sampled_from: int | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def forecast_cases(self) -> int:
        """How many of the next cases the forecast is for."""
        return (self.sampled_from or self.cases) // 4

    def forecast_ends(self, cases_per_day: float | None) -> float | None:
        """The date by which those should have come, or a year on if that is sooner."""
        if not (self.dated and self.as_of and self.forecast and cases_per_day):
            return None
        return self.as_of + min(self.forecast_cases / cases_per_day, 365) * DAY
