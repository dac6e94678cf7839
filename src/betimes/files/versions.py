"""The version of each stored format. Every later betimes opens every earlier version."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from betimes.base.errors import BetimesError

Stored = TypeVar("Stored")


@dataclass(frozen=True)
class Format(Generic[Stored]):
    """A stored format and its migrations. `upgrades[n]` turns version n into version n + 1."""

    name: str
    upgrades: Mapping[int, Callable[[Stored], Stored]]

    @property
    def version(self) -> int:
        """The version that is written now."""
        return len(self.upgrades) + 1

    def upgraded(self, stored: Stored, version: object) -> Stored:
        """`stored` in today's form. What states no version is of the first."""
        first: Any = 1 if version is None else version
        known = list(range(1, self.version + 1))
        if first not in known:
            span = f"versions 1 to {self.version}" if self.upgrades else "version 1"
            raise BetimesError(
                f"version: this betimes reads {self.name} {span}, not {version!r}; "
                "a newer file needs a newer betimes"
            )
        for older in known[known.index(first) : -1]:
            stored = self.upgrades[older](stored)
        return stored
