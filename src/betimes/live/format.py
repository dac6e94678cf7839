"""How the state spells an event. Its tables are in `store` and `event_store`."""

from typing import Annotated

import msgspec

from betimes.logs.event import Event

# An event is its activity, time and attributes, or its activity alone if nothing else is read.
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
