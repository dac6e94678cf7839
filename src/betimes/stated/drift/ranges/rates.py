"""The range of the parameters at any step of a drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats
from betimes.stated.drift.ranges.loading import Loading
from betimes.stated.drift.ranges.trends import Envelope, Steady, Trend
from betimes.stated.models.model import Point
from betimes.stated.models.simplex import Simplex


@dataclass(frozen=True, eq=False)
class Range:
    low: Point
    high: Point


@dataclass(frozen=True, eq=False)
class Rates:
    """The change per step of all parameters, end to end: weights, probabilities, trips, the reward.

    There are trips only with a `loading`. The probabilities then drift from those that the trips
    of the day imply.
    """

    trend: Trend
    simplex: Simplex
    loading: Loading | None = None

    @property
    def noise(self) -> Floats:
        return self.trend.noise

    @property
    def known_steps(self) -> float:
        return self.trend.known_steps

    @property
    def can_leave_simplex(self) -> bool:
        """A listed trend is checked as it is read, but a steady one can run out later."""
        return isinstance(self.trend, Steady) and bool(self.trend.change.any())

    @cached_property
    def moves_turns(self) -> bool:
        """Whether the probabilities have a drift of their own."""
        return bool(self.parts(self.trend.fastest).probabilities.any())

    @cached_property
    def moves_weights(self) -> bool:
        return bool(self.parts(self.trend.fastest).weights.any())

    def cap(self, horizon: int) -> int:
        """The longest sleep that the horizon and a listed trend allow."""
        return int(min(horizon, self.known_steps + 1))

    def after(self, steps: int) -> "Rates":
        return replace(self, trend=self.trend.after(steps))

    def without_trend(self) -> "Rates":
        """The same drift with its trend counted as noise."""
        return replace(self, trend=Steady(np.zeros(len(self.noise)), self.trend.fastest))

    def drifted(self, point: Point, age: int) -> Point:
        """Where the trend alone leads."""
        return self.parts(np.maximum(self._course(point, age, age).centre, 0))

    def range(self, point: Point, first: int, last: int | None = None) -> Range:
        """The range at one step, or the hull of those from `first` to `last`.

        Where trips drift, it has room for each turn on its own, and so for more than can happen.
        """
        box = self._bare(point, first, first if last is None else last)
        if self.loading is None:
            return _valid(box)
        return _around(
            box, point, *self.loading.bounds(*(np.maximum(x.trips, 0) for x in (box.low, box.high)))
        )

    def range_with(self, trips: Floats, point: Point, age: int) -> Range:
        """The range of the other parameters once the trips are chosen. All of it can happen."""
        assert self.loading
        demand_flows = self.loading.turns(trips)
        return _around(self._bare(point, age, age), point, demand_flows, demand_flows)

    def has_probabilities(self, point: Point, age: int) -> bool:
        """Whether the range at this step holds any valid probabilities."""
        box = self._bare(point, age, age)
        if self.loading:
            return bool(box.high.trips.max() > 0)
        return self.simplex.meets(box.low.probabilities, box.high.probabilities)

    def parts(self, flat: Floats) -> Point:
        last = len(flat) - 1 - (len(self.loading.shares) if self.loading else 0)
        edges = last - len(self.simplex.group)
        return Point(flat[:edges], flat[edges:last], float(flat[-1]), flat[last:-1])

    def _course(self, point: Point, first: int, last: int) -> Envelope:
        return self.trend.envelope(flattened(point, self.loading), first, last)

    def _bare(self, point: Point, first: int, last: int) -> Range:
        """Values are not yet held at 0."""
        low, _, high = self._course(point, first, last)
        return Range(self.parts(low), self.parts(high))


def flattened(point: Point, loading: Loading | None = None) -> Floats:
    """All parameters in one array. With a `loading`, the trips are today's."""
    trips = loading.shares if loading else point.trips
    return np.concatenate([point.weights, point.probabilities, trips, [point.reward]])


def _around(box: Range, point: Point, low: Floats, high: Floats) -> Range:
    """The box with its probabilities as far from the given ones as they were from the point's."""
    corners = (
        replace(corner, probabilities=centre + (corner.probabilities - point.probabilities))
        for corner, centre in ((box.low, low), (box.high, high))
    )
    return _valid(Range(*corners))


def _valid(box: Range) -> Range:
    corners = (
        Point(
            np.maximum(x.weights, 0),
            np.clip(x.probabilities, 0, 1),
            max(x.reward, 0.0),
            np.maximum(x.trips, 0),
        )
        for x in (box.low, box.high)
    )
    return Range(*corners)
