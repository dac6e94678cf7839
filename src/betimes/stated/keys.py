"""The keys of a problem, with the types that Python may give them."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

from betimes.policies.costs import CostLike

Node = str | int
Rows = Iterable[Iterable[Any]]


class ProblemKeys(TypedDict, total=False):
    """`Problem` says what each means."""

    goal: Node | list[str]
    goals: Literal["all"] | list[Any] | tuple[Any, ...]
    reward: float
    cost: CostLike
    edges: Any  # Graphs and frames are of libraries that need not be installed.
    sensors: Mapping[Any, float]
    false_reports: Rows
    zones: Iterable[Node]
    coordinates: Mapping[Any, Any]
    version: int
    routes: Iterable[Mapping[str, Any]]
    turns: Rows | Mapping[Any, Rows]
    destinations: Mapping[Any, Any]
    pooling: Mapping[str, Any]
    source: Node
    ends: Mapping[Any, Any]
    dispersion: float
    activities: Iterable[str]
    leads: Mapping[str, float]
    sources: Literal["all"] | list[Any] | tuple[Any, ...] | Mapping[Any, float]
    schedule: Mapping[str, Any]
    streets: Mapping[Any, str]
