"""Find the earliest step at which parameters in range really beat a plan."""

from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.solver.ties import rounding
from betimes.stated.drift.bounds.tight import TightTest
from betimes.stated.drift.ranges.rates import Range
from betimes.stated.drift.search.multistart import Multistart
from betimes.stated.models.model import Point

_FEW_STATES = 20_000


def find_witness(
    test: TightTest, tolerance: float, first: int, horizon: int
) -> tuple[int, Point] | None:
    """The earliest step that the search finds, from `first` on, and the parameters there."""
    model, rates, last = test.model, test.rates, test.last_age(horizon + 1) - 1
    search = _WitnessSearch(test, tolerance + 100 * rounding(model.loss))
    # Where it can climb from a rough answer, a large problem spares itself an exact one.
    can_climb = rates.moves_weights and not (rates.loading or model.statement.false_reports)
    grain = max(first // 4, 1) if can_climb and len(model.chain) > _FEW_STATES else 1
    safe, stride = first - 1, 1
    while safe < last and not search.is_beaten(age := min(safe + stride, last)):
        safe, stride = age, 2 * max(stride, grain)
    while search.found and search.found[0] - safe > 2 * grain - 1:
        if not search.is_beaten(age := (safe + search.found[0]) // 2):
            safe = age
    found = search.found
    if found and can_climb and found[0] > 1.05 * first + 1:
        multistart = Multistart(model, test.outcome.commit, rates, test.best_response)
        earlier = multistart.earlier(first, found, search.enough)
        if test.vanishing(Range(earlier[1], earlier[1])) is None:
            return earlier
    return found


def trip_gradient(test: TightTest, box: Range, rival: Mask) -> Floats:
    """How the rival's lead grows with each share of trips, in the middle of their range."""
    loading, trips = test.rates.loading, (box.low.trips + box.high.trips) / 2
    assert loading
    middle = replace(test.model.point, probabilities=loading.turns(trips))
    slopes = test.best_response.gradient(Range(middle, middle), middle, rival).probabilities
    return loading.gradient(trips, slopes)


class _WitnessSearch:
    """Searches one step at a time. It keeps what it last `found`, and the promising rivals."""

    def __init__(self, test: TightTest, enough: float) -> None:
        self._test, self.enough = test, enough
        self.found: tuple[int, Point] | None = None
        self._rivals: list[Mask] = []

    def is_beaten(self, age: int) -> bool:
        test, best_response, enough = self._test, self._test.best_response, self.enough
        box = test.range(age)
        bound, feared = test.bound(box, enough, quick=True)
        if bound <= enough:
            return False
        for rival in [*self._rivals, feared]:
            trips, possible = self._possible(box, age, rival)
            regret, point = best_response.attack(possible, rival, enough)
            if regret <= enough:
                point = best_response.polish(possible, point, rival)
                regret = best_response.regret(point)[0]
            if regret > enough and test.vanishing(Range(point, point)) is None:
                self.found = age, replace(point, trips=trips)
                self._rivals = [best_response.regret(point)[1]]
                return True
        self._rivals[1:] = [feared]
        return False

    def _possible(self, box: Range, age: int, rival: Mask) -> tuple[Floats, Range]:
        """The trips that favour the rival, if they drift, and the part of the range that is
        left.
        """
        test = self._test
        if test.rates.loading is None:
            return box.low.trips, box
        trips = np.where(trip_gradient(test, box, rival) > 0, box.high.trips, box.low.trips)
        trips = trips if trips.any() else box.high.trips
        return trips, test.rates.range_with(trips, test.model.point, age)
