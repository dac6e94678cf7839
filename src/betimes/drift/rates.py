"""Read a drift file against its problem, and give the range of the parameters at any step."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from betimes.arrays import Floats, Ints, totals
from betimes.chains.layouts import Tree
from betimes.chains.model import Model, Point
from betimes.drift.simplex import Simplex
from betimes.errors import BetimesError, warn, within
from betimes.files.documents import LARGEST, keyed, number, numbers, read_document
from betimes.files.text import FilePath
from betimes.files.versions import Format
from betimes.problems.costs import Steps
from betimes.problems.motion import Demand, Routes, Turns, read_pairs

DRIFT = Format[Mapping[str, Any]]("drift", {})

DriftLike = Mapping[str, Any] | FilePath


@dataclass(frozen=True, eq=False)
class Range:
    low: Point
    high: Point


@dataclass(frozen=True, eq=False)
class Rates:
    """The change per step of all parameters, end to end: weights, probabilities, the reward.

    `trend` has one row that holds for ever, or if `per_step`, a row for each step that is known.
    """

    trend: Floats
    per_step: bool
    noise: Floats
    simplex: Simplex

    @property
    def known_steps(self) -> float:
        return len(self.trend) if self.per_step else np.inf

    @property
    def fastest(self) -> Floats:
        """The most by which each parameter can change in one step."""
        return np.asarray(self.noise + abs(self.trend).max(axis=0, initial=0))

    def cap(self, horizon: int) -> int:
        """The longest sleep that the horizon and a listed trend allow."""
        return int(min(horizon, self.known_steps + 1))

    def after(self, steps: int) -> "Rates":
        return replace(self, trend=self.trend[steps:]) if self.per_step else self

    def drifted(self, point: Point, age: int) -> Point:
        """Where the trend alone leads."""
        return self.parts(np.maximum(_flat(point) + self._accumulated([age])[0], 0))

    def range(self, point: Point, first: int, last: int | None = None) -> Range:
        """The range at one step, or the hull of those from `first` to `last`."""
        low, high = self._bounds(point, first, first if last is None else last)
        corners = []
        for flat in (low, high):
            corner = self.parts(np.maximum(flat, 0))
            corners.append(replace(corner, probabilities=np.minimum(corner.probabilities, 1)))
        return Range(*corners)

    def has_probabilities(self, point: Point, age: int) -> bool:
        """Whether the range at this step holds any valid probabilities."""
        low, high = map(self.parts, self._bounds(point, age, age))
        return self.simplex.meets(low.probabilities, high.probabilities)

    def _bounds(self, point: Point, first: int, last: int) -> tuple[Floats, Floats]:
        # With a constant trend each bound is linear in time, so the two ends decide.
        ages = np.arange(last + 1) if self.per_step else np.array([first, last])
        centre, spread = _flat(point) + self._accumulated(ages), ages[:, None] * self.noise
        low, high = centre - spread, centre + spread
        if self.per_step:
            # A value that the trend holds down at 0 rises again from there, not from below it.
            low, high = low[first:], (high - np.minimum.accumulate(np.minimum(high, 0)))[first:]
        return low.min(axis=0), high.max(axis=0)

    def _accumulated(self, ages: Any) -> Floats:
        return np.asarray(self._sums[ages] if self.per_step else np.outer(ages, self.trend[0]))

    @cached_property
    def _sums(self) -> Floats:
        return np.cumsum(np.r_[np.zeros((1, len(self.noise))), self.trend], axis=0)

    def parts(self, flat: Floats) -> Point:
        edges = len(flat) - 1 - len(self.simplex.group)
        return Point(flat[:edges], flat[edges:-1], float(flat[-1]))


def open_drift(drift: DriftLike) -> tuple[Mapping[str, Any], str]:
    """A drift's keys, and the file that they came from."""
    if not isinstance(drift, str | os.PathLike):
        return drift, ""
    with within(drift):
        return read_document(drift), str(drift)


def read_rates(drift: Mapping[str, Any], origin: str, model: Model, elapsed: int = 0) -> Rates:
    """The rates from step `elapsed` of the drift on."""
    with within(origin):
        if isinstance(drift, Mapping):
            drift = DRIFT.upgraded(drift, drift.get("version"))
        keys = keyed(drift, "" if origin else "drift", [], ["trend", "noise", "version"])
        if "trend" not in keys and "noise" not in keys:
            raise BetimesError("a drift needs 'trend' or 'noise'")
        trend = keys.get("trend", {})
        per_step = isinstance(trend, list | tuple)
        if per_step and not trend:
            raise BetimesError("trend: the list of steps is empty")
        places = [f"trend, step {i + 1}" for i in range(len(trend))] if per_step else ["trend"]
        entries, places = (trend[elapsed:], places[elapsed:]) if per_step else ([trend], places)
        rows = [_amounts(*pair, model, -LARGEST) for pair in zip(entries, places, strict=True)]
        noise = _amounts(keys.get("noise", {}), "noise", model, 0.0)
        rates = Rates(np.reshape(rows, (-1, len(noise))), per_step, noise, Simplex.of(model))
        _check_trend(rates, places, model)
        fastest = rates.parts(rates.fastest)
        moving = fastest.probabilities.any()
        if moving and isinstance(model.layout, Tree) and model.layout.frozen:
            raise BetimesError(model.layout.frozen)
        reroutes = fastest.weights.any() and not moving
        if reroutes and isinstance(model.statement.motion, Demand) and not elapsed:
            warn("the weights drift but the turns do not, so cases are taken to keep their routes")
        return rates


