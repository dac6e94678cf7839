"""The worklist and the earnings, drawn from the stored events as `worklist` draws from a log."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from betimes.arrays import offsets_of, owners
from betimes.live.ledger import Ledger
from betimes.live.worklist import Entry, entries_of, standing_of
from betimes.logs.log import Log
from betimes.paths import Paths
from betimes.plans.solving import plan_of
from betimes.serving.answers import Earned
from betimes.serving.desk import Snapshot
from betimes.serving.earnings import earnings_of


@dataclass(frozen=True)
class Drawing:
    """The cases that are `open`, and the `due` ones by urgency, whatever their marks."""

    open: frozenset[str]
    due: list[Entry]


class Board:
    """One snapshot at one time. It is slow work, for a thread other than the writer's."""

    def __init__(
        self,
        snapshot: Snapshot,
        ledger: Ledger,
        now: float,
        end: tuple[str, ...],
        before: "Board | None",
    ) -> None:
        self.snapshot, self.now, self._end = snapshot, now, end
        # A policy remembers its moves, so this one is not shared with the writer.
        self.plan = plan_of(snapshot.plan._saved)
        if before and before.snapshot.plan is snapshot.plan:
            self.plan = before.plan
        is_same = before is not None and before.snapshot is snapshot
        self._whole: Log | None = before._whole if before and is_same else _log(snapshot, ledger)
        self._log = self._whole and self._whole.until(now, "a worklist")

    @cached_property
    def drawing(self) -> Drawing:
        log, now = self._log, self.now
        if log is None or not len(log.paths):
            return Drawing(frozenset(), [])
        verdicts = self.plan._policy.verdicts(log, now, now)
        standing = standing_of(log, verdicts, self.plan._saved.training, self._end)
        moments = standing.open_moments(now)
        due = standing.due(moments, now)
        entries = entries_of(log, verdicts, due, due.by_urgency().tolist(), now)
        return Drawing(frozenset(log.cases.gather(verdicts.case[moments])), entries)

    @cached_property
    def earned(self) -> Earned:
        if self._log is None:
            return Earned()
        return earnings_of(self.plan, self._log, self.now, self._end)


def _log(snapshot: Snapshot, ledger: Ledger) -> Log | None:
    """As a reader would make it: an event without a time takes its neighbour's, and a case's
    events are in the order of their times.
    """
    if not snapshot.trails:
        return None
    histories = list(map(ledger.read, snapshot.trails))
    events = [event for history in histories for event in history]
    offsets = offsets_of(np.array(list(map(len, histories)), np.int64))
    rows = pl.DataFrame(
        {"case": owners(offsets), "time": pl.Series([x.time for x in events], dtype=pl.Float64)}
    )
    since, latest, _ = snapshot.times
    fallback = min(since if snapshot.needs.dated else latest or 0.0, latest or since)
    filled = pl.col("time").forward_fill().backward_fill().over("case").fill_null(fallback)
    times = (rows.select(filled) if rows["time"].has_nulls() else rows)["time"].to_numpy()
    order = np.lexsort((times, rows["case"].to_numpy()))
    codes = {name: code for code, name in enumerate(sorted({x.activity for x in events}))}
    nodes = np.array([codes[event.activity] for event in events], np.int32)
    attributes = {
        name: pl.Series(name, [x.attributes.get(name) or None for x in events], pl.String)
        for name in snapshot.needs.attributes
    }
    return Log(
        cases=pl.Series([case for case, _ in snapshot.trails], dtype=pl.String),
        activities=tuple(codes),
        paths=Paths(offsets, nodes[order]),
        times=times[order],
        reading=snapshot.needs.reading or "year-first",
        attributes={name: column.gather(order) for name, column in attributes.items()},
    )
