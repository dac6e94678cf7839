"""The server's session. Only the writer's thread may call it."""

import time
from dataclasses import dataclass, replace

from betimes.live.event_store import ClockState, Trail
from betimes.live.expiry import Expiry
from betimes.live.messages import Sent
from betimes.live.reloader import PlanReloader
from betimes.live.session import Receipt, Session
from betimes.live.store import Store
from betimes.plans.plan import Plan
from betimes.policies.interface import Needs
from betimes.server import batches
from betimes.server.clock import EVENTS, ClockReading, ListClock
from betimes.server.refusal import Refusal

# A backlog may hold the event that stops a timer, so the wall clock waits for this much silence.
QUIET_SECONDS = 1.0
# After a starting log, it waits this long for the events that came after the export.
CATCH_UP_SECONDS = 60.0


@dataclass(frozen=True, eq=False)
class StoredEvents:
    """What a worklist is drawn from. The `version` rises with each change of events or plan."""

    version: int
    plan: Plan
    needs: Needs
    times: ClockState
    trails: list[Trail]


class ServedSession(Session):
    """A session with what only a server needs: HTTP bodies, chores, and the time of the list."""

    def __init__(
        self, reloader: PlanReloader, store: Store, clock: ListClock, expiry: Expiry
    ) -> None:
        super().__init__(reloader, store, expiry, serves=True)
        self._clock, self._last_news = clock, time.monotonic()
        self.take_up_the_plan()

    def post(self, bodies: list[bytes]) -> list[Receipt | Refusal]:
        """Store several batches with one sync. One that is refused leaves the others as good."""
        self.take_up_the_plan()
        with self.transaction() as events:
            read = list(map(self._read, bodies))
            receipts, fresh = self.take(
                [batch if isinstance(batch, list) else [] for batch in read]
            )
            for receipt in receipts:
                if receipt.resent:
                    earlier = events.decisions_caused_by(receipt.resent)
                    receipt.decisions = list(dict.fromkeys(earlier + receipt.decisions))
        if fresh:
            self._last_news = time.monotonic()
        self.note(receipts, fresh)
        return [x if isinstance(x, Refusal) else y for x, y in zip(read, receipts, strict=True)]

    def tend(self, is_idle: bool) -> bool:
        """Do what no request asks for. True if there is more of that to do."""
        self.take_up_the_plan()
        now, needs = time.time(), self.reloader.needs
        is_quiet = time.monotonic() - self._last_news >= QUIET_SECONDS
        with self.transaction() as event_store:
            if is_quiet and needs.dated and self._clock.choice != EVENTS:
                due = self.store.next_due()
                if due is not None and due <= now:
                    self.fire_timers(now)
            self.version += self.expiry.sweep(self.store, now)
            if is_quiet:
                self.store.deferred.settle()
            return is_idle and event_store.fold_some()

    def await_backlog(self) -> None:
        self._last_news = time.monotonic() + CATCH_UP_SECONDS

    def times(self) -> ClockState:
        times = self.store.event_store.times()
        assert times is not None
        return times

    def reading(self) -> ClockReading:
        """The time that the worklist goes by."""
        with self.transaction():
            times = self.times()
        dated = self.reloader.needs_with_times(times.plain).dated
        return self._clock.read(self.reloader.plan, times.latest, dated)

    def source(self, known: StoredEvents | None) -> StoredEvents:
        if known and known.version == self.version:
            return known
        with self.transaction() as event_store:
            times, trails = self.times(), event_store.trails()
        needs = self.reloader.needs_with_times(times.plain)
        return StoredEvents(self.version, self.reloader.plan, needs, times, trails)

    def _read(self, body: bytes) -> list[Sent] | Refusal:
        times, is_replay = self.times(), self._clock.choice == EVENTS
        try:
            items = batches.split(body)
            plain = batches.has_plain_times(items) if times.plain is None else times.plain
            needs = replace(self.reloader.needs_with_times(plain), timed=True)
            events = batches.read(
                items, self.reader(needs, stamps=not is_replay, may_leap=is_replay)
            )
        except Refusal as refusal:
            return refusal
        if plain != times.plain:
            self.store.event_store.set_times(times._replace(plain=plain))
        return events
