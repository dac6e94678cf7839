"""The policy of a plan under a schedule: it follows a case by name and by time."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.base.errors import BetimesError
from betimes.base.paths import Histories
from betimes.base.words import figure, rounded
from betimes.logs.event import Event
from betimes.policies.interface import COMMIT, WAIT, Commitments, Needs, Position
from betimes.stated.solutions.chain_policy import ChainPolicy
from betimes.stated.solutions.solution import Solution
from betimes.stated.solutions.trackers import NOWHERE, time_gaps

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log


def policy_for(solution: Solution) -> ChainPolicy:
    return (ScheduledPolicy if solution.model.statement.schedule else ChainPolicy)(solution)


class ScheduledPolicy(ChainPolicy):
    """At a time for which it has no state, it decides as at the nearest."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        times, schedule = solution.model.states.time, solution.model.statement.schedule
        assert times is not None and schedule
        self._times, self._resolution = times, schedule.resolution
        self.needs = Needs(reading="decimal-point", timed=True, scheduled=True)

    def commitment(self, position: Position) -> dict[str, Any]:
        return super().commitment(position) | self._figures(position)

    def decisions(
        self, log: "Log", until: float = -math.inf, reasons: bool = False
    ) -> "pl.DataFrame":
        import polars as pl

        histories, positions = self._along_log(log, final=True)
        rows = []
        for last, path in zip(histories.last.data, log.paths.spelt(log.activities), strict=True):
            at = positions[last]
            row = {"action": at.action, "step": at.step, "seen": at.seen, **self._figures(at)}
            if reasons:
                row["reason"] = self.explain(at, list(map(Event, path))).reason.removesuffix(".")
            rows.append(row if at.action == COMMIT else row | {"step": None, "time": None})
        kinds: Any = {"step": pl.Int64} | dict.fromkeys(("time", "chance", "gain"), pl.Float64)
        return pl.DataFrame(rows, schema_overrides=kinds)

    def commitments(self, log: "Log") -> Commitments:
        histories, positions = self._along_log(log, final=True)
        return self._commitments_at([positions[last] for last in histories.last.data])

    def _along_log(self, log: "Log", final: bool) -> tuple[Histories, list[Position]]:
        """No two cases share a history, since their times differ."""
        tree, times = log.paths.unshared(), np.append(np.nan, log.times_for("a schedule"))
        if log.dated:
            raise BetimesError("the log has dates, but a schedule's times are plain numbers")
        return tree, self.along_tree(tree.parent, tree.node, log.activities, times, final)

    def _move(self, position: Position, node: int, time: float | None) -> Position:
        """Without a time, the case took as long as the plan's own, from when it really set out."""
        moved, before = super()._move(position, node, time), position.context
        if (
            time is not None
            or before.time is None
            or NOWHERE in (before.state, moved.context.state)
        ):
            return moved
        taken = self._times[moved.context.state] - self._times[before.state]
        return super()._move(position, node, float(before.time + taken))

    def _remark(self, position: Position) -> str:
        state, time = position.context.state, position.context.time
        if state == NOWHERE:
            lacks_time = position.action == WAIT and position.seen and position.step > 0
            return " The plan needs the time of the last event." * lacks_time
        if (
            time is None
            or time_gaps(self.solution.model, np.array([state]), time) <= self._resolution
        ):
            return ""
        return f" That is as at time {figure(self._times[state])}, the nearest that the plan has."

    def _figures(self, position: Position) -> dict[str, Any]:
        """The time of the last event, and the chance and the gain there."""
        (state, cost, _, time), model = position.context, self.solution.model
        if state == NOWHERE:
            return {"time": time, "chance": None, "gain": None}
        return {
            "time": rounded(float(self._times[state])) if time is None else time,
            "chance": rounded(float(model.chance[state])),
            "gain": rounded(model.reward * float(model.chain.chance[state]) - cost),
        }
