"""The body of `POST /events`, checked whole before anything is stored."""

import codecs
from typing import Annotated

import msgspec

from betimes.files import limits
from betimes.live.messages import EventReader, Message, Sent, fault_of
from betimes.logs.values.scalars import as_number, as_text
from betimes.server.refusal import Refusal

# As seconds this is in 1973, so a smaller number is no date.
_PLAIN_BELOW = 1e8


class Posted(Message, gc=False):
    """An event. Other keys are attributes. With only a `time`, it moves the clock.

    Another with the same `id`, case, activity and time is a resend.
    """

    time: str | int | float | None = None
    producer: Annotated[str, msgspec.Meta(max_length=limits.NAME_LETTERS)] | int | None = None


_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


def split(body: bytes) -> list[msgspec.Raw]:
    body = body.removeprefix(codecs.BOM_UTF8)
    try:
        items = _split(b"[%b]" % body if body.lstrip().startswith(b"{") else body)
    except (ValueError, RecursionError) as error:
        raise Refusal(
            400, f"the body must be an event in JSON, or a list of them: {fault_of(error)}"
        ) from None
    if len(items) > limits.BATCH_EVENTS:
        most = f"{limits.BATCH_EVENTS:,}"
        raise Refusal(413, f"the batch has {len(items):,} events, and the limit is {most}")
    return items


def has_plain_times(items: list[msgspec.Raw], reader: EventReader) -> bool | None:
    """As the first event tells. One without a time will get a date."""
    try:
        time = reader.message(items[0]).time
    except (IndexError, ValueError, RecursionError):
        return None
    return abs(as_number(as_text(time), "decimal-point")) < _PLAIN_BELOW


def read(items: list[msgspec.Raw], reader: EventReader) -> list[Sent]:
    events: list[Sent] = []
    for number, item in enumerate(items, 1):
        try:
            events.append(sent := reader.read(item))
            if len(sent[0] or "") > limits.NAME_LETTERS:
                raise ValueError(f"its case is over the limit of {limits.NAME_LETTERS:,} letters")
        except (ValueError, OverflowError, RecursionError) as error:
            message = (
                f"event {number}{_its_case(item, reader)}: {fault_of(error)}; nothing was stored"
            )
            raise Refusal(422, message, number) from None
    return events


def _its_case(item: msgspec.Raw, reader: EventReader) -> str:
    try:
        case = reader.message(item).case
    except (ValueError, RecursionError):
        return ""
    return "" if case is None else f" (case {str(case)[:80]!r})"
