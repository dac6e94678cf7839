"""The body of `POST /events`, checked whole before anything is stored."""

from typing import Annotated

import msgspec

from betimes.files import limits
from betimes.live.messages import EventReader, Message, Sent, fault_of
from betimes.logs.values.scalars import as_number, as_text
from betimes.server.refusal import Refusal

# As seconds this is in 1973, so a smaller number is no date.
_PLAIN_BELOW = 1e8


class Posted(Message, gc=False):
    """An event. Other keys are attributes. With only a `time`, it moves the clock."""

    time: str | int | float | None = None
    producer: Annotated[str, msgspec.Meta(max_length=limits.NAME_LETTERS)] | int | None = None


_split = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode = msgspec.json.Decoder(Posted, strict=False).decode


def split(body: bytes) -> list[msgspec.Raw]:
    try:
        items = _split(body)
    except (ValueError, RecursionError) as error:
        raise Refusal(400, f"the body must be a JSON list of events: {fault_of(error)}") from None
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


def read(items: list[msgspec.Raw], reader: EventReader) -> list[Sent]:
    events: list[Sent] = []
    for number, item in enumerate(items, 1):
        try:
            events.append(sent := reader.read(item, _decode))
            if len(sent[0] or "") > limits.NAME_LETTERS:
                raise ValueError(f"its case is over the limit of {limits.NAME_LETTERS:,} letters")
        except (ValueError, OverflowError, RecursionError) as error:
            message = f"event {number}{_its_case(item)}: {fault_of(error)}; nothing was stored"
            raise Refusal(422, message, number) from None
    return events


def _its_case(item: msgspec.Raw) -> str:
    try:
        case = _decode(item).case
    except (ValueError, RecursionError):
        return ""
    return "" if case is None else f" (case {str(case)[:80]!r})"
