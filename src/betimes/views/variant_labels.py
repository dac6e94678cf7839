"""Short labels for paths that tell them apart."""

from collections.abc import Sequence
from itertools import count, groupby

WHOLE_UP_TO = 100


def variant_labels(paths: Sequence[list[str]]) -> list[str]:
    """A long path keeps its ends and each step at which it parts from another. The steps between
    are counted, so different paths never share a label.
    """
    return [_label(path, paths) for path in paths]


def _label(path: list[str], paths: Sequence[list[str]]) -> str:
    if len(whole := " → ".join(path)) <= WHOLE_UP_TO:
        return whole
    kept = {0, len(path) - 1, *(_parting(path, other) for other in paths if other != path)}
    parts: list[str] = []
    for is_kept, run in groupby(range(len(path)), kept.__contains__):
        steps = [path[step] for step in run]
        parts += steps if is_kept or len(steps) == 1 else [f"({len(steps):,} more)"]
    return " → ".join(parts)


def _parting(path: list[str], other: list[str]) -> int:
    """The first step at which two different paths differ, or one of them has ended."""
    return next(step for step in count() if path[step : step + 1] != other[step : step + 1])
