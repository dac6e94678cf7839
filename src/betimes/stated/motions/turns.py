"""The three ways in which a user can say how cases move, each with its checks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from betimes.base.arrays import Floats, Ints, offsets_of, totals
from betimes.base.errors import BetimesError
from betimes.base.paths import Paths
from betimes.base.topological import find_cycle, topological_order
from betimes.files.documents import keyed, number, numbers, shaped
from betimes.stated.networks.network import Places, spelt_edges

ROUNDING = 0.001 + 1e-12


@dataclass(frozen=True, eq=False)
class Routes:
    """Distinct paths. `listed` says which of them each route in the user's list is."""

    paths: Paths
    probability: Floats
    listed: Ints

    @property
    def repeats(self) -> Ints:
        return np.bincount(self.listed)

    def moved(self, probability: Floats) -> "Routes":
        return replace(self, probability=probability)

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        # Repeats stay, so that a drift file with one number for each route fits a saved plan too.
        paths = self.paths.spelt(names)
        shares = (self.probability / self.repeats).tolist()
        return {
            "routes": [{"path": paths[i], "probability": shares[i]} for i in self.listed.tolist()]
        }


@dataclass(frozen=True, eq=False)
class Turns:
    """Distinct pairs of nodes, each listed `repeats` times by the user.

    At each of `ends`, cases stop with what the turns leave over.
    """

    source: int
    tails: Ints
    heads: Ints
    probability: Floats
    ends: Ints
    repeats: Ints

    def moved(self, probability: Floats) -> "Turns":
        return replace(self, probability=probability)

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        left = np.maximum(1 - totals(self.tails, self.probability, len(names)), 0)
        listed = np.repeat(np.arange(len(self.tails)), self.repeats)
        shares = (self.probability / self.repeats)[listed]
        return {
            "source": names[self.source],
            "turns": spelt_edges(names, self.tails[listed], self.heads[listed], shares),
            "ends": {names[v]: float(left[v]) for v in np.intersect1d(self.ends, self.tails)},
        }


@dataclass(frozen=True, eq=False)
class Demand:
    """`shares` has an entry for each node. Only their ratios matter.

    The `destinations` include those with a share of 0, since drift may give them some.
    """

    source: int
    shares: Floats
    dispersion: float
    destinations: Ints

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {
            "source": names[self.source],
            "dispersion": self.dispersion,
            "destinations": {names[v]: float(self.shares[v]) for v in self.destinations},
        }


def read_routes(value: object, network: Places) -> Routes:
    rows = shaped(value, list[Any], "routes")
    if not rows:
        raise BetimesError("routes: there are none")
    paths = []
    for i, row in enumerate(rows, 1):
        if type(row) is not dict or len(row) != 2 or type(row.get("path")) is not list:
            row = keyed(row, f"routes, entry {i}", ["path", "probability"])
            row["path"] = shaped(row["path"], list[Any], f"routes, entry {i}, path")
        elif "probability" not in row:
            keyed(row, f"routes, entry {i}", ["path", "probability"])
        if not row["path"]:
            raise BetimesError(f"routes, entry {i}: the path is empty")
        paths.append(row["path"])
    try:
        nodes = network.find_all([node for path in paths for node in path], "routes")
    except BetimesError:
        for i, path in enumerate(paths, 1):
            network.find_all(path, f"routes, entry {i}")
        raise
    listed = Paths(offsets_of(np.array([len(path) for path in paths])), nodes)
    network.check_routes(listed)
    shares = numbers(
        [row["probability"] for row in rows], lambda i: f"routes, entry {i + 1}, probability"
    )
    total = float(shares.sum())
    if abs(total - 1) > ROUNDING:
        raise BetimesError(f"routes: the probabilities sum to {total:.10g}, not 1")
    distinct, index = listed.distinct()
    return Routes(distinct, totals(index, shares, len(distinct)) / _divisor(total), index)


