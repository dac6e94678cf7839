"""Topological order, and the cycle that prevents one."""

import numpy as np

from betimes.base.arrays import Ints, offsets_of
from betimes.base.kernels import kernel


def by_tail(size: int, tails: Ints) -> tuple[Ints, Ints | slice]:
    """Offsets of each node's edges, and the index that puts the edges in that order."""
    offsets = offsets_of(np.bincount(tails, minlength=size))
    if (tails[1:] >= tails[:-1]).all():
        return offsets, slice(None)
    order = np.empty(len(tails), np.int32)
    _deal(tails, offsets[:-1].copy(), order)
    return offsets, order


def topological_order(size: int, tails: Ints, heads: Ints, first: int = 0) -> Ints:
    """Nodes in an order that every edge follows. It is short of `size` if there is a cycle.

    The order begins with `first` if no edge enters it.
    """
    offsets, index = by_tail(size, tails)
    waiting = np.bincount(heads, minlength=size).astype(np.int32)
    sources = np.flatnonzero(waiting == 0)
    order = np.empty(size, np.int32)
    order[: len(sources)] = sources[np.argsort(sources != first, kind="stable")]
    return order[: _release(offsets, heads[index], waiting, order, len(sources))]


def find_cycle(size: int, tails: Ints, heads: Ints) -> list[int]:
    """A closed walk in a graph that has one."""
    stuck = np.ones(size, bool)
    stuck[topological_order(size, tails, heads)] = False
    inside = stuck[tails] & stuck[heads]
    before = dict(zip(heads[inside].tolist(), tails[inside].tolist(), strict=True))
    node, position = next(iter(before)), dict[int, int]()
    while node not in position:
        position[node] = len(position)
        node = before[node]
    return [node, *reversed(list(position)[position[node] :])]


@kernel
def _deal(tails: Ints, slot: Ints, order: Ints) -> None:
    for edge in range(len(tails)):
        order[slot[tails[edge]]] = edge
        slot[tails[edge]] += 1


@kernel
def _release(offsets: Ints, heads: Ints, waiting: Ints, order: Ints, count: int) -> int:
    done = 0
    while done < count:
        node = order[done]
        done += 1
        for edge in range(offsets[node], offsets[node + 1]):
            head = heads[edge]
            waiting[head] -= 1
            if waiting[head] == 0:
                order[count] = head
                count += 1
    return count
