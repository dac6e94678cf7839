"""The worklist and the earnings, drawn from the stored events as `worklist` draws from a log."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from betimes.base.arrays import offsets_of, owners
from betimes.base.paths import Paths
from betimes.files.spreadsheets import as_csv
from betimes.learned.evaluation.entries import Entry, backlog_of, entries_of, open_and_due
from betimes.live.event_store import EventStore
from betimes.logs.log import Log
from betimes.logs.values.scalars import spelt_time
from betimes.plans.sources import plan_of
from betimes.server.answers import Earned
from betimes.server.earnings import Earnings, action_times, earnings_of, with_plans_actions
from betimes.server.session import StoredEvents


@dataclass(frozen=True)
class Drawing:
    """The cases that are `open`, and the `due` ones by urgency, whatever their marks."""

    open: frozenset[str]
    due: list[Entry]


class Snapshot:
    """The stored events at one time. Drawing from it is slow, so not for the writer's thread."""

    def __init__(
        self,
        source: StoredEvents,
        event_store: EventStore,
        now: float,
        end: tuple[str, ...],
        before: "Snapshot | None",
    ) -> None:
        self.source, self.now, self._end = source, now, end
        # A policy remembers its moves, so this one is not shared with the writer.
        self.plan = plan_of(source.plan._saved)
        if before and before.source.plan is source.plan:
            self.plan = before.plan
        is_same = before is not None and before.source is source
        self._whole: Log | None = before._whole if before and is_same else _log(source, event_store)
        self._log = self._whole and with_plans_actions(
            self._whole.until(now, "a worklist"), self.plan._training
        )
        # A feed that has paused says nothing of the time since, so outcomes go by its last event.
        times = event_store.times()
        self._fed_until = now if times is None or times.latest is None else min(now, times.latest)
        self._earnings: tuple[dict[str, float], Earnings] | None = None

    @cached_property
    def drawing(self) -> Drawing:
        log, now = self._log, self.now
        if log is None or not len(log.paths):
            return Drawing(frozenset(), [])
        assessments = self.plan._policy.assessments(log, now, now)
        backlog = backlog_of(log, assessments, self.plan._training, self._end)
        cases, due = open_and_due(
            log, assessments, backlog, now, log.cases.clear(), self.plan._holdout
        )
        entries = entries_of(
            log, assessments, backlog.calendar, due, due.by_urgency().tolist(), now
        )
        return Drawing(frozenset(log.cases.gather(cases)), entries)

    def earnings(self, done: dict[str, float], forgets: bool) -> Earnings:
        """`done` has the time of each case's mark."""
        if self._log is None:
            return Earnings(Earned())
        if self._earnings is None or self._earnings[0] != done:
            found = earnings_of(
                self.plan, self._log, self.now, self._fed_until, self._end, done, forgets
            )
            self._earnings = done, found
        return self._earnings[1]

    def actions_csv(self, done: dict[str, float]) -> str:
        """The marks as a table for `actions`."""
        dated, times = self.source.needs.dated, dict(done) if self.source.needs.dated else {}
        if self._log is not None:
            cases, found = action_times(self.plan, self._log, done, self.now)
            times |= dict(zip(self._log.cases.gather(cases), found.tolist(), strict=True))
        spelt = pl.Series(
            [spelt_time(x, dated) for x in times.values()], dtype=pl.String if dated else pl.Float64
        )
        return as_csv(
            pl.DataFrame({"case": pl.Series(list(times), dtype=pl.String), "time": spelt})
        )


def _log(source: StoredEvents, event_store: EventStore) -> Log | None:
    """As a reader would make it: an event without a time takes its neighbour's, and a case's
    events are in the order of their times.
    """
    if not source.trails:
        return None
    histories = list(map(event_store.read, source.trails))
    events = [event for history in histories for event in history]
    offsets = offsets_of(np.array(list(map(len, histories)), np.int64))
    rows = pl.DataFrame(
        {"case": owners(offsets), "time": pl.Series([x.time for x in events], dtype=pl.Float64)}
    )
    since, latest, _ = source.times
    fallback = min(since if source.needs.dated else latest or 0.0, latest or since)
    filled = pl.col("time").forward_fill().backward_fill().over("case").fill_null(fallback)
    times = (rows.select(filled) if rows["time"].has_nulls() else rows)["time"].to_numpy()
    order = np.lexsort((times, rows["case"].to_numpy()))
    codes = {name: code for code, name in enumerate(sorted({x.activity for x in events}))}
    nodes = np.array([codes[event.activity] for event in events], np.int32)
    attributes = {
        name: pl.Series(name, [x.attributes.get(name) or None for x in events], pl.String)
        for name in source.needs.attributes
    }
    return Log(
        cases=pl.Series([case for case, _ in source.trails], dtype=pl.String),
        activities=tuple(codes),
        paths=Paths(offsets, nodes[order]),
        times=times[order],
        reading=source.needs.reading or "year-first",
        attributes={name: column.gather(order) for name, column in attributes.items()},
    )
