"""Lay out the network or process for the report. The template turns the shapes into SVG."""

import math
import textwrap
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from betimes.arrays import Ints, Mask
from betimes.plans.solution import Solution
from betimes.reports.flows import Flows, flows_of
from betimes.words import percent

MOST_BOXES = 24
MOST_LABELS = 40
MOST_ROADS = 20_000
BOX_WIDTH, BOX_HEIGHT, GAP, ROW = 136, 46, 14, 74

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Mark:
    """`role` is "goal", "commit", "commit rare", "start" or "plain"."""

    x: float
    y: float
    role: str
    lines: list[str]
    note: str
    title: str
    has_sensor: bool
    label: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Link:
    path: str
    width: float
    title: str


@dataclass(frozen=True)
class Map:
    is_geographic: bool
    width: float
    height: float
    marks: list[Mark]
    links: list[Link]
    roads: str
    caption: str


def map_of(solution: Solution) -> Map:
    flows, network = flows_of(solution), solution.model.statement.network
    needed = [
        *np.flatnonzero(flows.node),
        *np.flatnonzero(_sensors(solution)),
        *solution.model.statement.goal.nodes,
    ]
    if all(network.names[node] in network.coordinates for node in needed):
        return _geographic(solution, flows)
    return _layered(solution, flows)


def _role(solution: Solution, flows: Flows, node: int) -> tuple[str, str, str]:
    """A node's role, its short note and its tooltip."""
    title = f"{solution.model.statement.network.names[node]}: {percent(flows.node[node])} of cases"
    if node in solution.model.statement.goal.nodes:
        return "goal", f"goal · {percent(flows.node[node])}", title
    if share := flows.committed[node]:
        role = "commit" if share >= 0.01 * flows.committed.max() else "commit rare"
        return role, f"commit · {percent(share)}", f"{title}; commit here on {percent(share)}"
    return "start" if _main_starts(flows)[node] else "plain", percent(flows.node[node]), title


def _main_starts(flows: Flows) -> Mask:
    """Where cases start all over a city, no start stands out."""
    return flows.starting > (0.01 if np.count_nonzero(flows.starting) <= 8 else 0.2)


def _sensors(solution: Solution) -> Mask:
    statement = solution.model.statement
    return statement.network.marks([]) if statement.sensors is None else statement.sensors > 0


def _link(solution: Solution, flows: Flows, edge: int, path: str) -> Link:
    pair = solution.model.statement.network.spell([flows.tails[edge], flows.heads[edge]])
    share = float(flows.edge[edge])
    return Link(path, round(0.6 + 6 * math.sqrt(min(share, 1)), 1), f"{pair}: {percent(share)}")


