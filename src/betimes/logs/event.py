"""One event of a case, as a policy sees it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple


class Event(NamedTuple):
    """An activity or node, its time in seconds if that is known, and its attributes as text."""

    activity: str
    time: float | None = None
    attributes: Mapping[str, str] = MappingProxyType({})
