"""Find an event's parts in an object that another system has shaped, such as a webhook's."""

from collections.abc import Iterator, Mapping
from typing import Any


class Payload:
    """A key inside an object is named `outer.inner`, as in a log of JSON lines."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        self._cells = dict(_cells(record, ""))

    def find(self, *names: str | None) -> Any:
        """The value of the first name that is there, or None.

        A name may leave out the objects round it. The outermost key of that name then counts, and
        if two are as far out and differ, that raises ValueError.
        """
        for name in filter(None, names):
            if name in self._cells:
                return self._cells[name]
            if keys := [key for key in self._cells if key.endswith(f".{name}")]:
                first, *others = sorted(keys, key=lambda key: key.count("."))
                for key in others:
                    if (
                        key.count(".") == first.count(".")
                        and self._cells[key] != self._cells[first]
                    ):
                        raise ValueError(f"its {name!r} may be {first[:80]!r} or {key[:80]!r}")
                return self._cells[first]
        return None


def _cells(record: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
