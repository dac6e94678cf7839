"""The answers to what people ask: the worklist, one case, the marks and the plan's summary."""

import asyncio
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import msgspec

from betimes.base.errors import BetimesError
from betimes.base.words import rounded
from betimes.live.event_store import EventStore
from betimes.logs.event import Event
from betimes.logs.values.scalars import spelt_time
from betimes.logs.values.times import given_time
from betimes.policies.holdout import WAS_ACTED_ON
from betimes.policies.interface import ARRIVED, COMMIT, HOLD, WAIT
from betimes.policies.one_case import decide_events
from betimes.server import answers
from betimes.server.clock import ClockReading
from betimes.server.refusal import Refusal
from betimes.server.session import ServedSession
from betimes.server.summary import RefitDate, summarise
from betimes.server.writer import Writer

if TYPE_CHECKING:
    from betimes.server.snapshot import Snapshot

# While no event comes, a list by the wall clock is good for this long.
FRESH_SECONDS = 2.0

T = TypeVar("T")


class Views:
    """Draws one snapshot at a time, and keeps it until the events, the plan or the time change."""

    def __init__(
        self,
        writer: Writer,
        event_store: EventStore,
        end: tuple[str, ...],
        refit: RefitDate,
        forgets: bool,
    ) -> None:
        self._forgets = forgets
        self._writer, self._event_store, self._end, self._refit = writer, event_store, end, refit
        self._snapshot: Snapshot | None = None
        self._turn = asyncio.Lock()

    async def worklist(self, search: str, page: slice, as_of: str | None) -> answers.Worklist:
        drawing, reading = await self._look(lambda snapshot: snapshot.drawing, as_of)
        marked = {case for case, _, _ in await self._marks()}
        due = [entry for entry in drawing.due if entry.case not in marked]
        found = [entry for entry in due if _matches(search, entry.case, entry.reason)]
        return answers.Worklist(
            as_of=spelt_time(reading.now, reading.dated),
            clock=reading.clock,
            open=len(drawing.open - marked),
            due=len(due),
            gain=rounded(sum(entry.gain for entry in due)) or 0.0,
            found=len(found),
            cases=[answers.Row(**entry.to_dict()) for entry in found[page]],
        )

    async def case(self, case: str) -> answers.Case:
        case = case.strip()

        def stored(session: ServedSession) -> tuple[list[Event] | None, bytes | None]:
            with session.transaction() as event_store:
                return event_store.events(case), event_store.decision_about(case)

        events, body = await self._writer.call(stored)
        if events is None:
            raise _unknown(case)
        (drawing, (action, reason)), reading = await self._look(
            lambda snapshot: (snapshot.drawing, _decision(snapshot, case, events))
        )
        decision = None if body is None else msgspec.json.decode(body, type=answers.Decision)
        if decision and (decision.reason or action != COMMIT):
            reason = decision.reason or f"a commitment was made at step {decision.step}."
        row = next((entry.to_dict() for entry in drawing.due if entry.case == case), None)
        marks = {each: mark for each, mark, _ in await self._marks()}
        history = [
            {
                "activity": activity,
                "time": None if at is None else spelt_time(at, reading.dated),
                "attributes": dict(attributes),
            }
            for activity, at, attributes in events
        ]
        fields = {
            "case": case,
            "action": COMMIT if decision or row else action if action in (ARRIVED, HOLD) else WAIT,
            "step": decision.step if decision else None,
            "reason": reason,
            "open": case in drawing.open,
            "due": row,
            "decision": decision,
            "mark": marks.get(case),
            "history": history,
        }
        return msgspec.convert(fields, answers.Case)

    async def marks(self, search: str, page: slice) -> answers.Marks:
        marks = await self._marks()
        found = [each for each in marks if _matches(search, *each[:2])]
        rows = [
            {"case": case, "mark": mark, "time": spelt_time(round(at), dated=True)}
            for case, mark, at in found[page]
        ]
        return answers.Marks(len(marks), len(found), msgspec.convert(rows, list[answers.Marked]))

    async def mark(self, marking: answers.Marking) -> None:
        case = str(marking.case).strip()

        def store(session: ServedSession) -> None:
            with session.transaction() as event_store:
                if not event_store.known([case]):
                    raise _unknown(case)
                event_store.set_mark(case, marking.mark, time.time())

        await self._writer.call(store)

    async def summary(self) -> answers.Summary:
        done = await self._done()
        (plan, earnings), reading = await self._look(
            lambda snapshot: (snapshot.source.plan, snapshot.earnings(done, self._forgets))
        )
        fault = await self._writer.call(lambda session: session.reloader.fault)
        return summarise(plan, earnings, self._refit, reading, fault)

    async def actions_csv(self) -> str:
        done = await self._done()
        return (await self._look(lambda snapshot: snapshot.actions_csv(done)))[0]

    async def _done(self) -> dict[str, float]:
        return {case: at for case, mark, at in await self._marks() if mark == "done"}

    async def _marks(self) -> list[tuple[str, str, float]]:
        def stored(session: ServedSession) -> list[tuple[str, str, float]]:
            with session.transaction() as event_store:
                return event_store.marks()

        return await self._writer.call(stored)

    async def _look(
        self, read: Callable[["Snapshot"], T], as_of: str | None = None
    ) -> tuple[T, ClockReading]:
        async with self._turn:
            old = self._snapshot
            source, reading = await self._writer.call(
                lambda session: (session.source(old.source if old else None), session.reading())
            )
            if as_of is not None:
                reading = _given(as_of, reading.dated, source.needs.zone)
            slack = FRESH_SECONDS * (reading.clock == "wall")

            def draw() -> tuple[T, ClockReading]:
                from betimes.server.snapshot import Snapshot

                snapshot = old
                if not (
                    snapshot
                    and snapshot.source is source
                    and 0 <= reading.now - snapshot.now <= slack
                ):
                    snapshot = self._snapshot = Snapshot(
                        source, self._event_store, reading.now, self._end, old
                    )
                return read(snapshot), reading._replace(now=snapshot.now)

            return await asyncio.to_thread(draw)


def _decision(snapshot: "Snapshot", case: str, events: list[Event]) -> tuple[str, str]:
    """What the plan makes of a case's events, and why."""
    if not events:
        return WAIT, "the case had its decision, or arrived, before this state was first served."
    plan = snapshot.plan
    found = decide_events(plan._policy, plan._training, case, events, snapshot.now)
    if any(event.activity in ((plan._training and plan._training.acted) or ()) for event in events):
        return WAIT, f"{WAS_ACTED_ON}."
    return found.action, found.reason


def _given(as_of: str, dated: bool, zone: str) -> ClockReading:
    try:
        return ClockReading(given_time(as_of, dated, "as_of", zone=zone), "given", dated)
    except BetimesError as error:
        raise Refusal(400, str(error)) from None


def _matches(search: str, *texts: str) -> bool:
    whole = " ".join(texts).casefold()
    return all(word in whole for word in search.casefold().split())


def _unknown(case: str) -> Refusal:
    return Refusal(404, f"there is no case {case[:80]!r}")
