"""Parameters that change during a trip: when cases leave, and curves against the time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from betimes.base.arrays import Floats, Ints, distinct, totals
from betimes.base.errors import BetimesError
from betimes.base.words import significant
from betimes.files.documents import LARGEST, keyed, number, shaped
from betimes.stated.networks.amounts import ROUNDING
from betimes.stated.networks.network import Places

Pair = tuple[int, int]

_KEYS = ["departures", "edges", "reward", "turns", "period", "resolution"]
_LATEST = 1e15


@dataclass(frozen=True, eq=False)
class Curve:
    """A piecewise linear function of time, level beyond its points, that may have a `period`."""

    times: Floats
    values: Floats
    period: float

    def at(self, times: Floats) -> Floats:
        return np.asarray(
            np.interp(times % self.period if self.period else times, self.times, self.values)
        )

    def between(self, early: Floats, late: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value in each span of time."""
        ends = self.at(early), self.at(late)
        low, high = np.minimum(*ends), np.maximum(*ends)
        corners = list(zip(self.times, self.values, strict=True))
        if self.period:
            corners += [(0.0, self.values[0]), (0.0, self.values[-1])]
        for time, value in corners:
            following = early + (time - early) % self.period if self.period else time
            inside = (early <= following) & (following <= late) & (early < late)
            low[inside] = np.minimum(low, value)[inside]
            high[inside] = np.maximum(high, value)[inside]
        return low, high

    def points(self) -> list[list[float]]:
        return list(np.c_[self.times, self.values].tolist())


@dataclass(frozen=True, eq=False)
class Schedule:
    """The departure times with their shares, and the curves of what changes during a trip."""

    departures: Floats
    shares: Floats
    edges: dict[Pair, Curve]
    turns: dict[Pair, Curve]
    reward: Curve | None
    period: float
    resolution: float

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        document: dict[str, Any] = {"departures": np.c_[self.departures, self.shares].tolist()}
        for key, curves in (("edges", self.edges), ("turns", self.turns)):
            if curves:
                document[key] = [[names[a], names[b], c.points()] for (a, b), c in curves.items()]
        if self.reward:
            document["reward"] = self.reward.points()
        if self.period:
            document["period"] = self.period
        return document | {"resolution": self.resolution}

    def unscheduled(self, tails: Ints, heads: Ints, probability: Floats, network: Places) -> Floats:
        """For each node, the stated probability of its end and of the turns that have no curve.

        Raises BetimesError if at some time its scheduled turns leave what those cannot take.
        """
        known = set(zip(tails.tolist(), heads.tolist(), strict=True))
        by_node: dict[int, list[Curve]] = {}
        for pair, curve in self.turns.items():
            if pair not in known:
                raise BetimesError(f"schedule.turns: no case takes the turn {network.spell(pair)}")
            by_node.setdefault(pair[0], []).append(curve)
        has_curve = np.isin(network.key(tails, heads), pair_keys(self.turns, network))
        rest = 1 - totals(tails, probability * has_curve, len(network.names))
        for node, curves in by_node.items():
            times = distinct(np.concatenate([curve.times for curve in curves]))
            sums = np.sum([np.interp(times, c.times, c.values) for c in curves], axis=0)
            wrong = (sums > 1 + ROUNDING) | ((sums < 1 - ROUNDING) & (rest[node] <= 1e-12))
            if wrong.any():
                at = int(wrong.argmax())
                raise BetimesError(
                    f"schedule.turns: at time {times[at]:g} the probabilities at "
                    f"{network.names[node]!r} sum to {sums[at]:.10g}, not 1"
                )
        return rest


def pair_keys(curves: Mapping[Pair, Curve], network: Places) -> Ints:
    return network.key(*np.array(list(curves), np.int64).reshape(-1, 2).T)


