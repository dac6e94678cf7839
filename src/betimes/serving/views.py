"""The answers to what people ask: the worklist, one case, the marks and the plan's summary."""

import asyncio
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import msgspec

from betimes.errors import BetimesError
from betimes.live.ledger import Ledger
from betimes.logs.event import Event
from betimes.logs.times import given_time
from betimes.logs.values import spelt_time
from betimes.plans.policy import ARRIVED, COMMIT, WAIT, walk
from betimes.serving import answers
from betimes.serving.clock import Moment
from betimes.serving.desk import Desk
from betimes.serving.refusal import Refusal
from betimes.serving.summary import Refit, summarise
from betimes.serving.writer import Writer
from betimes.words import rounded

if TYPE_CHECKING:
    from betimes.serving.board import Board

# While no event comes, a list by the wall clock is good for this long.
FRESH_SECONDS = 2.0

T = TypeVar("T")


class Views:
    """One board is drawn at a time, and is kept until the events, the plan or the time change."""

    def __init__(self, writer: Writer, ledger: Ledger, end: tuple[str, ...], refit: Refit) -> None:
        self._writer, self._ledger, self._end, self._refit = writer, ledger, end, refit
        self._board: Board | None = None
        self._turn = asyncio.Lock()

    async def worklist(self, search: str, page: slice, as_of: str | None) -> answers.Worklist:
        drawing, moment = await self._look(lambda board: board.drawing, as_of)
        marked = {case for case, _, _ in await self._marks()}
        due = [entry for entry in drawing.due if entry.case not in marked]
        found = [entry for entry in due if _matches(search, entry.case, entry.reason)]
        return answers.Worklist(
            as_of=spelt_time(moment.now, moment.dated),
            clock=moment.clock,
            open=len(drawing.open - marked),
            due=len(due),
            gain=rounded(sum(entry.gain for entry in due)) or 0.0,
            found=len(found),
            cases=[answers.Row(**vars(entry)) for entry in found[page]],
        )

    async def case(self, case: str) -> answers.Case:
        case = case.strip()

        def stored(desk: Desk) -> tuple[list[Event] | None, bytes | None]:
            with desk.ledger() as ledger:
                return ledger.events(case), ledger.decision_about(case)

        events, body = await self._writer.call(stored)
        if events is None:
            raise _unknown(case)
        (drawing, (action, reason)), moment = await self._look(
            lambda board: (board.drawing, _verdict(board, events))
        )
        decision = None if body is None else msgspec.json.decode(body, type=answers.Decision)
        if decision and (decision.reason or action != COMMIT):
            reason = decision.reason or f"a commitment was made at step {decision.step}."
        row = next((vars(entry) for entry in drawing.due if entry.case == case), None)
        marks = {each: mark for each, mark, _ in await self._marks()}
        history = [
            {
                "activity": activity,
                "time": None if at is None else spelt_time(at, moment.dated),
                "attributes": dict(attributes),
            }
            for activity, at, attributes in events
        ]
        fields = {
            "case": case,
            "action": COMMIT if decision or row else ARRIVED if action == ARRIVED else WAIT,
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

        def store(desk: Desk) -> None:
            with desk.ledger() as ledger:
                if not ledger.known([case]):
                    raise _unknown(case)
                ledger.set_mark(case, marking.mark, time.time())

        await self._writer.call(store)

    async def summary(self) -> answers.Summary:
        (plan, earned), moment = await self._look(lambda board: (board.snapshot.plan, board.earned))
        fault = await self._writer.call(lambda desk: desk.watch.fault)
        return summarise(plan, earned, self._refit, moment, fault)

    async def _marks(self) -> list[tuple[str, str, float]]:
        def stored(desk: Desk) -> list[tuple[str, str, float]]:
            with desk.ledger() as ledger:
                return ledger.marks()

        return await self._writer.call(stored)

    async def _look(
        self, read: Callable[["Board"], T], as_of: str | None = None
    ) -> tuple[T, Moment]:
        async with self._turn:
            old = self._board
            snapshot, moment = await self._writer.call(
                lambda desk: (desk.snapshot(old.snapshot if old else None), desk.moment())
            )
            if as_of is not None:
                moment = _given(as_of, moment.dated)
            slack = FRESH_SECONDS * (moment.clock == "wall")

            def draw() -> tuple[T, Moment]:
                from betimes.serving.board import Board

                board = old
                if not (
                    board and board.snapshot is snapshot and 0 <= moment.now - board.now <= slack
                ):
                    board = self._board = Board(snapshot, self._ledger, moment.now, self._end, old)
                return read(board), moment._replace(now=board.now)

            return await asyncio.to_thread(draw)


def _verdict(board: "Board", events: list[Event]) -> tuple[str, str]:
    """What the plan makes of a case's events, and why."""
    if not events:
        return WAIT, "the case had its decision, or arrived, before this state was first served."
    policy = board.plan._policy
    found = policy.explain(policy.elapse(walk(policy, events), board.now), events)
    return found.action, found.reason


def _given(as_of: str, dated: bool) -> Moment:
    try:
        return Moment(given_time(as_of, dated, "as_of"), "given", dated)
    except BetimesError as error:
        raise Refusal(400, str(error)) from None


def _matches(search: str, *texts: str) -> bool:
    whole = " ".join(texts).casefold()
    return all(word in whole for word in search.casefold().split())


def _unknown(case: str) -> Refusal:
    return Refusal(404, f"there is no case {case[:80]!r}")
