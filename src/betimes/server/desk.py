"""All that the server does to its state. Only the writer's thread may call it."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from betimes.base.errors import warn
from betimes.live.event_store import UNNAMED, Cause, ClockState, EventStore, Trail
from betimes.live.expiry import Expiry
from betimes.live.messages import Sent
from betimes.live.reloader import PlanReloader
from betimes.live.store import Store
from betimes.logs.event import Event
from betimes.plans.plan import Plan
from betimes.policies.interface import Needs
from betimes.server import batches
from betimes.server.clock import EVENTS, ClockReading, ListClock
from betimes.server.refusal import Refusal

# A backlog may hold the event that stops a timer, so the wall clock waits for this much silence.
QUIET_SECONDS = 1.0
# After a starting log, it waits this long for the events that came after the export.
CATCH_UP_SECONDS = 60.0


@dataclass(slots=True)
class Receipt:
    """The answer to a batch: its `decisions` as JSON, and the events that were `resent`."""

    events: int
    decisions: list[bytes] = field(default_factory=list)
    resent: list[Cause] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class StoredEvents:
    """What a worklist is drawn from. The `version` rises with each change of events or plan."""

    version: int
    plan: Plan
    needs: Needs
    times: ClockState
    trails: list[Trail]


class Desk:
    """`counts` has how many events were stored and resent since the start."""

    def __init__(self, watch: PlanReloader, store: Store, clock: ListClock, expiry: Expiry) -> None:
        self.watch, self.store, self._clock, self._expiry = watch, store, clock, expiry
        self.counts = Counter[str]()
        self.version, self._last_news = 0, time.monotonic()
        with self.event_store() as event_store:
            if event_store.times() is None:
                event_store.begin(time.time(), store.outbox())
            # What `follow` had yet to deliver is among the numbered decisions now.
            store.empty_outbox()
        self._adopted: Plan | None = None
        self._take_up_the_plan()

    @contextmanager
    def event_store(self) -> Iterator[EventStore]:
        """One transaction."""
        with self.store.transaction():
            yield self.store.event_store

    def post(self, bodies: list[bytes]) -> list[Receipt | Refusal]:
        """Store several batches with one sync. One that is refused leaves the others as good."""
        self._take_up_the_plan()
        now, answers = time.time(), list[Receipt | Refusal]()
        fresh = _Fresh(self.store.event_store)
        with self.event_store() as event_store:
            times = self.times()
            for body in bodies:
                try:
                    batch = self._read(body, times, now)
                except Refusal as refusal:
                    answers.append(refusal)
                    continue
                if batch.plain != times.plain:
                    event_store.set_times(times := times._replace(plain=batch.plain))
                answers.append(fresh.take(batch))
            if fresh.events:
                event_store.set_seqs(fresh.seqs)
                event_store.append(fresh.events)
                for cause, decision in self.apply(fresh.events, fresh.producers):
                    fresh.receipts[cause].decisions.append(decision)
            for receipt in answers:
                if isinstance(receipt, Receipt) and receipt.resent:
                    earlier = event_store.decisions_caused_by(receipt.resent)
                    receipt.decisions = list(dict.fromkeys(earlier + receipt.decisions))
        self._note(fresh.events, answers)
        return answers

    def apply(self, events: list[Sent], producers: list[str]) -> list[tuple[int, bytes]]:
        """Within a transaction: run the engine, and number what it decides."""
        engine = self.watch.engine
        if not (due := engine.apply(self.store, events, math.ceil(time.time()))):
            return []
        numbered = self.store.event_store.number(
            ((producers[cause], events[cause][2]), decision) for cause, decision in due
        )
        return [(cause, body) for (cause, _), body in zip(due, numbered, strict=True)]

    def tend(self, is_idle: bool) -> bool:
        """Do what no request asks for. True if there is more of that to do."""
        self._take_up_the_plan()
        now, needs = time.time(), self.watch.needs
        is_quiet = time.monotonic() - self._last_news >= QUIET_SECONDS
        with self.event_store() as event_store:
            if is_quiet and needs.dated and self._clock.choice != EVENTS:
                due = self.store.next_due()
                if due is not None and due <= now:
                    self.apply([(None, Event("", now), None)], [UNNAMED])
            self.version += self._expiry.sweep(self.store, now)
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
        with self.event_store():
            times = self.times()
        dated = self.watch.needs_with_times(times.plain).dated
        return self._clock.read(self.watch.plan, times.latest, dated)

    def source(self, known: StoredEvents | None) -> StoredEvents:
        if known and known.version == self.version:
            return known
        with self.event_store() as event_store:
            times, trails = self.times(), event_store.trails()
        needs = self.watch.needs_with_times(times.plain)
        return StoredEvents(self.version, self.watch.plan, needs, times, trails)

    def _take_up_the_plan(self) -> None:
        self.watch.reload()
        if self.watch.plan is self._adopted:
            return
        self.version += 1
        with self.event_store() as event_store:
            if self.watch.needs.reading is not None:
                self.store.deferred.settle()
                event_store.restore_times()
            self.watch.engine.adopt(self.store)
        self._adopted = self.watch.plan

    def _read(self, body: bytes, times: ClockState, now: float) -> batches.Batch:
        items = batches.split(body)
        plain = batches.has_plain_times(items) if times.plain is None else times.plain
        needs = self.watch.needs_with_times(plain)
        arrival = now if needs.dated and self._clock.choice != EVENTS else None
        batch = batches.Batch(*batches.read(items, needs, arrival), plain)
        if arrival is not None:
            batches.refuse_leaps(batch.events, times.latest, now)
        return batch

    def _note(self, stored: list[Sent], answers: list[Receipt | Refusal]) -> None:
        resent = [x for each in answers if isinstance(each, Receipt) for x in each.resent]
        is_first_resend = resent and not self.counts["resent"]
        self.counts["stored"] += len(stored)
        self.counts["resent"] += len(resent)
        if stored:
            self.version, self._last_news = self.version + 1, time.monotonic()
            self.watch.note_doubts([event for case, event, _ in stored if case is not None])
        if is_first_resend:
            whose = f"producer {resent[0][0][:80]!r}" if resent[0][0] else "unnamed producers"
            warn(f"skipping events whose seq is not above the last one stored for {whose}")


class _Fresh:
    """The events of some batches that are not resends, each with its producer and its receipt."""

    def __init__(self, event_store: EventStore) -> None:
        self._ledger = event_store
        self.events: list[Sent] = []
        self.producers: list[str] = []
        self.receipts: list[Receipt] = []
        self.seqs: dict[str, int | None] = {}

    def take(self, batch: batches.Batch) -> Receipt:
        receipt, seqs = Receipt(len(batch.events)), self.seqs
        for producer in set(batch.producers) - seqs.keys():
            seqs[producer] = self._ledger.seq_of(producer)
        for event, producer in zip(batch.events, batch.producers, strict=True):
            if (seq := event[2]) is not None:
                if (last := seqs[producer]) is not None and seq <= last:
                    receipt.resent.append((producer, seq))
                    continue
                seqs[producer] = seq
            self.events.append(event)
            self.producers.append(producer)
        self.receipts += [receipt] * (receipt.events - len(receipt.resent))
        return receipt