def probability_name(model: Model, index: int) -> str:
    network, motion = model.statement.network, model.motion
    if isinstance(motion, Routes):
        route = motion.paths.take(np.array([index])).nodes
        return f"the probability of the route {network.spell(route)}"
    if isinstance(motion, Turns):
        return f"the turn {network.spell([motion.tails[index], motion.heads[index]])}"
    state = int(Simplex.of(model).group[index])
    if not state:
        return "the mix of first activities"
    activity = motion.activity[(state - 1) % len(motion.activity)]
    return f"the chances of what follows {network.names[activity]}"


def _flat(point: Point) -> Floats:
    return np.concatenate([point.weights, point.probabilities, [point.reward]])


def _amounts(value: object, place: str, model: Model, least: float) -> Floats:
    given = keyed(value, place, [], ["edges", "routes", "turns", "reward"])
    network, motion, point = model.statement.network, model.motion, model.point
    own, other = ("routes", "turns") if isinstance(motion, Routes) else ("turns", "routes")
    if other in given:
        raise BetimesError(f"{place}.{other}: this problem's probabilities are {own}; use {own!r}")
    amounts = []
    for key, base in (("edges", point.weights), (own, point.probabilities)):
        entry, where = given.get(key, 0), f"{place}.{key}"
        if not isinstance(entry, list | tuple | np.ndarray):
            amounts.append(_for_all(entry, base, where, least))
        elif key == "edges":
            amounts.append(_by_pair(entry, network.tails, network.heads, base, model, where, least))
        elif isinstance(motion, Turns):
            amounts.append(_by_pair(entry, motion.tails, motion.heads, base, model, where, least))
        elif isinstance(motion, Routes):
            amounts.append(_by_route(list(entry), motion, where, least))
        else:
            raise BetimesError(f"{where}: for a pooled plan, give one number or percentage for all")
    if model.statement.is_fitted and isinstance(model.statement.goal.cost, Steps):
        amounts[0] = np.zeros(len(point.weights))  # Such a plan's leads are only placeholders.
    reward = _for_all(given.get("reward", 0), np.array([point.reward]), f"{place}.reward", least)
    return np.concatenate([*amounts, reward])


def _for_all(value: object, base: Floats, place: str, least: float) -> Floats:
    if _is_percentage(value):
        return base * number(str(value).strip()[:-1], place, least) / 100
    return np.full(len(base), number(value, place, least))


def _is_percentage(value: object) -> bool:
    return isinstance(value, str) and value.strip().endswith("%")


def _by_pair(
    rows: Any, tails: Ints, heads: Ints, base: Floats, model: Model, place: str, least: float
) -> Floats:
    """An entry for two nodes applies to each parallel edge between them."""
    network = model.statement.network
    relative = [
        isinstance(row, list | tuple) and bool(row) and _is_percentage(row[-1]) for row in rows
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


def _by_route(values: list[Any], routes: Routes, place: str, least: float) -> Floats:
    if len(values) != len(routes.listed):
        raise BetimesError(
            f"{place}: it has {len(values)} numbers, for {len(routes.listed)} routes"
        )
    amounts = numbers(values, lambda i: f"{place}, entry {i + 1}", least)
    return totals(routes.listed, amounts, len(routes.probability))


def _check_trend(rates: Rates, places: list[str], model: Model) -> None:
    simplex, probabilities = rates.simplex, model.point.probabilities
    for row, place in zip(rates.trend, places, strict=True):
        change = rates.parts(row).probabilities
        sums = np.where(simplex.may_end, 0.0, simplex.sums(change))
        worst = int(abs(sums).argmax())
        if abs(sums[worst]) > 1e-12:
            names = model.statement.network.names
            where = f" at {names[worst]!r}" if isinstance(model.motion, Turns) else ""
            raise BetimesError(
                f"{place}: the changes of probability{where} sum to {sums[worst]:.6g}, not 0, "
                "which takes the probabilities off the simplex"
            )
        probabilities = probabilities + change
        if not simplex.meets(probabilities, probabilities):
            lowest = int(probabilities.argmin())
            fault = "a sum of probabilities above 1"
            if probabilities[lowest] < 0:
                fault = f"{probability_name(model, lowest)} below 0"
            raise BetimesError(f"{place}: it takes {fault}, off the simplex")
