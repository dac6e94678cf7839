"""Search for the set of further sensors that is worth most.

Sensors can be worth more together than apart, so no greedy choice is safe. Every set is tried
where that is cheap. Otherwise a beam grows many sets at once, and the best of them then swap
sensors. The budget counts work and not time, so that every machine finds the same.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice
from typing import TypeVar

import numpy as np

from betimes.arrays import Floats, Ints
from betimes.chains.rounding import rounding
from betimes.designing.trials import Nodes, Trial, Trials
from betimes.files.progress import progress

BUDGET = 600_000_000
BEAM_SHARE = 0.6
WIDEST = 300
KEPT_PER_SWEEP = 50
_TICKS = 1000

Loss = TypeVar("Loss", float, Floats)


def place(trials: Trials, vacant: Ints, promise: Floats, count: int) -> tuple[Nodes, bool]:
    """The best `count` of the `vacant` nodes that are found, and whether no others can be better.

    `promise` is what a sighting at each node could gain if everything else were seen too.
    """
    if count >= len(vacant):
        return tuple(vacant.tolist()), True
    with progress("placing sensors", _TICKS) as reach:
        search = _Search(trials, vacant, promise, lambda share: reach(int(share * _TICKS)))
        singles = search.extend([()], 1 / (2 * count))
        if count == 1:
            return search.ranked(singles)[0], True
        # A sweep gets dearer with each sensor that it starts from.
        if math.comb(len(vacant), count - 1) * search.price * count / 2 <= BUDGET:
            return search.exhaust(count), True
        return search.swap(search.beam(singles, count), count), False


def in_order(trials: Trials, chosen: Nodes, promise: Floats) -> Nodes:
    """Each next sensor is the one of those chosen that then adds most."""
    search = _Search(trials, np.array(chosen), promise, lambda share: None)
    order: Nodes = ()
    while len(order) < len(chosen) - 1:
        best = search.ranked(search.extend([tuple(sorted(order))], 0.0))[0]
        order += tuple(node for node in best if node not in order)
    return order + tuple(node for node in chosen if node not in order)


def _varied(ranked: list[Nodes]) -> Iterator[Nodes]:
    """Pass over each set that one swap turns into a better one already taken."""
    taken: set[Nodes] = set()
    for nodes in ranked:
        parts = list(combinations(nodes, max(len(nodes) - 1, 1)))
        if taken.isdisjoint(parts):
            taken.update(parts)
            yield nodes


class _Search:
    """Sets are sorted tuples of nodes, and each that is kept has its loss."""

    def __init__(
        self, trials: Trials, vacant: Ints, promise: Floats, show: Callable[[float], None]
    ) -> None:
        self._trials, self._vacant, self._promise, self._show = trials, vacant, promise, show
        self._began, self._shown = trials.work, 0.0
        self._swept: set[Nodes] = set()
        self._tie = 0.0
        self.price = 1.0
        """The work of one sweep, as last measured."""

    def extend(self, bases: list[Nodes], until: float) -> dict[Nodes, float]:
        """The best sets that have one node more than one of the `bases`."""
        self._swept.update(bases)
        return self._try([Trial(base, np.setdiff1d(self._vacant, base)) for base in bases], until)

    def ranked(self, losses: dict[Nodes, float]) -> list[Nodes]:
        """Best first. Where values tie, as on a plateau of zeros, promise decides."""
        least = min(losses.values())
        return sorted(
            losses,
            key=lambda nodes: (self._rank(losses[nodes] - least), -self._promised(nodes), nodes),
        )

    def exhaust(self, count: int) -> Nodes:
        vacant = self._vacant
        bases = combinations(vacant[:-1].tolist(), count - 1)
        trials = [Trial(base, vacant[vacant > base[-1]]) for base in bases]
        return self.ranked(self._try(trials, 1.0, kept=1))[0]

    def beam(self, losses: dict[Nodes, float], count: int) -> dict[Nodes, float]:
        """Grow the sets of one node to `count` nodes.

        Half of the beam is for good sets unlike each other, a quarter for those of most promise,
        whose sensors may yet find their partners, and the rest for the best of the others.
        """
        for size in range(1, count):
            width = self._affordable((BEAM_SHARE * BUDGET - self._spent) / (count - size))
            ranked, bases = self.ranked(losses), dict[Nodes, None]()
            promising = sorted(ranked, key=self._promised, reverse=True)
            for sets, total in (
                (_varied(ranked), width // 2),
                (promising, 3 * width // 4),
                (ranked, width),
            ):
                unused = (nodes for nodes in sets if nodes not in bases)
                bases |= dict.fromkeys(islice(unused, total - len(bases)))
            losses = self.extend(list(bases), (size + 1) / (count + count / 2))
        return losses

    def swap(self, losses: dict[Nodes, float], count: int) -> Nodes:
        """Replace one sensor of the best sets, until the budget is spent.

        Whatever the budget, no single swap improves the answer.
        """
        budget = min(BUDGET, self._spent + 2 * WIDEST * self.price)
        while True:
            ranked = self.ranked(losses)[: count * WIDEST]
            losses = {nodes: losses[nodes] for nodes in ranked}
            bases = list(self._unswept(ranked[:1]))
            if not bases and self._spent < budget:
                width = min(self._affordable(budget - self._spent), 4 * count)
                bases = list(islice(self._unswept(ranked), width))
            if not bases:
                return ranked[0]
            left = max(budget - self._spent, 2 * len(bases) * self.price)
            until = self._shown + (1 - self._shown) * len(bases) * self.price / left
            losses = self.extend(bases, until) | losses

    def _try(
        self, trials: list[Trial], until: float, kept: int | None = None
    ) -> dict[Nodes, float]:
        """Progress moves on `until` that share. Of each trial, the best and likeliest are kept."""
        work, found, start = self._trials.work, {}, self._shown
        self._shown = max(until, start)
        results = self._trials.losses(
            trials, lambda share: self._show(start + share * (self._shown - start))
        )
        kept = kept or max(KEPT_PER_SWEEP, 2 * WIDEST // len(trials))
        for trial, losses in zip(trials, results, strict=True):
            self._tie = self._tie or rounding(float(losses.max()))
            promise = -self._promise[trial.candidates]
            best = np.lexsort((promise, self._rank(losses - losses.min())))[:kept]
            for i in {*best.tolist(), *np.argsort(promise, kind="stable")[:kept].tolist()}:
                found[tuple(sorted((*trial.added, int(trial.candidates[i]))))] = float(losses[i])
        self.price = max((self._trials.work - work) / len(trials), 1.0)
        return found

    def _unswept(self, sets: Iterable[Nodes]) -> Iterator[Nodes]:
        """Each of the sets less one node, in order and without repeats."""
        bases = dict.fromkeys(base for each in sets for base in combinations(each, len(each) - 1))
        return (base for base in bases if base not in self._swept)

    def _rank(self, excess: Loss) -> Loss:
        """A loss beyond the least, in units of what counts as a tie."""
        return excess // self._tie if self._tie else excess

    def _promised(self, nodes: Nodes) -> float:
        return float(self._promise[list(nodes)].sum())

    def _affordable(self, work: float) -> int:
        return min(max(int(work / self.price), 1), WIDEST)

    @property
    def _spent(self) -> int:
        return self._trials.work - self._began
