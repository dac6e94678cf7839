"""Read a drift file against its problem, and give the range of the parameters at any step."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from betimes.arrays import Floats, Ints, totals
from betimes.chains.layouts import Tree
from betimes.chains.model import Model, Point
from betimes.drift.simplex import Simplex
from betimes.drift.trends import Amounts, Change, Listed, Steady, Trend, spread_out
from betimes.errors import BetimesError, warn, within
from betimes.files.documents import LARGEST, keyed, number, numbers, read_document
from betimes.files.text import FilePath
from betimes.files.versions import Format
from betimes.problems.costs import Steps
from betimes.problems.motion import Demand, Routes, Turns, read_pairs
from betimes.problems.network import Places
from betimes.problems.origins import Origins

DRIFT = Format[Mapping[str, Any]]("drift", {})

DriftLike = Mapping[str, Any] | FilePath

_KEYS = ["edges", "routes", "turns", "reward"]


@dataclass(frozen=True, eq=False)
class Range:
    low: Point
    high: Point


@dataclass(frozen=True, eq=False)
class Rates:
    """The change per step of all parameters, end to end: weights, probabilities, the reward."""

    trend: Trend
    simplex: Simplex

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

    def cap(self, horizon: int) -> int:
        """The longest sleep that the horizon and a listed trend allow."""
        return int(min(horizon, self.known_steps + 1))

    def after(self, steps: int) -> "Rates":
        return replace(self, trend=self.trend.after(steps))

    def blind(self) -> "Rates":
        """The same drift with its trend counted as noise."""
        return replace(self, trend=Steady(np.zeros(len(self.noise)), self.trend.fastest))

    def drifted(self, point: Point, age: int) -> Point:
        """Where the trend alone leads."""
        return self.parts(np.maximum(self.trend.course(_flat(point), age, age).centre, 0))

    def range(self, point: Point, first: int, last: int | None = None) -> Range:
        """The range at one step, or the hull of those from `first` to `last`."""
        low, _, high = self.trend.course(_flat(point), first, first if last is None else last)
        corners = []
        for flat in (low, high):
            corner = self.parts(np.maximum(flat, 0))
            corners.append(replace(corner, probabilities=np.minimum(corner.probabilities, 1)))
        return Range(*corners)

    def has_probabilities(self, point: Point, age: int) -> bool:
        """Whether the range at this step holds any valid probabilities."""
        low, _, high = map(self.parts, self.trend.course(_flat(point), age, age))
        return self.simplex.meets(low.probabilities, high.probabilities)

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
        reader = _Reader(model)
        steps = [reader.change(*pair, -LARGEST) for pair in zip(entries, places, strict=True)]
        noise = spread_out(reader.change(keys.get("noise", {}), "noise", 0.0), reader.size)
        rates = Rates(
            Listed.of(steps, noise)
            if per_step
            else Steady(spread_out(steps[0], reader.size), noise),
            Simplex.of(model),
        )
        _check_trend(rates, steps, places, model)
        fastest = rates.parts(rates.trend.fastest)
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
    if isinstance(motion, Origins):
        if index >= len(motion.tails):
            return f"the share from {network.names[motion.sources[index - len(motion.tails)]]}"
        turn = network.spell([motion.tails[index], motion.heads[index]])
        return (
            f"the turn {turn} for cases from {network.names[motion.sources[motion.owner[index]]]}"
        )
    state = int(Simplex.of(model).group[index])
    if not state:
        return "the mix of first activities"
    activity = motion.activity[(state - 1) % len(motion.activity)]
    return f"the chances of what follows {network.names[activity]}"


def _flat(point: Point) -> Floats:
    return np.concatenate([point.weights, point.probabilities, [point.reward]])


@dataclass(frozen=True, eq=False)
class _Kind:
    """The parameters of one kind: where they lie, their values, and how often each is listed."""

    where: Ints
    base: Floats
    repeats: Floats

    def for_all(self, value: object, place: str, least: float) -> Amounts:
        """A number is for each entry of the problem, so what is listed twice gets it twice."""
        if _is_percentage(value):
            return Amounts(
                self.where, self.base, number(str(value).strip()[:-1], place, least) / 100
            )
        return Amounts(self.where, self.repeats, number(value, place, least))

    def only(self, amounts: Floats) -> Amounts:
        moved = np.flatnonzero(amounts)
        return Amounts(self.where[moved], amounts[moved])


class _Reader:
    """Reads the noise, or one step of the trend."""

    def __init__(self, model: Model) -> None:
        self._model, motion, point = model, model.motion, model.point
        edges, self.size = len(point.weights), len(_flat(point))
        where, repeats = np.arange(self.size), np.ones(self.size)
        if isinstance(motion, Routes | Turns):
            repeats[edges:-1] = motion.repeats
        self._edges, self._shares, self._reward = (
            _Kind(where[part], _flat(point)[part], repeats[part])
            for part in (slice(edges), slice(edges, -1), slice(-1, None))
        )

    def change(self, value: object, place: str, least: float) -> Change:
        given, statement = keyed(value, place, [], _KEYS), self._model.statement
        is_routes = isinstance(self._model.motion, Routes)
        own, other = ("routes", "turns") if is_routes else ("turns", "routes")
        if other in given:
            raise BetimesError(
                f"{place}.{other}: this problem's probabilities are {own}; use {own!r}"
            )
        change = {key: self._amounts(key, given[key], f"{place}.{key}", least) for key in given}
        if statement.is_fitted and isinstance(statement.goal.cost, Steps):
            change.pop("edges", None)  # Such a plan's leads are only placeholders.
        return [amounts for amounts in change.values() if amounts.factor and len(amounts.where)]

    def _amounts(self, key: str, entry: object, place: str, least: float) -> Amounts:
        model = self._model
        network, motion = model.statement.network, model.motion
        kind = {"edges": self._edges, "reward": self._reward}.get(key, self._shares)
        if key == "reward" or not isinstance(entry, list | tuple | np.ndarray):
            return kind.for_all(entry, place, least)
        pairs = network if key == "edges" else motion
        if isinstance(pairs, Places | Turns):
            return kind.only(
                _by_pair(entry, pairs.tails, pairs.heads, kind.base, model, place, least)
            )
        if isinstance(motion, Routes):
            return kind.only(_by_route(list(entry), motion, place, least))
        raise BetimesError(f"{place}: for a pooled plan, give one number or percentage for all")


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


def _check_trend(rates: Rates, steps: list[Change], places: list[str], model: Model) -> None:
    simplex, probabilities = rates.simplex, model.point.probabilities
    for step, place in zip(steps, places, strict=True):
        change = rates.parts(spread_out(step, len(rates.noise))).probabilities
        if not change.any():
            continue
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
