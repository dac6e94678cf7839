"""The body of `POST /events`, checked whole before anything is stored."""

from dataclasses import replace
from typing import Annotated, NamedTuple

import msgspec

from betimes.files import limits
from betimes.live.event_store import UNNAMED
from betimes.live.messages import Message, Sent, case_and_node, clock_move
from betimes.logs.event import Event
from betimes.logs.values.scalars import DAY, as_number, as_text
from betimes.policies.interface import Needs
from betimes.server.refusal import Refusal

# As seconds this is in 1973, so a smaller number is no date.
_PLAIN_BELOW = 1e8
LEAP_SECONDS = 180 * DAY
_NO_ATTRIBUTES: dict[str, str] = {}


class Posted(Message, gc=False):
    """An event. Other keys are attributes. With only a `time`, it moves the clock."""

    time: str | int | float | None = None
    producer: Annotated[str, msgspec.Meta(max_length=limits.NAME_LETTERS)] | int | None = None


class Batch(NamedTuple):
    """The `events`, each one's producer, and whether their times are `plain` numbers, if known."""

    events: list[Sent]
    producers: list[str]
    plain: bool | None


_split = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode = msgspec.json.Decoder(Posted, strict=False).decode


def split(body: bytes) -> list[msgspec.Raw]:
    try:
        items = _split(body)
    except (ValueError, RecursionError) as error:
        raise Refusal(400, f"the body must be a JSON list of events: {_cause(error)}") from None
    if len(items) > limits.BATCH_EVENTS:
        most = f"{limits.BATCH_EVENTS:,}"
        raise Refusal(413, f"the batch has {len(items):,} events, and the limit is {most}")
    return items


def has_plain_times(items: list[msgspec.Raw]) -> bool | None:
    """As the first event tells. One without a time will get a date."""
    try:
        time = _decode(items[0]).time
    except (IndexError, ValueError, RecursionError):
        return None
    return abs(as_number(as_text(time), "decimal-point")) < _PLAIN_BELOW


def read(
    items: list[msgspec.Raw], needs: Needs, arrival: float | None
) -> tuple[list[Sent], list[str]]:
    """The events and their producers. An event without a time gets that of its `arrival`."""
    events: list[Sent] = []
    producers, needs = [], replace(needs, timed=True)
    for item in items:
        message = None
        try:
            if len(item) > limits.LINE_BYTES:
                raise ValueError(f"it is longer than the limit of {limits.LINE_BYTES:,} bytes")
            message = _decode(item)
            producers.append(UNNAMED if message.producer is None else str(message.producer))
            if message.case is None:
                events.append((None, clock_move(message, message.time, needs), message.seq))
                continue
            case, node = case_and_node(message)
            if len(case) > limits.NAME_LETTERS:
                raise ValueError(f"its case is over the limit of {limits.NAME_LETTERS:,} letters")
            if needs.attributes:
                _, time, attributes = needs.event(node, msgspec.json.decode(item))
            else:
                time = None if message.time is None else needs.time(message.time)
                attributes = _NO_ATTRIBUTES
            event = Event(node, arrival if time is None else time, attributes)
            events.append((case, event, message.seq))
        except (ValueError, OverflowError, RecursionError) as error:
            raise _bad_event(len(events) + 1, message, error) from None
    return events, producers


def _bad_event(number: int, message: Posted | None, error: Exception) -> Refusal:
    case = f" (case {str(message.case)[:80]!r})" if message and message.case is not None else ""
    return Refusal(422, f"event {number}{case}: {_cause(error)}; nothing was stored", number)


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    return "it is not UTF-8" if isinstance(error, UnicodeError) else str(error)


def refuse_leaps(events: list[Sent], latest: float | None, now: float) -> None:
    """One mistyped year would fire every timer, for good. A bare time is taken to be meant."""
    for number, (case, event, _) in enumerate(events, 1):
        if event.time is None or (latest is not None and event.time <= latest):
            continue
        if case is not None and latest is not None and event.time > max(latest, now) + LEAP_SECONDS:
            cause = (
                f"its time is over {LEAP_SECONDS / DAY:.0f} days after today and every other event"
            )
            raise Refusal(
                422, f"event {number} (case {case[:80]!r}): {cause}; nothing was stored", number
            )
        latest = event.time