def _geographic(solution: Solution, flows: Flows) -> Map:
    statement = solution.model.statement
    network = statement.network
    at = np.array([network.coordinates.get(name, (np.nan, np.nan)) for name in network.names])
    extent = np.nanmax(at, axis=0) - np.nanmin(at, axis=0)
    if (
        (np.nanmax(abs(at), axis=0) <= (180, 90)).all()
        and (extent < 3).all()
        and abs(np.nanmean(at[:, 1])) > 10
    ):
        at[:, 0] *= math.cos(math.radians(np.nanmean(at[:, 1])))  # These are degrees.
    at[:, 1] *= -1
    extent = np.nanmax(at, axis=0) - np.nanmin(at, axis=0)
    known = ~np.isnan(at[:, 0])
    # A large network is cut to the part that matters: the goal, the starts and the commit points.
    starts, sensors = _main_starts(flows), _sensors(solution)
    busiest = np.argsort(-flows.committed)
    framed = starts | statement.is_goal | (sensors if sensors.sum() <= MOST_LABELS else False)
    shares = flows.committed[busiest]
    framed[busiest[np.cumsum(shares) - shares < 0.8 * shares.sum()]] = True
    is_small = known.sum() <= 100
    low, high = (f(at[known if is_small else framed], axis=0) for f in (np.min, np.max))
    least = max(0.55 * (high - low).max(), 0.0 if is_small else 0.08 * extent.max()) or 1.0
    span = np.maximum(high - low, least)
    scale = (440 if is_small else 360) / span.max()
    width, height = 540.0, float(span[1] * scale + (80 if is_small else 160))
    at = np.round((at - (low + high) / 2) * scale + (width / 2, height / 2), 1)
    inside = (at >= 0).all(axis=1) & (at <= (width, height)).all(axis=1)

    def segment(tail: int, head: int) -> str:
        return f"M{at[tail, 0]},{at[tail, 1]}L{at[head, 0]},{at[head, 1]}"

    def visible(tails: Ints, heads: Ints) -> Ints:
        return np.flatnonzero(
            (inside[tails] | inside[heads]) & ~np.isnan(at[tails, 0] + at[heads, 0])
        )

    roads = visible(network.tails, network.heads)[:MOST_ROADS]
    edges = visible(flows.tails, flows.heads)
    edges = edges[np.argsort(-flows.edge[edges])][:2000]
    marks, taken = [], list[Box]()
    priority = (
        4 * statement.is_goal + 2 * starts + (flows.committed > 0) + flows.committed + 0.5 * sensors
    )
    shown = np.flatnonzero(inside & ((priority > 0) | (inside.sum() <= 40)))
    shown = shown[np.argsort(-priority[shown], kind="stable")][:500]
    taken += [(x - 8, y - 8, x + 8, y + 8) for x, y in at[shown[:MOST_LABELS]].tolist()]
    for place, node in enumerate(shown.tolist()):
        role, note, title = _role(solution, flows, node)
        (x, y), name = at[node].tolist(), network.names[node][:22]
        note = "start" if role == "start" else "" if role == "plain" else note
        size = (10.0 * max(len(name), 0.85 * len(note)), 36.0 if note else 18.0)
        wanted = place < MOST_LABELS and role != "commit rare"
        box = _free_box(x, y, size, taken, (width, height)) if wanted else None
        if box:
            taken.append(box)
            label = ((box[0] + box[2]) / 2 - x, box[1] + 14 - y)
            marks.append(Mark(x, y, role, [name], note, title, sensors[node], label))
        else:
            marks.append(Mark(x, y, role, [], "", title, sensors[node]))
    caption = "Thicker lines carry more cases."
    if not inside[known].all():
        caption += " The map shows the part that matters for this goal."
    return Map(
        is_geographic=True,
        width=width,
        height=height,
        marks=marks[::-1],
        links=[
            _link(solution, flows, edge, segment(flows.tails[edge], flows.heads[edge]))
            for edge in edges[flows.edge[edges] > 5e-4]
        ],
        roads="".join(segment(network.tails[edge], network.heads[edge]) for edge in roads),
        caption=caption,
    )


def _free_box(
    x: float, y: float, size: tuple[float, float], taken: list[Box], frame: tuple[float, float]
) -> Box | None:
    """Room for a label beside a point, inside the frame and clear of all that is taken."""
    for right, down in ((0, -1), (1, 0), (-1, 0), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)):
        left = x + right * (size[0] / 2 + 10) - size[0] / 2
        top = y + down * (size[1] / 2 + 10) - size[1] / 2
        box = (left, top, left + size[0], top + size[1])
        fits = min(left, top) >= 0 and box[2] <= frame[0] and box[3] <= frame[1]
        if fits and not any(
            box[0] < other[2] and other[0] < box[2] and box[1] < other[3] and other[1] < box[3]
            for other in taken
        ):
            return box
    return None


