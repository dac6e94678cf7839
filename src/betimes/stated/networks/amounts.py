"""Read the numbers that a problem or a drift file gives for nodes, and for pairs of nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import BetimesError
from betimes.files.documents import number, numbers, shaped
from betimes.stated.networks.network import Places

ROUNDING = 0.001 + 1e-12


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


def divisor(total: Any) -> Any:
    """What normalises probabilities with this sum.

    Sums that are 1 to the last digits stay as they are, so that saving changes nothing.
    """
    return np.where(abs(total - 1) > 1e-13, total, 1.0)


def is_percentage(value: object) -> bool:
    return isinstance(value, str) and value.strip().endswith("%")


def by_pair(
    rows: Any, tails: Ints, heads: Ints, base: Floats, network: Places, place: str, least: float
) -> Floats:
    """An amount for each pair of `tails` and `heads`, from rows of `[from, to, amount]`.

    A percentage is of that pair's `base`. A row applies to each parallel edge between its nodes.
    """
    relative = [
        isinstance(row, list | tuple) and bool(row) and is_percentage(row[-1]) for row in rows
    ]
    bare = [
        [*row[:-1], row[-1].strip()[:-1]] if is_relative else row
        for row, is_relative in zip(rows, relative, strict=True)
    ]
    from_nodes, to_nodes, amounts = read_pairs(bare, network, place, least)
    wanted, keys = network.key(from_nodes, to_nodes), network.key(tails, heads)
    order = np.argsort(wanted, kind="stable")
    repeated = np.zeros(len(wanted), bool)
    repeated[order[1:]] = np.diff(wanted[order]) == 0
    for faulty, cause in (
        (~np.isin(wanted, keys), "is not in the problem"),
        (repeated, "is given twice"),
    ):
        if faulty.any():
            entry = int(faulty.argmax())
            pair = network.spell([from_nodes[entry], to_nodes[entry]])
            raise BetimesError(f"{place}, entry {entry + 1}: {pair} {cause}")
    result, named = np.zeros(len(keys)), np.isin(keys, wanted)
    entries = order[np.searchsorted(wanted[order], keys[named])]
    scale = np.where(np.array(relative, bool)[entries], base[named] / 100, 1.0)
    result[named] = amounts[entries] * scale
    return result
