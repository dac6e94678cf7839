"""The tight test: bound the regret over the whole range, and find the first step that fails."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from betimes.base.arrays import Mask
from betimes.base.errors import error_context
from betimes.solver.layouts import Tree
from betimes.solver.ties import rounding
from betimes.stated.drift.bounds.cost_bounds import CostBounds
from betimes.stated.drift.bounds.difference_bounds import LeadDifferences
from betimes.stated.drift.bounds.effort import can_explain, can_pair, require_provable
from betimes.stated.drift.bounds.endings import Endings
from betimes.stated.drift.bounds.graph_bound import WINDOW, GraphBound
from betimes.stated.drift.bounds.multipliers import Multipliers
from betimes.stated.drift.bounds.tree_bound import TreeBound
from betimes.stated.drift.ranges.rates import Range, Rates
from betimes.stated.drift.search.best_response import BestResponse
from betimes.stated.models.model import Model
from betimes.stated.models.report_tree import ReportTree

# Splitting is limited by a count of ranges, not by a clock, so that the answer is repeatable.
_RANGES_PER_TEST = 120
_RANGES_PER_SLEEP = 900
_STATES_PER_SLEEP = 400_000
_FEW_CELLS, _MANY_CELLS = 2_000, 1_000_000
FEWEST_TO_RELAX = 10


class TightTest:
    """Proves a sleep for one policy, by branch and bound over the range at each step."""

    def __init__(self, model: Model, commit: Mask, rates: Rates) -> None:
        with error_context(model.statement.origin):
            require_provable(model)
        self.model, self.rates = model, rates
        self.outcome = model.chain.follow(commit, model.reward)
        self.best_response = BestResponse(model, self.outcome.commit, rates.simplex)
        layout, commit = model.layout, self.outcome.commit
        self._bound: TreeBound | GraphBound
        if isinstance(layout, Tree):
            self._bound = TreeBound(layout, commit, Endings(layout, rates))
            self._watched, self._gaps = model.chain.open, LeadDifferences(model)
        else:
            self._bound = GraphBound(layout, self.outcome, rates.simplex)
            self._watched = model.chain.open & layout.reachable()
            self._gaps = LeadDifferences(model, WINDOW)
        self._budget = 0
        self._multipliers: Multipliers | None = None
        self._can_pair = rates.moves_weights and self._gaps.cells > 0 and can_pair(model)
        # A large table is made only once all that is cheaper has left the answer open.
        self._pairs = self._can_pair and self._gaps.cells <= _FEW_CELLS

    def range(self, first: int, last: int | None = None) -> Range:
        return self.rates.range(self.model.point, first, last)

    def last_age(self, horizon: int) -> int:
        """The first step, up to the horizon, at which the drift allows no valid parameters."""
        limit = self.rates.cap(horizon)
        if not self.rates.can_leave_simplex:
            return limit
        point = self.model.point
        return first_failure(1, limit, lambda _, last: self.rates.has_probabilities(point, last))

    def vanishing(self, box: Range) -> int | None:
        """A node at which a case can come to have no lead in the range, where it has one now."""
        layout, leads = self.model.layout, self.model.leads(box.low.weights)
        nodes = np.where(self.model.by_state(leads) <= 0, layout.node, -1)
        if isinstance(layout, ReportTree):
            nodes = np.where(nodes < 0, layout.without_lead(leads, box.high.probabilities), nodes)
        found = nodes[self._watched & (nodes >= 0)]
        return int(found[0]) if len(found) else None

    def bound(self, box: Range, enough: float = 0.0, quick: bool = False) -> tuple[float, Mask]:
        """An upper bound on the regret over the range, and the rival that comes nearest to it.

        A `quick` one does without a very large table.
        """
        found = np.inf, np.zeros(len(self._watched), bool)
        for bound in self._bounds(box, enough):
            worst = max(map(bound, _rewards(box)), key=itemgetter(0))
            found = worst if found[0] == np.inf else min(found, worst, key=itemgetter(0))
            if found[0] <= enough or (quick and self._gaps.cells > _MANY_CELLS):
                break
        return found

    def _holds(self, box: Range, enough: float) -> bool:
        return any(
            all(bound(reward)[0] <= enough for reward in _rewards(box))
            for bound in self._bounds(box, enough)
        )

    def _bounds(self, box: Range, enough: float) -> Iterator[Callable[[float], tuple[float, Mask]]]:
        """Each bound at a given reward, the cheapest first. None holds if a lead can vanish."""
        if (costs := self._costs(box)) is None:
            return
        yield partial(self._bound, box, costs=costs, enough=enough)
        if self._pairs:
            costs = replace(costs, gaps=self._gaps(box))
            yield partial(self._bound, box, costs=costs, enough=enough)
            if self._multipliers and isinstance(self._bound, TreeBound):
                yield partial(self._bound.relaxed, box, costs=costs, multipliers=self._multipliers)

    def _costs(self, box: Range) -> CostBounds | None:
        costs = CostBounds.over(self.model, box)
        return None if (costs.dear[self._watched] == np.inf).any() else costs

    def sleep(self, tolerance: float, horizon: int, split: bool = True, proven: int = 1) -> int:
        """The first step at which the bound may pass the tolerance.

        `proven` is a sleep that is known already. Only `split` allows the slower proofs.
        """
        return max(self.sleeps(tolerance, horizon, split, proven))

    def sleeps(
        self, tolerance: float, horizon: int, split: bool = True, proven: int = 1
    ) -> Iterator[int]:
        """The sleep without multipliers, then any with them.

        They are chosen on another thread, so the caller has time for other work between the two.
        """
        enough, limit = tolerance + rounding(self.model.loss), self.last_age(horizon)

        def holds(first: int, last: int) -> bool:
            return self._holds(self.range(first, last), enough)

        def holds_in_parts(first: int, last: int) -> bool:
            return self._split(self.range(first, last), enough)

        sleep = first_failure(proven, limit, holds, proven // 2)
        if split and can_explain(self.model):
            self._budget = min(_RANGES_PER_SLEEP, _STATES_PER_SLEEP // len(self.model.chain))
            sleep = first_failure(sleep, limit, holds_in_parts)
        is_open = split and self._can_pair and not self._pairs and sleep < limit
        if is_open and not self._fails(sleep, enough):
            self._pairs = True
            sleep = first_failure(sleep, limit, holds, sleep // 8)
        choose = self._multiplier_choice(sleep, limit, enough) if split and tolerance else None
        if choose is None:
            yield self._checked(sleep)
            return
        with ThreadPoolExecutor(1) as other:
            chosen = other.submit(choose)
            yield self._checked(sleep)
            self._multipliers = chosen.result()
        if self._multipliers:
            yield self._checked(first_failure(sleep, limit, holds, sleep // 16))

    def _checked(self, sleep: int) -> int:
        if sleep > 1:
            box, model = self.range(1, sleep - 1), self.model
            near, far = (model.leads(corner.weights) for corner in (box.low, box.high))
            model.statement.goal.cost.check_never_rises(near[near < np.inf], far[near < np.inf])
        return sleep

    def _multiplier_choice(
        self, age: int, limit: int, enough: float
    ) -> Callable[[], Multipliers | None] | None:
        """Multipliers are chosen for a little past the `age` that is proven, and hold at any."""
        is_crowded = np.count_nonzero(self.outcome.stops) >= FEWEST_TO_RELAX
        if not (isinstance(self._bound, TreeBound) and self._pairs and is_crowded and age < limit):
            return None
        box = self.range(min(age + age // 7, limit - 1))
        if (costs := self._costs(box)) is None or self._fails(age, enough):
            return None
        return self._bound.multiplier_choice(box, replace(costs, gaps=self._gaps(box)))

    def _fails(self, age: int, enough: float) -> bool:
        """Whether a quick search shows that no bound could gain more than one step on this."""
        if self.rates.loading or age + 1 >= self.last_age(age + 2):
            return False
        box = self.range(age + 1)
        return (
            self.best_response.attack(box, self.bound(box, enough, quick=True)[1], enough)[0]
            > enough
        )

    def _split(self, box: Range, enough: float) -> bool:
        """Prove the bound on parts of the range, halving the edges on which costs move together.

        Cost intervals let an edge be short for us and long for the rival at once. That slack
        shrinks with the edge's range.
        """
        parts = [box]
        for count in range(_RANGES_PER_TEST):
            part = parts.pop()
            bound, rival = self.bound(part, enough)
            if bound <= enough:
                if not parts:
                    return True
                continue
            self._budget -= 2
            if self._budget < 0 or bound == np.inf:
                return False
            if not count and self.best_response.attack(part, rival, enough)[0] > enough:
                return False
            edge = self._most_shared(part, rival)
            if edge is None:
                return False
            middle = (part.low.weights[edge] + part.high.weights[edge]) / 2
            above, below = part.low.weights.copy(), part.high.weights.copy()
            above[edge] = below[edge] = middle
            parts.append(Range(replace(part.low, weights=above), part.high))
            parts.append(Range(part.low, replace(part.high, weights=below)))
        return False

    def _most_shared(self, box: Range, rival: Mask) -> int | None:
        ours, theirs = self.outcome, self.model.chain.follow(rival, self.model.reward)
        paid, feared = ours.reach * ours.stops, theirs.reach * theirs.stops
        if isinstance(self.model.layout, Tree):
            paid, feared = paid * ~theirs.stops, feared * ~ours.stops
        else:
            paid, feared = np.maximum(paid - feared, 0), np.maximum(feared - paid, 0)
        loads_at = partial(self.best_response.edge_loads, box)
        loads = loads_at(box.low.weights, paid)
        # Where our edges are short, the rival's shortest ways may switch to them.
        mixed = np.where(loads > 0, box.low.weights, box.high.weights)
        rivals = np.maximum(loads_at(mixed, feared), loads_at(box.high.weights, feared))
        loads = np.minimum(loads, rivals)
        slack = loads * (box.high.weights - box.low.weights)
        return int(slack.argmax()) if slack.max(initial=0) > 0 else None


def _rewards(box: Range) -> list[float]:
    """The regret is convex in the reward, so the two ends of its range decide."""
    return sorted({box.low.reward, box.high.reward})


def first_failure(
    start: int, limit: int, holds: Callable[[int, int], bool], stride: int = 1
) -> int:
    """The first step from `start` on that no stretch can vouch for, or `limit`.

    `holds(first, last)` vouches for a whole stretch, so failure need not be monotone in time.
    """
    stride, just_failed = max(stride, 1), False
    while start < limit:
        last = min(start + stride, limit) - 1
        if holds(start, last):
            start = last + 1
            stride = max(stride // 2, 1) if just_failed else stride * 2
            just_failed = False
        elif last == start:
            break
        else:
            stride, just_failed = (last - start + 1) // 2, True
    return start
