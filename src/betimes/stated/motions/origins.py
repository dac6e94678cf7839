"""Motion from several sources at once: demand, or turns, for each of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of, owners
from betimes.base.errors import BetimesError, error_context, listed
from betimes.files import limits
from betimes.files.documents import keyed, name, number, shaped
from betimes.stated.motions.turns import Demand, Turns, by_node, demand_from, read_turns
from betimes.stated.networks.network import Places


@dataclass(frozen=True, eq=False)
class Trips:
    """The demand of each source. All their shares are on one scale.

    A source whose shares are all 0 stays, since drift may give it some.
    """

    each: tuple[Demand, ...]

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {
            "sources": [names[one.source] for one in self.each],
            "dispersion": self.each[0].dispersion,
            "destinations": {
                names[one.source]: one.to_dict(names)["destinations"] for one in self.each
            },
        }


@dataclass(frozen=True, eq=False)
class Origins:
    """The turns of each source, and the share of all cases that start there.

    `tails`, `heads` and `repeats` have all the turns end to end. `probability` has them too, and
    then the shares.
    """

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

    @cached_property
    def repeats(self) -> Ints:
        return np.concatenate([one.repeats for one in self.each])

    @cached_property
    def probability(self) -> Floats:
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


def read_trip_table(
    sources: object, table: Mapping[Any, Any], dispersion: object, network: Places
) -> Trips:
    """`table` has the trips by origin, and then by destination."""
    if not all(isinstance(row, Mapping) for row in table.values()):
        raise BetimesError(
            "destinations: with 'sources' they need origins too, as {origin: {destination: trips}}"
        )
    rows = {
        network.find(origin, "destinations"): row
        for origin, row in table.items()
        if row and (name(origin, "destinations") in network.index or any(row.values()))
    }
    if sources == "all":
        wanted = list(rows)
    elif isinstance(sources, str | Mapping):
        raise BetimesError('sources: give "all" or a list of nodes')
    else:
        wanted = network.find_all(shaped(sources, list[Any], "sources"), "sources").tolist()
    if lacking := [network.names[node] for node in wanted if node not in rows]:
        raise BetimesError(f"sources: the destinations have no trips from {listed(lacking)}")
    _check_count(wanted, network)
    each, spread = [], number(dispersion, "dispersion")
    for node in wanted:
        with error_context(f"the trips from {network.names[node]!r}"):
            each.append(demand_from(node, rows[node], spread, network))
    if not any(one.shares.any() for one in each):
        raise BetimesError("destinations: none has a share above 0")
    return Trips(tuple(each))


def read_origins(sources: object, turns: object, ends: object, network: Places) -> Origins:
    if not (isinstance(sources, Mapping) and isinstance(turns, Mapping)):
        raise BetimesError(
            "with 'sources', turns are for each source: give sources = {node: share} and "
            "turns = {node: [[from, to, probability], …]}"
        )
    shares = by_node(sources, network, "sources")
    if not shares.any():
        raise BetimesError("sources: none has a share above 0")
    nodes = network.find_all(list(sources), "sources").tolist()
    _check_count(nodes, network)
    own_turns = keyed(turns, "turns", list(sources))
    own_ends = keyed({} if ends is None else ends, "ends", [], list(sources))
    each = []
    for source in sources:
        with error_context(f"the source {source!r}"):
            each.append(read_turns(source, own_turns[source], own_ends.get(source), network))
    total = float(shares.sum())
    return Origins(tuple(each), shares[nodes] / (total if abs(total - 1) > 1e-13 else 1.0))


def _check_count(sources: list[int], network: Places) -> None:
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
