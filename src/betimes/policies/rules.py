"""The rules and the simple alternatives that describe any plan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    """One place to commit, with the figures of the cases that are committed to there.

    `share` is of all cases, and `cases` their number if the plan was fitted. `chance` (of the
    goal), `cost` and `gain` are per case committed to. An amount has no chance.
    """

    when: str
    node: str
    share: float
    cases: int | None
    chance: float | None
    cost: float
    gain: float


@dataclass(frozen=True)
class Alternatives:
    """The value of the simple policies."""

    at_once: float
    last_moment: float
    never: float = 0.0