def read_turns(source: object, value: object, ends: Any, network: Places) -> Turns:
    size, start = len(network.names), network.find(source, "source")
    tails, heads, shares = read_pairs(value, network, "turns")
    off = np.flatnonzero(~network.has_edges(tails, heads))
    if len(off):
        pair = network.spell([tails[off[0]], heads[off[0]]])
        raise BetimesError(f"turns, entry {off[0] + 1}: there is no edge {pair}")
    if len(topological_order(size, tails, heads)) < size:
        cycle = network.spell(find_cycle(size, tails, heads))
        raise BetimesError(f"turns: they form a cycle, {cycle}")
    total = totals(tails, shares, size)
    ends = {} if ends is None else ends
    stops = by_node(ends, network, "ends")
    stated = (np.bincount(tails, minlength=size) > 0) | (stops > 0)
    total += stops
    wrong = np.flatnonzero(stated & (abs(total - 1) > ROUNDING))
    if len(wrong):
        node = wrong[0]
        fault = f"the probabilities at {network.names[node]!r} sum to {total[node]:.10g}, not 1"
        uses = np.bincount(heads[tails == node], minlength=1)
        if total[node] < 1:
            fault += "; cases that stop there belong under 'ends'"
        elif uses.max() > 1:
            times = "twice" if uses.max() == 2 else f"{uses.max()} times"
            fault += f"; the turn {network.spell([node, int(uses.argmax())])} is listed {times}"
        raise BetimesError(f"turns: {fault}")
    shares = shares / _divisor(total)[tails]
    return merged_turns(network, start, tails, heads, shares, network.find_all(list(ends), "ends"))


def merged_turns(
    network: Places, source: int, tails: Ints, heads: Ints, probability: Floats, ends: Ints
) -> Turns:
    """A pair that is given twice, or has parallel edges, gets the sum of its probabilities."""
    keys, index = np.unique(network.key(tails, heads), return_inverse=True)
    tails, heads = np.array(np.divmod(keys, len(network.names)), np.int32)
    return Turns(
        source, tails, heads, totals(index, probability, len(keys)), ends, np.bincount(index)
    )


def read_demand(source: object, shares: Any, dispersion: object, network: Places) -> Demand:
    spread = number(dispersion, "dispersion")
    demand = demand_from(network.find(source, "source"), shares, spread, network)
    if not demand.shares.any():
        raise BetimesError("destinations: none has a share above 0")
    return demand


def demand_from(source: int, shares: Any, dispersion: float, network: Places) -> Demand:
    amounts = by_node(shares, network, "destinations")
    return Demand(
        source, amounts, dispersion, np.sort(network.find_all(list(shares), "destinations"))
    )


def read_pairs(
    value: object, network: Places, place: str, least: float = 0.0
) -> tuple[Ints, Ints, Floats]:
    """A list of `[from, to, number]`."""
    rows = shaped(value, list[tuple[Any, Any, Any]], place)
    tails, heads = (network.find_all([row[side] for row in rows], place) for side in (0, 1))
    amounts = numbers(
        [row[2] for row in rows], lambda i: f"{place}, {rows[i][0]} → {rows[i][1]}", least
    )
    return tails, heads, amounts


def by_node(value: object, network: Places, place: str, most: float = 1e150) -> Floats:
    """A table of `{node: number}` as an array, with 0 for the other nodes."""
    if not isinstance(value, Mapping):
        raise BetimesError(f"{place}: expected a table of nodes and numbers")
    nodes = network.find_all(list(value), place)
    if len(set(nodes.tolist())) < len(nodes):
        raise BetimesError(
            f"{place}: {network.names[np.bincount(nodes).argmax()]!r} is given twice"
        )
    amounts = np.zeros(len(network.names))
    amounts[nodes] = [number(x, f"{place}, {node}", most=most) for node, x in value.items()]
    return amounts


def _divisor(total: Any) -> Any:
    """Sums that are 1 to the last digits stay as they are, so that saving changes nothing."""
    return np.where(abs(total - 1) > 1e-13, total, 1.0)
