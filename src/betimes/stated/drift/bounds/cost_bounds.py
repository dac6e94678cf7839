"""What committing can cost in each state, over a range of the weights."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.stated.drift.bounds.difference_bounds import DifferenceBounds
from betimes.stated.drift.ranges.rates import Range
from betimes.stated.models.model import Model
from betimes.stated.models.report_tree import ReportTree

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class CostBounds:
    """Interval bounds on each state's cost, over a range of the weights.

    Each state's cost lies from `cheap` to `dear`. With `gaps`, two costs also move together.

    With false reports, a state's cost moves with the mix of routes that lead to it. But each
    route's own mean cost there does not, so `by_route` has the two ends of that.
    """

    model: Model
    cheap: Floats
    dear: Floats
    gaps: DifferenceBounds | None = None
    by_route: tuple[Floats, Floats] | None = None

    @classmethod
    def over(cls, model: Model, box: Range) -> "CostBounds":
        """No cost rises with a lead, so the two ends of the weights decide."""
        low, high = box.low.weights, box.high.weights
        if not isinstance(tree := model.layout, ReportTree):
            return cls(model, model.costs(model.leads(high)), model.costs(model.leads(low)))
        states, least, most = tree.pair_states, model.route_costs(high), model.route_costs(low)
        fewest, most_cases = (
            np.append(corner.probabilities, 1.0)[tree.pair_routes] for corner in (box.low, box.high)
        )
        # A route with no lead left closes its state, but only while it has cases. So it does not
        # stop a rival if its probability can be 0, nor us if that must be 0.
        cheap, dear = np.full(len(tree.node), np.inf), np.r_[np.inf, np.zeros(len(tree.node) - 1)]
        np.minimum.at(cheap, states, least)
        cheap[states[(least == np.inf) & (fewest > _ROUNDING)]] = np.inf
        np.maximum.at(dear, states, np.where((most < np.inf) | (most_cases > 0), most, 0))
        dear[cheap == np.inf] = np.inf
        # Where such a route has no cases, any finite cost will do for it.
        by_route = np.where(least < np.inf, least, cheap[states]), np.minimum(most, dear[states])
        return cls(model, cheap, dear, None, by_route)

    def for_routes(self, states: Ints, routes: Ints, is_dear: bool) -> Floats:
        """One end of what cases on these routes pay in these states, which are open."""
        if self.by_route is None or not isinstance(tree := self.model.layout, ReportTree):
            return (self.dear if is_dear else self.cheap)[states]
        return self.by_route[is_dear][tree.pair_of(states, routes)]

    @property
    def flattest(self) -> Floats:
        """How slowly a convex cost can fall with lead in each state, or 0 where that is not
        open.
        """
        form = self.model.statement.goal.cost.convex_form
        assert form and self.gaps
        (_, power, rate), states = form, np.flatnonzero(self.cheap < np.inf)
        slopes, far = np.zeros(len(self.cheap)), self.gaps.far[self.model.layout.node[states]]
        slopes[states] = self.cheap[states] * (power / far + rate)
        return slopes

    def excess(self, ours: Ints, theirs: Ints) -> Floats:
        """The most by which the cost in each of our states exceeds that in the rival's open one.

        For a convex cost c, c(x) − c(x + gap) falls with x if the gap is positive, and else rises.
        So one end of our lead's range decides.
        """
        apart, gaps = self.dear[ours] - self.cheap[theirs], self.gaps
        if gaps is None:
            return apart
        a, b = self.model.layout.node[ours], self.model.layout.node[theirs]
        gap = gaps.between(b, a)
        lead = np.where(
            gap > 0, gaps.near[a], np.clip(gaps.far[b] - gap, gaps.near[a], gaps.far[a])
        )
        other, cost = np.minimum(lead + gap, gaps.far[b]), self.model.statement.goal.cost
        together = cost.at(lead, lead) - cost.at(np.maximum(other, 1e-300), lead)
        return np.minimum(apart, together)
