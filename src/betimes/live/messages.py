"""Events as they are sent to `follow` and `serve`: parsed and checked in one way."""

import time
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import msgspec

from betimes.base.errors import warn
from betimes.files import limits
from betimes.logs.event import Event
from betimes.logs.values.scalars import DAY, iso_seconds
from betimes.policies.interface import Needs

# The producer of events that name none. Its `seq` is the one that `follow` goes by.
UNNAMED = ""
LEAP_SECONDS = 180 * DAY

# A case, its event, its `seq` and its producer. Without a case it only moves the clock.
Sent = tuple[str | None, Event, int | None, str]


class Stamped(Event):
    """An event that came without a time, and has that of its arrival."""

    __slots__ = ()


class Message(msgspec.Struct, gc=False):
    """Other keys are attributes, and are ignored unless the plan reads them."""

    case: str | int | None = None
    node: str | int | None = None
    activity: str | int | None = None
    seq: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None = None
    time: Any = None


_decode = msgspec.json.Decoder(Message, strict=False).decode


class EventReader:
    """Reads one batch of events, in order. Its methods raise ValueError for a bad one.

    An event without a time gets that of its `arrival`, if that is given. One mistyped year would
    fire every timer for good, so an event may not leap far past both today and the `latest` one,
    unless `may_leap`. A bare time is taken to be meant.
    """

    def __init__(
        self, needs: Needs, arrival: float | None, latest: float | None, may_leap: bool
    ) -> None:
        self._needs, self._arrival, self._latest, self._now = needs, arrival, latest, time.time()
        self._may_leap = may_leap or not needs.dated or needs.reading is None
        self._time = _time_for_order if needs.reading is None else needs.time

    def read(self, raw: bytes | msgspec.Raw, decode: Callable[[Any], Message] = _decode) -> Sent:
        """From a JSON object. `decode` may be stricter, and may read a `producer`."""
        if len(raw) > limits.LINE_BYTES:
            raise ValueError(f"it is longer than the limit of {limits.LINE_BYTES:,} bytes")
        message, needs = decode(raw), self._needs
        producer = getattr(message, "producer", None)
        moment = None if message.time is None else self._time(message.time)
        if message.case is None:
            if message.node is not None or message.activity is not None or message.time is None:
                raise ValueError("it needs a 'case', or else only a 'time' to move the clock")
            case, event = None, Event("", moment)
        else:
            case, node = _case_and_node(message)
            attributes = needs.attributes_of(msgspec.json.decode(raw)) if needs.attributes else {}
            if moment is None and self._arrival is not None:
                event = Stamped(node, self._arrival, attributes)
            else:
                event = Event(node, moment, attributes)
        if event.time is not None and (self._latest is None or event.time > self._latest):
            if case is not None and self._leaps(event.time):
                days = f"{LEAP_SECONDS / DAY:.0f} days"
                raise ValueError(f"its time is over {days} after today and every other event")
            self._latest = event.time
        return case, event, message.seq, UNNAMED if producer is None else str(producer)

    def read_mapping(self, event: object) -> Sent:
        if not isinstance(event, Mapping):
            raise ValueError(f"expected a dict, got {type(event).__name__}")
        keys = (*Message.__struct_fields__, *self._needs.attributes)
        return self.read(
            msgspec.json.encode({k: event[k] for k in keys if k in event}, enc_hook=_plain)
        )

    def _leaps(self, moment: float) -> bool:
        if self._may_leap:
            return False
        if self._latest is None:
            # A whole stream may lie in the future, as a simulation's does.
            if moment > self._now + LEAP_SECONDS:
                warn("the first event lies far in the future, and has set the clock to that time")
            return False
        return moment > max(self._latest, self._now) + LEAP_SECONDS


def fault_of(error: Exception) -> str:
    """Why an event could not be read."""
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    return "it is not UTF-8" if isinstance(error, UnicodeError) else str(error)


def _time_for_order(given: object) -> float | None:
    """For a plan that reads no times: ISO 8601 or a number, and anything else is ignored."""
    if isinstance(given, str):
        given = iso_seconds(given)
    if not isinstance(given, int | float) or isinstance(given, bool):
        return None
    return float(given) if abs(given) < 1e150 else None


def _case_and_node(message: Message) -> tuple[str, str]:
    node = message.activity if message.node is None else message.node
    if node is None or (message.activity is not None and message.activity != node):
        raise ValueError("it needs one of 'node' and 'activity'")
    case, node = str(message.case).strip(), str(node).strip()
    if not case or not node or "\0" in case:
        raise ValueError("its case or node is not a name")
    return case, node


def _plain(value: Any) -> Any:
    """A NumPy number as Python's, and anything else, such as a pandas time, as its text."""
    is_number = hasattr(value, "dtype") and value.dtype.kind in "biuf"
    return value.item() if is_number else str(value)
