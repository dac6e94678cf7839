"""Many sequences of nodes in two flat arrays, and the tree of their histories."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from betimes.base.arrays import Ints, Mask, offsets_of, owners, spans
from betimes.base.kernels import kernel


@dataclass(frozen=True, eq=False)
class Histories:
    """The distinct beginnings of some paths, each after its parent.

    History 0 is the empty one, with node -1 and step 0. `at` is the history at each position of
    the paths, and `last` that of each whole path.
    """

    parent: Ints
    node: Ints
    step: Ints
    at: Ints
    last: Ints

    def __len__(self) -> int:
        return len(self.parent)


@dataclass(frozen=True, eq=False)
class Paths:
    """Path i is `nodes[offsets[i]:offsets[i + 1]]`. None is empty."""

    offsets: Ints
    nodes: Ints

    @classmethod
    def of(cls, paths: Iterable[Sequence[int]]) -> "Paths":
        rows = list(paths)
        sizes = np.array([len(row) for row in rows], np.int64)
        return cls(offsets_of(sizes), np.fromiter(chain.from_iterable(rows), np.int32))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def firsts(self) -> Ints:
        return self.nodes[self.offsets[:-1]]

    @property
    def lasts(self) -> Ints:
        return np.take(self.nodes, self.offsets[1:] - 1)

    def spelt(self, names: Sequence[str]) -> list[list[str]]:
        flat = np.array(names, object)[self.nodes].tolist()
        return [flat[start:end] for start, end in pairwise(self.offsets.tolist())]

    def take(self, index: Ints, sizes: Ints | None = None) -> "Paths":
        """The chosen paths, or the first `sizes` nodes of each."""
        sizes = self.sizes[index] if sizes is None else sizes
        return Paths(offsets_of(sizes), self.nodes[spans(self.offsets[index], sizes)])

    def chunks(self, nodes: int = 1_000_000) -> list[Ints]:
        """Runs of paths, each with about that many nodes, for work in bounded memory."""
        chunk = self.offsets[:-1] // nodes
        return np.split(np.arange(len(self)), np.flatnonzero(np.diff(chunk)) + 1)

    def renamed(self, codes: Ints) -> "Paths":
        return Paths(self.offsets, codes[self.nodes].astype(np.int32))

    def first_step(self, marked: Mask) -> Ints:
        """For each path the 1-based step of its first marked position, or 0."""
        hits = np.append(np.flatnonzero(marked), len(self.nodes))
        first = hits[np.searchsorted(hits, self.offsets[:-1])]
        return np.where(first < self.offsets[1:], first - self.offsets[:-1] + 1, 0)

    def first_visits(self, size: int) -> tuple[Ints, Ints, Ints]:
        """The path, node and 1-based step of each path's first visit to each of `size` nodes."""
        path = owners(self.offsets)
        first = np.unique(path.astype(np.int64) * size + self.nodes, return_index=True)[1]
        return path[first], self.nodes[first], first - self.offsets[path[first]] + 1

    def cut_at(self, goal: Mask) -> "Paths":
        """Each path up to its first goal."""
        step = self.first_step(goal[self.nodes])
        return self.take(np.arange(len(self)), np.where(step > 0, step, self.sizes))

    def distinct(self) -> tuple["Paths", Ints]:
        """The paths without repeats, in order of appearance, and where each path is among them."""
        seen: dict[bytes, int] = {}
        index = np.fromiter((seen.setdefault(key, len(seen)) for key in self._keys()), np.int64)
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(index), prepend=-1))
        return self.take(firsts), index

    def order(self) -> Ints:
        """The order of a dictionary."""
        keys = list(self._keys())
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)

    @cached_property
    def histories(self) -> Histories:
        parent, node, step = np.zeros((3, len(self.nodes) + 1), np.int32)
        parent[0] = node[0] = -1
        at = np.empty(len(self.nodes), np.int32)
        size = _grow(self.order(), self.offsets, self.nodes, parent, node, step, at)
        last = at[self.offsets[1:] - 1]
        return Histories(parent[:size].copy(), node[:size].copy(), step[:size].copy(), at, last)

    def unshared(self) -> Histories:
        """A history for each position, as if no two paths began alike."""
        at = np.arange(1, len(self.nodes) + 1)
        step = at - self.offsets[owners(self.offsets)]
        parent, node = np.append(-1, np.where(step > 1, at - 1, 0)), np.append(-1, self.nodes)
        return Histories(parent, node, np.append(0, step), at, self.offsets[1:])

    def _keys(self) -> Iterable[bytes]:
        width = 1 if self.nodes.max(initial=0) < 256 else 4
        data = self.nodes.astype(f">u{width}").tobytes()
        return (data[start:end] for start, end in pairwise((self.offsets * width).data))


@kernel
def _grow(
    order: Ints, offsets: Ints, nodes: Ints, parent: Ints, node: Ints, step: Ints, at: Ints
) -> int:
    """In sorted order, a path shares with the tree just what it shares with the one before."""
    size, before, shared = 1, 0, 0
    for path in order:
        start, length, above = offsets[path], offsets[path + 1] - offsets[path], 0
        for k in range(length):
            if k < shared and nodes[before + k] == nodes[start + k]:
                above = at[before + k]
            else:
                parent[size], node[size], step[size] = above, nodes[start + k], k + 1
                above, shared = size, 0
                size += 1
            at[start + k] = above
        before, shared = start, length
    return size
