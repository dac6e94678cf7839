"""Apply events to the stored cases, and fire their timers.

What comes out depends only on the order of the events, not on how they are cut into batches. That
is why a replay after a kill gives the same decisions.
"""

import heapq
import math
from dataclasses import dataclass, field
from typing import Any

import msgspec

from betimes.live.format import as_stored, decode_events
from betimes.live.messages import Sent
from betimes.live.store import CaseRow, Store
from betimes.policies.holdout import is_held
from betimes.policies.interface import ARRIVED, CLOSED, COMMIT, WAIT, Policy, Position, walk
from betimes.policies.training import Training

_SHARED_HISTORIES = 20_000
_SHARED_LENGTH = 500
_LONG_CASE = 1000
_LONG_CASES = 50
_SCORED_CASES = 10_000


@dataclass(slots=True)
class _Case:
    """One that waits: its stored `history`, and the events `added` since."""

    position: Position
    history: str = ""
    added: list[Any] = field(default_factory=list)


class Engine:
    """Advances the stored cases by one policy.

    Its `fingerprint` tells whether the stored timers are its own. After one of the activities
    `end`, it either `forgets` the case or keeps it as settled. A case that is acted on is settled,
    and a held one gets no decision.
    """

    def __init__(
        self,
        policy: Policy,
        training: Training | None,
        fingerprint: str,
        end: set[str],
        forgets: bool,
    ) -> None:
        # How many actions were on cases that had no event before.
        self.strays = 0
        self.acted = set((training and training.acted) or ())
        self._holdout = training.holdout if training else 0.0
        self.policy, self._fingerprint, self._end, self._forgets = policy, fingerprint, end, forgets
        self._is_scored = policy.needs.reading is not None
        # Positions by history: those that many cases share, and those that are slow to find again.
        self._shared: dict[str, Position] = {}
        self._recent: dict[tuple[str, str], Position] = {}

    def adopt(self, store: Store) -> None:
        """Set every timer afresh, if another plan set them."""
        if store.fingerprint() == self._fingerprint:
            return
        clock, timers = store.clock(), []
        for case, history in store.waiting() if self.policy.needs.clock else ():
            position = self._position(store, case, history)
            if position.due is not None and clock < (position.deadline or math.inf):
                timers.append((position.due, case))
        store.set_timers(timers, self._fingerprint)

    def apply(self, store: Store, events: list[Sent], now: int) -> list[tuple[int, dict[str, Any]]]:
        """Store the events. Return each decision that falls due, after the index of its cause."""
        advance, start_of, end = self.policy.advance, self.policy.start_of, self._end
        timed = self.policy.needs.timed
        times = [event.time for _, event, _, _ in events if event.time is not None] if timed else []
        due = store.due(max(times)) if times else []
        ids = {case for case, _, _, _ in events if case is not None} | {case for _, case in due}
        cases: dict[str, _Case | None] = {
            case: None if history is None else _Case(self._position(store, case, history), history)
            for case, history in store.histories(sorted(ids))
        }
        timers = sorted(due)
        touched = set[str]()
        ended = set[str]()
        decisions = list[tuple[int, dict[str, Any]]]()

        def settle(case: str, position: Position, cause: int) -> None:
            cases[case] = None
            touched.add(case)
            if position.action == COMMIT and not is_held(case, self._holdout):
                decisions.append((cause, {"case": case, **self.policy.commitment(position)}))

        for index, (case, event, _, _) in enumerate(events):
            # An event at the very time of a timer comes before it. The clock alone fires that too.
            while (
                timers
                and event.time is not None
                and (timers[0][0] < event.time or (case is None and timers[0][0] == event.time))
            ):
                time, other = heapq.heappop(timers)
                if (waiting := cases.get(other)) and waiting.position.due == time:
                    settle(other, self.policy.elapse(waiting.position, time), index)
            if case is None:
                continue
            touched.add(case)
            if event.activity in self.acted:
                if case not in cases:
                    self.strays += 1
                cases[case] = None
            elif case not in cases:
                cases[case] = _Case(start_of(case))
            if entry := cases[case]:
                position = entry.position
                # A new plan may have wanted to commit earlier, but this event can make it too late.
                if position.action == COMMIT and advance(start_of(case), event).action in (
                    ARRIVED,
                    CLOSED,
                ):
                    position = start_of(case)
                entry.position = position = advance(position, event)
                entry.added.append(as_stored(event) if self._is_scored else event.activity)
                if position.action != WAIT:
                    settle(case, position, index)
                elif position.due is not None:
                    heapq.heappush(timers, (position.due, case))
            if event.activity in end:
                cases[case] = None
                if self._forgets:
                    del cases[case]
                    ended.add(case)
        rows = [self._row(case, cases[case]) for case in sorted(touched & cases.keys())]
        store.write(rows, ended, now, max(times, default=None))
        return decisions

    def _position(self, store: Store, case: str, history: str) -> Position:
        position = self._shared.get(history) or self._recent.pop((case, history), None)
        if position is None:
            try:
                events = decode_events(history)
            except msgspec.DecodeError:
                events = None
            # New events are spliced in before the last character.
            if events is None or history[-1] != "]":
                raise store.damaged(f"the history of case {case[:80]!r} cannot be read")
            position = walk(self.policy, events, case)
            if len(self._shared) >= _SHARED_HISTORIES:
                self._shared.clear()
            if len(history) <= _SHARED_LENGTH and not self._is_scored:
                self._shared[history] = position
        return position

    def _row(self, case: str, entry: _Case | None) -> CaseRow:
        if entry is None:
            return case, None, None
        added = msgspec.json.encode(entry.added).decode()
        history = f"{entry.history[:-1]},{added[1:]}" if entry.history else added
        if self._is_scored or entry.position.step > _LONG_CASE:
            if len(self._recent) >= (_SCORED_CASES if self._is_scored else _LONG_CASES):
                del self._recent[next(iter(self._recent))]
            self._recent[case, history] = entry.position
        return case, history, entry.position.due
