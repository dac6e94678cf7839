"""Turns from several sources, each with its own. They compile to a copy of the nodes for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of, owners
from betimes.base.errors import BetimesError, error_context
from betimes.files import limits
from betimes.files.documents import keyed
from betimes.stated.models.node_graph import node_graph
from betimes.stated.models.simplex import Simplex
from betimes.stated.models.time_expansion import ExpandedNetwork, ExpandedNodes
from betimes.stated.motions.turns import NodeMotion, Turns, read_turns
from betimes.stated.networks.amounts import by_node, by_pair, divisor
from betimes.stated.networks.network import Places

if TYPE_CHECKING:
    from betimes.stated.models.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Origins(NodeMotion):
    """The turns of each source, and the share of all cases that start there.

    `tails` and `heads` have all the turns end to end. `probability` has them too, and
    then the shares.
    """

    has_many_sources = True

    each: tuple[Turns, ...]
    shares: Floats

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of(np.array([len(one.tails) for one in self.each]))

    @cached_property
    def owner(self) -> Ints:
        """For each turn, the number of its source."""
        return owners(self.offsets)

    @cached_property
    def sources(self) -> Ints:
        return np.array([one.source for one in self.each], np.int32)

    @cached_property
    def tails(self) -> Ints:
        return np.concatenate([one.tails for one in self.each])

    @cached_property
    def heads(self) -> Ints:
        return np.concatenate([one.heads for one in self.each])

    def times_listed(self) -> Ints:
        """The shares of the sources come after the turns, and move only with the trips."""
        return np.concatenate([one.repeats for one in self.each])

    @cached_property
    def probability(self) -> Floats:  # type: ignore[override]
        return np.concatenate([*(one.probability for one in self.each), self.shares])

    def moved(self, probability: Floats) -> "Origins":
        *parts, shares = np.split(probability, self.offsets[1:])
        return Origins(tuple(map(Turns.moved, self.each, parts)), shares)

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        each = {names[one.source]: one.to_dict(names) for one in self.each}
        return {
            "sources": dict(zip(each, self.shares.tolist(), strict=True)),
            "turns": {source: one["turns"] for source, one in each.items()},
            "ends": {source: one["ends"] for source, one in each.items()},
        }

    def final_nodes(self, network: Places) -> list[int]:
        return sorted({node for one in self.each for node in one.final_nodes(network)})

    def expanded(self, network: Places, timetable: "Timetable | None") -> ExpandedNetwork:
        size, count, none = len(network.names), len(self.each), np.int32(-1)
        root, first = count * size, np.arange(count, dtype=np.int32) * size
        tails = np.r_[first[self.owner] + self.tails, np.full(count, root, np.int32)]
        heads = np.r_[first[self.owner] + self.heads, first + self.sources]
        graph = node_graph(root + 1, tails, heads, root)
        graph.node[0] = -1
        nodes = np.append(np.tile(np.arange(size, dtype=np.int32), count), none)
        plain = ExpandedNetwork(
            graph, ExpandedNodes(nodes, np.append(self.sources.repeat(size), none))
        )
        if timetable is None:
            return plain
        from betimes.stated.models.clock import TimeExpansion

        return TimeExpansion(plain, self.probability, timetable, None).expanded()

    def simplex(self, network: Places) -> Simplex:
        """Each source has a group for each node, and the last group is of the sources' shares."""
        size, count = len(network.names), len(self.each)
        group = np.r_[self.owner * size + self.tails, np.full(count, count * size)]
        ends = np.concatenate([i * size + one.ends for i, one in enumerate(self.each)])
        may_end = np.bincount(group) == 0
        may_end[ends] = True
        return Simplex(group, may_end)

    def read_drift(self, rows: Any, network: Places, place: str, least: float) -> Floats:
        today = self.probability[: len(self.tails)]
        return by_pair(rows, self.tails, self.heads, today, network, place, least)

    def parameter_name(self, index: int, network: Places) -> str:
        if index >= len(self.tails):
            return f"the share from {network.names[self.sources[index - len(self.tails)]]}"
        turn = network.spell([self.tails[index], self.heads[index]])
        return f"the turn {turn} for cases from {network.names[self.sources[self.owner[index]]]}"


def read_origins(keys: Mapping[str, Any], network: Places, folder: Path) -> Origins:
    sources, turns, ends = keys["sources"], keys["turns"], keys.get("ends")
    if not (isinstance(sources, Mapping) and isinstance(turns, Mapping)):
        raise BetimesError(
            "with 'sources', turns are for each source: give sources = {node: share} and "
            "turns = {node: [[from, to, probability], …]}"
        )
    shares = by_node(sources, network, "sources")
    if not shares.any():
        raise BetimesError("sources: none has a share above 0")
    nodes = network.find_all(list(sources), "sources").tolist()
    check_sources(nodes, network)
    own_turns = keyed(turns, "turns", list(sources))
    own_ends = keyed({} if ends is None else ends, "ends", [], list(sources))
    each = []
    for source in sources:
        with error_context(f"the source {source!r}"):
            own = {"source": source, "turns": own_turns[source], "ends": own_ends.get(source)}
            each.append(read_turns(own, network, folder))
    total = float(shares.sum())
    return Origins(tuple(each), shares[nodes] / divisor(total))


def check_sources(sources: list[int], network: Places) -> None:
    if not sources:
        raise BetimesError("sources: there are none")
    if len(set(sources)) < len(sources):
        twice = network.names[np.bincount(sources).argmax()]
        raise BetimesError(f"sources: {twice!r} is given twice")
    if (states := len(sources) * len(network.names)) > limits.ORIGIN_STATES:
        raise BetimesError(
            f"sources: {len(sources):,} of them on {len(network.names):,} nodes could need "
            f"{states:,} states, past the limit of {limits.ORIGIN_STATES:,}; list fewer"
        )
