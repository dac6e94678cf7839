"""Search for the set of further sensors that is worth most.

Sensors can be worth more together than apart, so no greedy choice is safe. Every set is tried
where that is cheap. Otherwise a beam grows many sets at once, and the best of them then swap
sensors. The budget counts work and not time, so that every machine finds the same.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, combinations, islice, zip_longest
from typing import TypeVar

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import BetimesError, argument
from betimes.base.progress import progress
from betimes.files import limits
from betimes.solver.ties import rounding
from betimes.stated.design.placement.survey import FullSight
from betimes.stated.design.placement.trials import Nodes, SensorTrial, Show, Trials

BUDGET = 600_000_000
# Where the budget buys fewer sweeps than this, it grows, to twice as much at most.
FEW_SWEEPS = 50
BEAM_SHARE = 0.7
WIDEST = 300
# The best sets are extended by every node. The others get so many of the likeliest by each measure.
SHORTLISTED = 100
KEPT_PER_SWEEP = 50
_TICKS = 1000

# Sets of nodes, as sorted tuples, with their losses.
Losses = dict[Nodes, float]
Loss = TypeVar("Loss", float, Floats)


def place(trials: Trials, vacant: Ints, survey: FullSight, count: int) -> tuple[Nodes, bool]:
    """The best `count` of the `vacant` nodes that are found, and whether no others are better."""
    if count >= len(vacant):
        return tuple(vacant.tolist()), True
    if count > (most := max(limits.PLACEMENTS // len(vacant), 100)):
        raise BetimesError(
            f"add: among {len(vacant):,} nodes, at most {most:,} sensors can be placed at a time; "
            f"save those with {argument('output')}, and add more to them"
        )
    with progress("placing sensors", _TICKS) as reach:
        search = _BeamSearch(trials, vacant, survey, lambda share: reach(int(share * _TICKS)))
        singles = search.extend([()], BEAM_SHARE / count)
        if count == 1:
            return search.ranked(singles)[0], True
        # A sweep gets dearer with each sensor that it starts from.
        if math.comb(len(vacant), count - 1) <= 2 * BUDGET / (search.price * count):
            return search.exhaust(count), True
        budget = min(max(BUDGET, FEW_SWEEPS * search.price), 2 * BUDGET)
        return search.swap(search.beam(singles, count, BEAM_SHARE * budget), budget), False


def in_order(trials: Trials, chosen: Nodes, survey: FullSight) -> Nodes:
    """Each next sensor is the one of those chosen that then adds most."""
    order: Nodes = ()
    with progress("ordering sensors", len(chosen)) as reach:
        search = _BeamSearch(trials, np.array(chosen), survey, lambda share: None)
        while len(order) < len(chosen) - 1:
            best = search.ranked(search.extend([order], 0.0))[0]
            order += tuple(node for node in best if node not in order)
            reach(len(order))
    return order + tuple(node for node in chosen if node not in order)


class _BeamSearch:
    """Beam search over sets of sensors, then swaps, within a budget of work.

    `price` is the work of one sweep, as last measured. Each step is told `until` which share of the
    progress it leads.
    """

    def __init__(self, trials: Trials, vacant: Ints, survey: FullSight, show: Show) -> None:
        self._trials, self._vacant, self._promise, self._show = trials, vacant, survey.promise, show
        self._began, self._shown, self._tie, self.price = trials.work, 0.0, 0.0, 1.0
        self._swept: set[Nodes] = set()
        self._swept_in_full: set[Nodes] = set()
        self._shortlist = {
            node
            for measure in (survey.promise, survey.leaving)
            for node in vacant[np.argsort(-measure[vacant], kind="stable")[:SHORTLISTED]].tolist()
        }

    def extend(self, bases: list[Nodes], until: float) -> Losses:
        """The best sets with any one node more than a base. Their nodes join the shortlist."""
        self._swept_in_full.update(bases)
        losses = self._extend_by(self._vacant, bases, until)
        self._shortlist.update(*self.ranked(losses)[:KEPT_PER_SWEEP])
        return losses

    def ranked(self, losses: Losses) -> list[Nodes]:
        """Best first. Where values tie, as on a plateau of zeros, promise decides."""
        least = min(losses.values())
        return sorted(
            losses,
            key=lambda nodes: (self._rank(losses[nodes] - least), -self._promised(nodes), nodes),
        )

    def exhaust(self, count: int) -> Nodes:
        vacant = self._vacant
        bases = combinations(vacant[:-1].tolist(), count - 1)
        trials = [SensorTrial(base, vacant[vacant > base[-1]]) for base in bases]
        return self.ranked(self._try(trials, 1.0, kept=1))[0]

    def beam(self, singles: Losses, count: int, allowed: float) -> Losses:
        """Grow the sets of one node to `count` nodes.

        The beam takes in turn good sets that are unlike each other, those of most promise, the
        best, and those that have half of a pair which pays better together.
        """
        losses, halves, leader = singles, list[int](), Nodes()
        for size in range(1, count):
            budget = self._spent + (allowed - self._spent) / (count - size)
            until, ranked = BEAM_SHARE * (size + 1) / count, self.ranked(losses)
            if size == 2:
                halves = self._halves(singles, losses)
            paired = [tuple(sorted((*leader, node))) for node in halves if node not in leader]
            promising, leader = sorted(ranked, key=self._promised, reverse=True), ranked[0]
            mixed = filter(None, chain(*zip_longest(_varied(ranked), promising, ranked, paired)))
            bases = islice(self._unswept(mixed), WIDEST)
            losses = self.extend(ranked[:1], self._toward(until, budget, 1))
            while batch := list(islice(bases, self._affordable(budget))):
                losses |= self._extend_briefly(batch, self._toward(until, budget, len(batch)))
        return losses

    def swap(self, losses: Losses, allowed: float) -> Nodes:
        """Replace one sensor of the best sets, until the budget is spent.

        Whatever the budget, no single swap improves the answer.
        """
        budget = min(allowed, self._spent + 2 * WIDEST * self.price)
        while True:
            ranked = self.ranked(losses)[: 4 * WIDEST]
            losses = {nodes: losses[nodes] for nodes in ranked}
            batch = min(self._affordable(budget), 4 * len(ranked[0]))
            if bases := [base for base in _less_one(ranked[0]) if base not in self._swept_in_full]:
                losses = self.extend(bases, self._toward(1.0, budget, len(bases))) | losses
            elif bases := list(islice(self._unswept(chain(*map(_less_one, ranked))), batch)):
                losses = self._extend_briefly(bases, self._toward(1.0, budget, len(bases))) | losses
            else:
                return ranked[0]

    def _halves(self, singles: Losses, pairs: Losses) -> list[int]:
        """One node of each pair that gains more than its two do apart, by the excess."""
        none = max(singles.values())
        excess = {
            pair: sum(singles.get((node,), none) for node in pair) - none - loss
            for pair, loss in pairs.items()
        }
        ranked = sorted(excess, key=excess.__getitem__, reverse=True)
        halves = (max(pair, key=self._promise.item) for pair in ranked if excess[pair] > self._tie)
        return list(dict.fromkeys(halves))

    def _extend_briefly(self, bases: list[Nodes], until: float) -> Losses:
        return self._extend_by(np.array(list(self._shortlist)), bases, until)

    def _extend_by(self, nodes: Ints, bases: list[Nodes], until: float) -> Losses:
        self._swept.update(bases)
        trials = [SensorTrial(base, np.setdiff1d(nodes, base)) for base in bases]
        return self._try(trials, until, max(KEPT_PER_SWEEP, WIDEST // len(trials)))

    def _try(self, trials: list[SensorTrial], until: float, kept: int) -> Losses:
        """Of each trial, so many of the best sets are `kept`, and as many of most promise."""
        work, found, start = self._trials.work, {}, self._shown
        self._shown = max(until, start)
        results = self._trials.losses(
            trials, lambda share: self._show(start + share * (self._shown - start))
        )
        for trial, losses in zip(trials, results, strict=True):
            self._tie = self._tie or rounding(float(losses.max(initial=0)))
            promise = -self._promise[trial.candidates]
            best = np.lexsort((promise, self._rank(losses - losses.min(initial=np.inf))))[:kept]
            for i in {*best.tolist(), *np.argsort(promise, kind="stable")[:kept].tolist()}:
                found[tuple(sorted((*trial.added, int(trial.candidates[i]))))] = float(losses[i])
        self.price = max((self._trials.work - work) / len(trials), 1.0)
        return found

    def _unswept(self, bases: Iterable[Nodes]) -> Iterator[Nodes]:
        return (base for base in dict.fromkeys(bases) if base not in self._swept)

    def _rank(self, excess: Loss) -> Loss:
        """A loss beyond the least, in units of what counts as a tie."""
        return excess // self._tie if self._tie else excess

    def _promised(self, nodes: Nodes) -> float:
        return float(self._promise[list(nodes)].sum())

    def _affordable(self, budget: float) -> int:
        """How many sweeps are left."""
        return max(round((budget - self._spent) / self.price), 0)

    def _toward(self, until: float, budget: float, sweeps: int) -> float:
        """The progress after so many sweeps. More may be needed than the budget allows."""
        return self._shown + (until - self._shown) * sweeps / max(
            self._affordable(budget), sweeps + 1
        )

    @property
    def _spent(self) -> int:
        return self._trials.work - self._began


def _less_one(nodes: Nodes) -> Iterator[Nodes]:
    return combinations(nodes, len(nodes) - 1)


def _varied(ranked: list[Nodes]) -> Iterator[Nodes]:
    """Pass over each set that one swap turns into a better one already taken."""
    taken: set[Nodes] = set()
    for nodes in ranked:
        parts = [part or nodes for part in _less_one(nodes)]
        if taken.isdisjoint(parts):
            taken.update(parts)
            yield nodes
