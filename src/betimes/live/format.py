"""How the state spells an event. Its tables are in `store` and `event_store`."""

import math
from typing import Annotated

import msgspec

from betimes.logs.event import Event

# An event is its activity, time and attributes, or its activity alone if it has neither.
# A case's events are stored in the order in which they came.
StoredEvent = str | tuple[str, float | None, dict[str, str]]
_decode = msgspec.json.Decoder(Annotated[list[StoredEvent], msgspec.Meta(min_length=1)]).decode


def as_stored(event: Event) -> StoredEvent:
    return event.activity, event.time, dict(event.attributes)


def decode_events(history: str) -> list[Event]:
    """From a JSON list. Raises msgspec.DecodeError."""
    return [
        Event(x) if isinstance(x, str) else Event(activity=x[0], time=x[1], attributes=x[2])
        for x in _decode(history)
    ]


def in_time_order(events: list[Event]) -> list[Event]:
    """Ties keep their order, and an event without a time stays after all that came before it."""
    times, latest = [], -math.inf
    for _, time, _ in events:
        latest = latest if time is None or time < latest else time
        times.append(latest if time is None else time)
    if times == sorted(times):
        return events
    return [events[i] for i in sorted(range(len(events)), key=times.__getitem__)]
