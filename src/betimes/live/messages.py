"""Events as they are sent to `follow` and `serve`, and as they are stored."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import msgspec

from betimes.logs.event import Event
from betimes.policies.interface import Needs

# A case, its event, and a seq or None. Without a case, it only moves the clock to the event's time.
Sent = tuple[str | None, Event, int | None]

# An event is stored as its activity alone, if that is all that is known or read of it.
_Stored = str | tuple[str, float | None, dict[str, str]]
STORED = msgspec.json.Decoder(Annotated[list[_Stored], msgspec.Meta(min_length=1)])


class Message(msgspec.Struct, gc=False):
    """Other keys are attributes, and are ignored unless the plan reads them."""

    case: str | int | None = None
    node: str | int | None = None
    activity: str | int | None = None
    seq: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None = None


_decode = msgspec.json.Decoder(Message, strict=False).decode


def read_line(line: bytes, needs: Needs) -> Sent:
    """Raises ValueError for a line that is no event."""
    message = _decode(line)
    if message.case is None:
        return None, clock_move(message, msgspec.json.decode(line).get("time"), needs), message.seq
    case, node = case_and_node(message)
    event = Event(node) if needs.reading is None else needs.event(node, msgspec.json.decode(line))
    return case, event, message.seq


def clock_move(message: Message, time: object, needs: Needs) -> Event:
    """What a message without a case stands for. Raises ValueError."""
    if message.node is not None or message.activity is not None or time is None:
        raise ValueError("it needs a 'case', or else only a 'time' to move the clock")
    return Event("", needs.time(time))


def case_and_node(message: Message) -> tuple[str, str]:
    """Raises ValueError."""
    node = message.activity if message.node is None else message.node
    if node is None or (message.activity is not None and message.activity != node):
        raise ValueError("it needs one of 'node' and 'activity'")
    case, node = str(message.case).strip(), str(node).strip()
    if not case or not node or "\0" in case:
        raise ValueError("its case or node is not a name")
    return case, node


def stored_events(stored: Iterable[_Stored]) -> list[Event]:
    return [Event(each) if isinstance(each, str) else Event(*each) for each in stored]


def read_mapping(event: object, needs: Needs) -> Sent:
    if not isinstance(event, Mapping):
        raise ValueError(f"expected a dict, got {type(event).__name__}")
    given = {
        key: event[key] for key in (*Message.__struct_fields__, *needs.attributes) if key in event
    }
    if "time" in event:
        given["time"] = event["time"]
    return read_line(msgspec.json.encode(given, enc_hook=_plain), needs)


def _plain(value: Any) -> Any:
    """A NumPy number as Python's, and anything else, such as a pandas time, as its text."""
    is_number = hasattr(value, "dtype") and value.dtype.kind in "biuf"
    return value.item() if is_number else str(value)
