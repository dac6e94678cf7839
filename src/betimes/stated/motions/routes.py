"""Routes: whole paths with probabilities. They compile to the tree of their histories."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, distinct, offsets_of, owners, spans, totals
from betimes.base.errors import BetimesError
from betimes.base.paths import Paths
from betimes.files.documents import keyed, numbers, shaped
from betimes.solver.layouts import Tree, first_marked
from betimes.stated.models import sensors
from betimes.stated.models.report_tree import reports_on_routes
from betimes.stated.models.simplex import Simplex
from betimes.stated.models.statement import (
    LEARNED_FOR_ITS_GOAL,
    Compiled,
    LayoutCompiler,
    MarkovMotion,
    Statement,
)
from betimes.stated.models.time_expansion import SAME_TIME, ExpandedNodes, check_timed
from betimes.stated.networks.activities import Activities
from betimes.stated.networks.amounts import ROUNDING, divisor
from betimes.stated.networks.network import Places

if TYPE_CHECKING:
    from betimes.stated.models.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Routes(MarkovMotion):
    """Distinct paths with their probabilities. `listed` maps each stated route to its path."""

    drift_key = "routes"

    paths: Paths
    probability: Floats
    listed: Ints

    def times_listed(self) -> Ints:
        return np.bincount(self.listed)

    def moved(self, probability: Floats) -> "Routes":
        return replace(self, probability=probability)

    def to_dict(self, names: tuple[str, ...]) -> dict[str, Any]:
        # Repeats stay, so that a drift file with one number for each route fits a saved plan too.
        paths = self.paths.spelt(names)
        shares = (self.probability / self.times_listed()).tolist()
        return {
            "routes": [{"path": paths[i], "probability": shares[i]} for i in self.listed.tolist()]
        }

    def final_nodes(self, network: Places) -> list[int]:
        if isinstance(network, Activities):
            raise BetimesError(LEARNED_FOR_ITS_GOAL)
        return list(distinct(self.paths.lasts).tolist())

    def compiler(self, network: Places, timetable: "Timetable | None") -> LayoutCompiler:
        if timetable is None:
            return lambda statement: Compiled(_tree(self.paths, self.probability, statement, None))
        shares = timetable.schedule.shares
        paths, copies = _time_expanded(self.paths, timetable.schedule.departures, timetable)

        def under_the_schedule(statement: Statement) -> Compiled:
            tree = _tree(paths, np.outer(shares, self.probability).ravel(), statement, copies)
            pays = statement.reward_shares(copies)
            departure, route = np.divmod(tree.end_route, len(self.paths))
            worth = pays[paths.cut_at(pays > 0).lasts][tree.end_route]
            factor = tree.end_factor * shares[departure]
            return Compiled(
                replace(tree, end_route=route, end_factor=factor, end_worth=worth), copies
            )

        return under_the_schedule

    def simplex(self, network: Places) -> Simplex:
        return Simplex(np.zeros(len(self.probability), np.int64), np.zeros(1, bool))

    def read_drift(self, rows: Any, network: Places, place: str, least: float) -> Floats:
        if len(rows) != len(self.listed):
            raise BetimesError(
                f"{place}: it has {len(rows)} numbers, for {len(self.listed)} routes"
            )
        amounts = numbers(list(rows), lambda i: f"{place}, entry {i + 1}", least)
        return totals(self.listed, amounts, len(self.probability))

    def parameter_name(self, index: int, network: Places) -> str:
        route = self.paths.take(np.array([index])).nodes
        return f"the probability of the route {network.spell(route)}"


def read_routes(keys: Mapping[str, Any], network: Places, folder: Path) -> Routes:
    rows = shaped(keys["routes"], list[Any], "routes")
    if not rows:
        raise BetimesError("routes: there are none")
    paths = []
    for i, row in enumerate(rows, 1):
        if type(row) is not dict or len(row) != 2 or type(row.get("path")) is not list:
            row = keyed(row, f"routes, entry {i}", ["path", "probability"])
            row["path"] = shaped(row["path"], list[Any], f"routes, entry {i}, path")
        elif "probability" not in row:
            keyed(row, f"routes, entry {i}", ["path", "probability"])
        if not row["path"]:
            raise BetimesError(f"routes, entry {i}: the path is empty")
        paths.append(row["path"])
    try:
        nodes = network.find_all([node for path in paths for node in path], "routes")
    except BetimesError:
        for i, path in enumerate(paths, 1):
            network.find_all(path, f"routes, entry {i}")
        raise
    listed = Paths(offsets_of(np.array([len(path) for path in paths])), nodes)
    network.check_routes(listed)
    shares = numbers(
        [row["probability"] for row in rows], lambda i: f"routes, entry {i + 1}, probability"
    )
    total = float(shares.sum())
    if abs(total - 1) > ROUNDING:
        raise BetimesError(f"routes: the probabilities sum to {total:.10g}, not 1")
    distinct, index = listed.distinct()
    return Routes(distinct, totals(index, shares, len(distinct)) / divisor(total), index)


def history_tree(paths: Paths, is_goal: Mask) -> Tree:
    """A state for each history, up to the goal (the paper's section IV-A)."""
    histories = paths.histories
    at_goal = first_marked(histories.parent, np.append(is_goal, False)[histories.node])
    kept = (at_goal < 0) | (at_goal == np.arange(len(histories)))
    kept[0] = np.count_nonzero(histories.step == 1) > 1
    state = np.append(np.cumsum(kept, dtype=np.int32) - 1, np.int32(-1))
    arrives = at_goal[histories.last] >= 0
    return Tree(
        parent=state[histories.parent[kept]],
        node=histories.node[kept],
        step=histories.step[kept],
        end_state=state[np.where(arrives, at_goal[histories.last], histories.last)],
        end_route=np.arange(len(paths)),
        end_factor=np.ones(len(paths)),
        end_arrives=arrives,
    )


def _tree(
    paths: Paths, probability: Floats, statement: Statement, copies: ExpandedNodes | None
) -> Tree:
    if statement.false_reports:
        return reports_on_routes(paths, statement)
    is_goal, seen = statement.is_goal, statement.sensors
    if copies:
        is_goal, seen = copies.of(is_goal), None if seen is None else copies.of(seen)
    if seen is None:
        return history_tree(paths, is_goal)
    return sensors.sighting_tree(paths, probability, is_goal, seen, statement.counts_steps)


def _time_expanded(
    paths: Paths, departures: Floats, timetable: "Timetable"
) -> tuple[Paths, ExpandedNodes]:
    """Every route at the first departure, then at the second, and so on, as paths of copies."""
    check_timed(len(paths.nodes) * len(departures), "fewer departures")
    repeated = paths.take(np.tile(np.arange(len(paths)), len(departures)))
    nodes, starts, sizes = repeated.nodes, repeated.offsets[:-1], repeated.sizes
    times = departures.repeat(len(paths))[owners(repeated.offsets)]
    onward = spans(starts + 1, sizes - 1)
    edges = np.zeros(len(nodes), np.int64)
    edges[onward] = timetable.edges(nodes[onward - 1], nodes[onward])
    for step in range(1, sizes.max()):
        at = starts[sizes > step] + step
        times[at] = timetable.arrivals(edges[at], times[at - 1])
    order = np.lexsort((times, nodes))
    is_new = np.r_[True, np.diff(nodes[order]) > 0]
    is_new[1:] |= np.diff(times[order]) > SAME_TIME * abs(times).max()
    copy = np.empty(len(nodes), np.int32)
    copy[order] = np.cumsum(is_new) - 1
    firsts = order[is_new]
    copies = ExpandedNodes(
        np.append(nodes[firsts], np.int32(-1)), None, np.append(times[firsts], np.nan)
    )
    return replace(repeated, nodes=copy), copies
