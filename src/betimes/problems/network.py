"""Named nodes, weighted edges and the shortest ways through them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from betimes.arrays import Floats, Ints, Mask
from betimes.errors import BetimesError, suggestion
from betimes.files.documents import name
from betimes.kernels import kernel
from betimes.ordering import by_tail, topological_order


@dataclass(frozen=True, eq=False)
class Network:
    """A directed graph that may have cycles and parallel edges.

    No way passes through a zone. A log has no network: there `is_log` is set, and each activity
    has one edge, to the goal, that is as long as its lead.
    """

    names: tuple[str, ...]
    tails: Ints
    heads: Ints
    weights: Floats
    zones: tuple[int, ...] = ()
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    is_log: bool = False

    @cached_property
    def index(self) -> dict[str, int]:
        return {node: i for i, node in enumerate(self.names)}

    def find(self, node: object, place: str) -> int:
        text = name(node, place)
        if text not in self.index:
            noun = "activity" if self.is_log else "node"
            raise BetimesError(f"{place}: unknown {noun} {text!r}; {suggestion(text, self.names)}")
        return self.index[text]

    def find_all(self, nodes: list[Any], place: str) -> Ints:
        index = self.index
        found = [index.get(node, -1) if type(node) is str else -1 for node in nodes]
        if -1 in found:
            found = [self.find(node, place) for node in nodes]
        return np.array(found, np.int32)

    def numbers(self, names: Iterable[str]) -> Ints:
        """The number of each name, or -1 for one that is not here."""
        return np.array([self.index.get(node, -1) for node in names], np.int64)

    def open_leads(self, leads: Floats) -> dict[str, float]:
        """By name, the leads at which committing is possible."""
        pairs = zip(self.names, leads.tolist(), strict=True)
        return {node: lead for node, lead in pairs if 0 < lead < np.inf}

    def key(self, tails: Ints, heads: Ints) -> Ints:
        """One number for each pair of nodes."""
        return tails.astype(np.int64) * len(self.names) + heads

    def has_edges(self, tails: Ints, heads: Ints) -> Mask:
        keys, wanted = self._keys, self.key(tails, heads)
        return np.asarray(keys[np.searchsorted(keys, wanted)] == wanted)

    def spell(self, nodes: Iterable[int]) -> str:
        """A walk as text, with the middle of a long one left out."""
        names = [self.names[node] for node in nodes]
        return " → ".join(names if len(names) <= 9 else [*names[:3], "…", *names[-5:]])

    def marks(self, nodes: Iterable[int]) -> Mask:
        mask = np.zeros(len(self.names), bool)
        mask[list(nodes)] = True
        return mask

    def leads(self, goals: tuple[int, ...], weights: Floats | None = None) -> Floats:
        """The length of the shortest way from each node to a goal."""
        weights = self._passable(goals, self.weights if weights is None else weights)
        if self._sweep is None:
            return _dijkstra(len(self.names), self.heads, self.tails, weights, goals)
        leads = np.where(self.marks(goals), 0.0, np.inf)
        _relax(self._sweep, self.tails, self.heads, weights, leads)
        return leads

    def distances(self, source: int) -> Floats:
        """The length of the shortest way from `source` to each node."""
        weights = np.where(self.leaves_zone(source), np.inf, self.weights)
        return _dijkstra(len(self.names), self.tails, self.heads, weights, (source,))

    def leaves_zone(self, source: int) -> Mask:
        """The edges that leave a zone other than the source."""
        return np.asarray(self.marks(self.zones)[self.tails] & (self.tails != source))

    def exits(self, goals: tuple[int, ...], weights: Floats, leads: Floats) -> Ints:
        """The first edge of a shortest way from each node, or -1. These edges form no cycle."""
        length = self._passable(goals, weights) + leads[self.heads]
        tight = np.flatnonzero((length <= leads[self.tails]) & (length < np.inf))
        offsets, order = by_tail(len(self.names), self.heads[tight])
        exits = np.full(len(self.names), -1, np.int64)
        queue = np.zeros(len(self.names), np.int64)
        queue[: len(goals)] = goals
        _search(offsets, tight[order], self.tails, self.marks(goals), queue, len(goals), exits)
        return exits

    def loads(self, exits: Ints, amounts: Floats) -> Floats:
        """What passes along each edge when every node sends its amount by the exits."""
        senders = np.flatnonzero(exits >= 0)
        order = topological_order(len(self.names), senders, self.heads[exits[senders]])
        loads = np.zeros(len(self.tails))
        _send(order, exits, self.heads, amounts.copy(), loads)
        return loads

    def _passable(self, goals: tuple[int, ...], weights: Floats) -> Floats:
        if not self.zones:
            return weights
        return np.where(self.marks(set(self.zones) - set(goals))[self.heads], np.inf, weights)

    @cached_property
    def _keys(self) -> Ints:
        return np.append(np.sort(self.key(self.tails, self.heads)), len(self.names) ** 2)

    @cached_property
    def _sweep(self) -> Ints | None:
        """An order of the edges in which one pass finds all leads, if there is no cycle.

        It spares small problems the import of SciPy, which takes longer than all the rest.
        """
        order = topological_order(len(self.names), self.tails, self.heads)
        if len(order) < len(self.names):
            return None
        return np.argsort(-np.argsort(order)[self.tails], kind="stable")


def _dijkstra(
    size: int, tails: Ints, heads: Ints, weights: Floats, sources: tuple[int, ...]
) -> Floats:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    # Built from its three arrays, the matrix keeps parallel edges apart and zeros explicit.
    offsets, order = by_tail(size, tails)
    arrays: Any = (weights[order], heads[order].astype(np.int32), offsets.astype(np.int32))
    return np.asarray(dijkstra(csr_array(arrays, (size, size)), indices=sources, min_only=True))


@kernel
def _relax(sweep: Ints, tails: Ints, heads: Ints, weights: Floats, leads: Floats) -> None:
    for edge in sweep:
        length = weights[edge] + leads[heads[edge]]
        if length < leads[tails[edge]]:
            leads[tails[edge]] = length


@kernel
def _search(
    offsets: Ints, edges: Ints, tails: Ints, found: Mask, queue: Ints, count: int, exits: Ints
) -> None:
    done = 0
    while done < count:
        for slot in range(offsets[queue[done]], offsets[queue[done] + 1]):
            node = tails[edges[slot]]
            if not found[node]:
                found[node] = True
                exits[node] = edges[slot]
                queue[count] = node
                count += 1
        done += 1


@kernel
def _send(order: Ints, exits: Ints, heads: Ints, amounts: Floats, loads: Floats) -> None:
    for node in order:
        if exits[node] >= 0:
            loads[exits[node]] = amounts[node]
            amounts[heads[exits[node]]] += amounts[node]
