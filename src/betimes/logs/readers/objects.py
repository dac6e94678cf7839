"""Know an object-centric log (OCEL) in each of its formats, in order to refuse it."""

import re
from collections.abc import Iterable

from betimes.base.errors import BetimesError

XML_SECTIONS = ("events", "objects", "event-types", "object-types")

_JSON = rb'\s*\{.*"(ocel:global-log|ocel:events|ocel:objects|objectTypes|eventTypes)"\s*:\s*[\[{]'
_SQLITE = rb"SQLite format.*(event_map_type|object_map_type|event_object)"


def object_centric() -> BetimesError:
    return BetimesError(
        "this is an object-centric (OCEL) log, whose events belong to several objects and not to "
        "one case; flatten it to one object type, with a row for each event and object of that "
        "type, as pm4py.ocel_flattening does"
    )


def refuse_object_file(head: bytes) -> None:
    if re.match(_JSON, head, re.DOTALL) or re.match(_SQLITE, head, re.DOTALL):
        raise object_centric()


def refuse_object_columns(names: Iterable[str]) -> None:
    """Such a column lists the objects of one type."""
    if any(name.lower().startswith(("ocel:type:", "ocel:omap")) for name in names):
        raise object_centric()
