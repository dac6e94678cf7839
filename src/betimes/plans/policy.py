"""The one interface behind every decision: `decide`, `follow`, backtests and Spark use no other."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from betimes.logs.event import Event
from betimes.results import Bars, Result

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log

COMMIT, WAIT, ARRIVED = "commit", "wait", "arrived"
ACTIONS = (WAIT, COMMIT, ARRIVED)


class Position(NamedTuple):
    """Where a case stands after `step` events.

    `state` is that of the plan's chain, and `cost` that of committing now. `seen` is whether the
    plan knows all that has happened. `memory` is what the policy keeps of the events.
    """

    action: str
    step: int
    state: int
    cost: float
    seen: bool
    memory: Hashable


@dataclass(frozen=True, repr=False)
class Decision(Result):
    """What to do about one case.

    `step` is the event at which to commit, counted from 1. `chance` is that of the goal. `cost` and
    `commit_value` belong to committing there, and `wait_value` to waiting and acting optimally
    later. `seen` is false if the plan does not know the history.
    """

    action: str
    step: int | None
    seen: bool
    chance: float | None
    cost: float | None
    commit_value: float | None
    wait_value: float | None
    reason: str

    def _bars(self) -> Bars:
        options = [("commit", self.commit_value), ("wait", self.wait_value)]
        return [(label, value) for label, value in options if value is not None], "value"

    def __str__(self) -> str:
        opening = f"commit at step {self.step}" if self.action == COMMIT else self.action
        return f"{opening}: {self.reason}"


class Policy(Protocol):
    """What a plan does with a case. It knows the `activities`, and a case begins at `start`."""

    start: Position
    activities: Collection[str]

    def advance(self, position: Position, event: Event) -> Position:
        """The position after one more event. Any action but to wait is final."""
        ...

    def explain(self, position: Position, history: Sequence[Event]) -> Decision:
        """The action, what committing and waiting are worth, and why. `history` led there."""
        ...

    def decisions(self, log: "Log") -> "pl.DataFrame":
        """What `advance` comes to on each case, all at once: `action`, `step` and `seen`."""
        ...


def walk(policy: Policy, history: Iterable[Event]) -> Position:
    position = policy.start
    for event in history:
        position = policy.advance(position, event)
    return position
