"""Named nodes, weighted edges and the shortest ways through them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, owners
from betimes.base.errors import BetimesError, suggestion
from betimes.base.kernels import kernel
from betimes.base.paths import Paths
from betimes.base.topological import by_tail, topological_order
from betimes.files.documents import name


@dataclass(frozen=True, eq=False)
class Places:
    """Named nodes with weighted edges, whose shortest paths give each node its lead."""

    noun: ClassVar[str]

    names: tuple[str, ...]
    tails: Ints
    heads: Ints
    weights: Floats
    zones: tuple[int, ...] = ()
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    streets: dict[str, str] = field(default_factory=dict)

    @cached_property
    def index(self) -> dict[str, int]:
        return {node: i for i, node in enumerate(self.names)}

    def spoken(self, node: str) -> str:
        """A name as it reads in a sentence."""
        raise NotImplementedError

    def weight_name(self, index: int) -> str:
        raise NotImplementedError

    def check_routes(self, routes: Paths) -> None:
        """Refuse a route that no case could take."""

    def to_dict(self, goals: tuple[int, ...]) -> dict[str, Any]:
        """The keys of a problem file that state these places."""
        raise NotImplementedError

    def find(self, node: object, place: str) -> int:
        text = name(node, place)
        if text not in self.index:
            hint = suggestion(text, self.names)
            raise BetimesError(f"{place}: unknown {self.noun} {text!r}; {hint}")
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

    def flat_positions(self) -> Floats:
        """Each node's x and y on one scale, or NaN. Some node must have coordinates."""
        at = np.array([self.coordinates.get(node, (np.nan, np.nan)) for node in self.names])
        extent, latitude = np.nanmax(at, axis=0) - np.nanmin(at, axis=0), np.nanmean(at[:, 1])
        may_be_degrees = (np.nanmax(abs(at), axis=0) <= (180, 90)).all()
        if may_be_degrees and (extent < 3).all() and abs(latitude) > 10:
            at[:, 0] *= np.cos(np.radians(latitude))
        return at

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
        weights = self.passable(goals, self.weights if weights is None else weights)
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
        length = self.passable(goals, weights) + leads[self.heads]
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

    def passable(self, goals: tuple[int, ...], weights: Floats) -> Floats:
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


@dataclass(frozen=True, eq=False)
class Network(Places):
    """A directed graph that may have cycles and parallel edges."""

    noun: ClassVar[str] = "node"

    def spoken(self, node: str) -> str:
        # A name that is a bare number would read as a time or an amount.
        text = f"node {node}" if node.isdigit() else node
        return f"{text} ({self.streets[node]})" if node in self.streets else text

    def weight_name(self, index: int) -> str:
        return f"the edge {self.spell([self.tails[index], self.heads[index]])}"

    def check_routes(self, routes: Paths) -> None:
        route = owners(routes.offsets)
        tails, heads = routes.nodes[:-1], routes.nodes[1:]
        off = np.flatnonzero((route[:-1] == route[1:]) & ~self.has_edges(tails, heads))
        if len(off):
            pair = self.spell([tails[off[0]], heads[off[0]]])
            raise BetimesError(f"routes, entry {route[off[0]] + 1}: there is no edge {pair}")
        visits = np.sort(self.key(route, routes.nodes))
        again = visits[1:][visits[1:] == visits[:-1]]
        if len(again):
            entry, node = divmod(int(again[0]), len(self.names))
            raise BetimesError(
                f"routes, entry {entry + 1}: it has a cycle, through {self.names[node]!r}"
            )

    def to_dict(self, goals: tuple[int, ...]) -> dict[str, Any]:
        names = self.names
        # A node without edges is kept by a loop, which changes no lead.
        alone = np.flatnonzero(~self.marks(np.r_[self.tails, self.heads]))
        loops = [[names[v], names[v], 0.0] for v in alone]
        edges = spelt_edges(names, self.tails, self.heads, self.weights) + loops
        return {"edges": edges} | ({"streets": dict(self.streets)} if self.streets else {})


def spelt_edges(names: tuple[str, ...], tails: Ints, heads: Ints, amounts: Floats) -> list[Any]:
    rows = zip(tails.tolist(), heads.tolist(), amounts.tolist(), strict=True)
    return [[names[tail], names[head], amount] for tail, head, amount in rows]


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