def read_schedule(value: object, network: Places) -> Schedule:
    keys = keyed(value, "schedule", [], _KEYS)
    period = _positive(keys, "period") if "period" in keys else 0.0
    departures, shares = _points(keys.get("departures", [[0, 1]]), "schedule.departures")
    if not shares.any():
        raise BetimesError("schedule.departures: none has a share above 0")
    edges = curves_by_pair(keys.get("edges", []), network, "schedule.edges", period)
    for pair, curve in edges.items():
        _check_order(curve, f"schedule.edges, {network.spell(pair)}")
    total = float(shares.sum())
    return Schedule(
        departures=departures[shares > 0],
        shares=shares[shares > 0] / (total if abs(total - 1) > 1e-13 else 1.0),
        edges=edges,
        turns=curves_by_pair(keys.get("turns", []), network, "schedule.turns", period),
        reward=_curve(keys["reward"], "schedule.reward", period) if "reward" in keys else None,
        period=period,
        resolution=_positive(keys, "resolution") if "resolution" in keys else _usual(network),
    )


def _usual(network: Places) -> float:
    """A round number near a tenth of a typical edge."""
    weights = network.weights[network.weights > 0]
    fine = float(np.median(weights)) / 10 if len(weights) else 1.0
    power = 10.0 ** math.floor(math.log10(fine))
    return significant(min(x * power for x in (1, 2, 5, 10) if x * power >= fine * (1 - 1e-9)), 1)


def _positive(keys: dict[str, Any], key: str) -> float:
    if not (value := number(keys[key], f"schedule.{key}", most=_LATEST)):
        raise BetimesError(f"schedule.{key}: it must be above 0")
    return value


def curves_by_pair(value: object, network: Places, place: str, period: float) -> dict[Pair, Curve]:
    curves: dict[Pair, Curve] = {}
    for i, (tail, head, points) in enumerate(shaped(value, list[tuple[Any, Any, Any]], place), 1):
        nodes = network.find_all([tail, head], f"{place}, entry {i}")
        pair, spelt = (int(nodes[0]), int(nodes[1])), network.spell(nodes)
        if not network.has_edges(nodes[:1], nodes[1:])[0]:
            raise BetimesError(f"{place}, entry {i}: there is no edge {spelt} that is open")
        if pair in curves:
            raise BetimesError(f"{place}, entry {i}: {spelt} is given twice")
        curves[pair] = _curve(points, f"{place}, {spelt}", period)
    return curves


def _curve(value: object, place: str, period: float) -> Curve:
    times, values = _points(value, place)
    if period and not 0 <= times[0] <= times[-1] <= period:
        raise BetimesError(f"{place}: its times must lie within the period, from 0 to {period:g}")
    return Curve(times, values, period)


def _points(value: object, place: str) -> tuple[Floats, Floats]:
    rows: Sequence[tuple[Any, Any]] = shaped(value, list[tuple[Any, Any]], place)
    if not rows:
        raise BetimesError(f"{place}: it has no points")
    points = sorted(
        (number(time, f"{place}, time", -_LATEST, _LATEST), number(x, place, most=LARGEST))
        for time, x in rows
    )
    times, values = np.array(points).T.copy()
    if (again := np.diff(times) == 0).any():
        raise BetimesError(f"{place}: the time {times[again.argmax()]:g} is given twice")
    return times, values


def _check_order(curve: Curve, place: str) -> None:
    """Otherwise waiting could be quicker than going, and no lead would be the earliest arrival."""
    arrivals = curve.times + curve.values
    overtakes = np.diff(arrivals) < -1e-12 * abs(arrivals[1:])
    if overtakes.any():
        at = int(overtakes.argmax())
        raise BetimesError(
            f"{place}: leaving later arrives earlier: entering at {curve.times[at]:g} arrives at "
            f"{arrivals[at]:g}, but entering at {curve.times[at + 1]:g} arrives at "
            f"{arrivals[at + 1]:g}"
        )
    if curve.period and curve.values[-1] > curve.values[0]:
        raise BetimesError(
            f"{place}: leaving later arrives earlier: the weight drops from {curve.values[-1]:g} "
            f"to {curve.values[0]:g} as the period ends; let the curve end as it begins"
        )