def _layered(solution: Solution, flows: Flows) -> Map:
    statement = solution.model.statement
    priority = 4 * statement.is_goal + np.minimum(flows.node, 1) + 2 * (flows.committed > 0.002)
    priority += 3 * flows.starting
    nodes = [v for v in np.argsort(-priority, kind="stable")[:MOST_BOXES].tolist() if priority[v]]
    nodes.sort(key=lambda node: (bool(statement.is_goal[node]), flows.stage[node]))
    edges = _main_edges(flows, nodes, keep_all=not statement.is_fitted)
    rank = dict.fromkeys(nodes, 0)
    for edge in sorted(edges, key=lambda edge: nodes.index(flows.heads[edge])):
        rank[flows.heads[edge]] = max(rank[flows.heads[edge]], rank[flows.tails[edge]] + 1)

    # An edge that skips rows gets a narrow stand-in in each, so that it passes between the boxes.
    chains = {}
    for edge in edges:
        tail, head = int(flows.tails[edge]), int(flows.heads[edge])
        stand_ins = {
            -1 - (edge * MOST_BOXES + row): row for row in range(rank[tail] + 1, rank[head])
        }
        rank |= stand_ins
        chains[edge] = [tail, *stand_ins, head]
    ties = [(a, b, flows.edge[edge] + 0.02) for edge in edges for a, b in pairwise(chains[edge])]
    x = _positions(rank, ties)
    y = {item: 8 + BOX_HEIGHT / 2 + row * ROW for item, row in rank.items()}

    links = []
    for edge, chain in chains.items():
        path = f"M{x[chain[0]]:.0f},{y[chain[0]] + BOX_HEIGHT / 2:.0f}"
        for a, b in pairwise(chain):
            middle, top = (y[a] + y[b]) / 2, y[b] - BOX_HEIGHT / 2
            path += f"C{x[a]:.0f},{middle:.0f} {x[b]:.0f},{middle:.0f} {x[b]:.0f},{top:.0f}"
            path += f"v{BOX_HEIGHT}" if b < 0 else ""
        links.append(_link(solution, flows, edge, path))
    marks = []
    for node in nodes:
        lines = textwrap.wrap(statement.network.names[node], 18)
        lines = lines if len(lines) <= 2 else [lines[0], f"{lines[1][:17]}…"]
        role, note, title = _role(solution, flows, node)
        marks.append(
            Mark(round(x[node]), y[node], role, lines, note, title, _sensors(solution)[node])
        )
    caption = "Cases move from top to bottom, and thicker lines carry more of them."
    if (count := np.count_nonzero(priority)) > len(nodes):
        caption += f" Shown are the {len(nodes)} that matter most of {count:,} places."
    if len(edges) < np.count_nonzero(flows.edge) and statement.is_fitted:
        caption += " Rare moves and loops are left out."
    width, height = max(x.values()) + BOX_WIDTH / 2 + GAP, max(y.values()) + BOX_HEIGHT / 2 + 8
    return Map(False, round(width), height, marks, links, "", caption)


def _main_edges(flows: Flows, nodes: list[int], keep_all: bool) -> list[int]:
    """Edges that lead forward: for a log, each node's busiest way in and the busiest others."""
    place = np.full(len(flows.node), -1)
    place[nodes] = np.arange(len(nodes))
    forward = np.flatnonzero((place[flows.tails] >= 0) & (place[flows.heads] > place[flows.tails]))
    ranked: list[int] = forward[np.argsort(-flows.edge[forward], kind="stable")].tolist()
    ways_in = {flows.heads[edge]: edge for edge in reversed(ranked)}
    busiest = ranked[: 3 * len(nodes)] if keep_all else ranked[: len(nodes)]
    return sorted({*ways_in.values(), *busiest})


def _positions(rank: dict[int, int], ties: list[tuple[int, int, float]]) -> dict[int, float]:
    """Move each item toward those that it is tied to, row by row, without letting any overlap."""
    from scipy.optimize import isotonic_regression

    rows = [[item for item in rank if rank[item] == row] for row in range(max(rank.values()) + 1)]
    tied: dict[int, list[tuple[int, float]]] = {item: [] for item in rank}
    for a, b, strength in ties:
        tied[a].append((b, strength))
        tied[b].append((a, strength))
    x: dict[int, float] = {}
    for row in [*rows, *rows[::-1]] * 6:
        pulls = {
            item: [(x[o], s) for o, s in tied[item] if o in x] or [(0.0, 1e-3)] for item in row
        }
        weight = {item: sum(s for _, s in pulls[item]) for item in row}
        wanted = {item: sum(at * s for at, s in pulls[item]) / weight[item] for item in row}
        row.sort(key=wanted.__getitem__)
        widths = np.array([BOX_WIDTH + GAP if item >= 0 else GAP for item in row])
        packed = np.cumsum(widths) - widths / 2
        targets = np.array([wanted[item] for item in row]) - packed
        shifts = isotonic_regression(targets, weights=[weight[item] for item in row]).x
        x.update(zip(row, (packed + shifts).tolist(), strict=True))
    left = min(at - (BOX_WIDTH / 2 if item >= 0 else 0) for item, at in x.items()) - GAP
    return {item: at - left for item, at in x.items()}
