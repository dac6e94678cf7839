"""A map of a process, or of a network without coordinates: rows of boxes, from early to late."""

import textwrap
from collections import Counter
from itertools import pairwise

import numpy as np

from betimes.stated.models.statement import Statement
from betimes.views.maps.flows import Flows
from betimes.views.maps.shapes import BOX_HEIGHT, BOX_WIDTH, Legend, Map, Mark, Spot

MOST_BOXES = 18
# So few fit across a phone.
IN_A_ROW = 3
GAP, ROW = 9, 70


def layered(statement: Statement, flows: Flows, legend: Legend) -> Map:
    priority = 4 * statement.is_goal + np.minimum(flows.node, 1) + 2 * (flows.committed > 0.002)
    priority += 3 * flows.starting
    nodes = [v for v in np.argsort(-priority, kind="stable")[:MOST_BOXES].tolist() if priority[v]]
    nodes.sort(key=lambda node: (bool(statement.is_goal[node]), flows.stage[node]))
    edges = _main_edges(flows, nodes, keep_all=not statement.is_fitted)
    rank = _rows(flows, nodes, edges)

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
    x, width = _positions(rank, ties)
    y = {item: 8 + BOX_HEIGHT / 2 + row * ROW for item, row in rank.items()}
    links = [legend.link(edge, _curve(chain, x, y)) for edge, chain in chains.items()]
    marks = []
    for node in nodes:
        lines, size = _lettering(statement.network.names[node])
        role, note, title = legend.role(node)
        marks.append(
            Mark(round(x[node]), y[node], role, lines, note, title, legend.sensors[node], size=size)
        )
    caption = "Cases move from top to bottom, and thicker lines carry more of them."
    if (count := np.count_nonzero(priority)) > len(nodes):
        caption += f" Shown are the {len(nodes)} that matter most of {count:,} places."
    if len(edges) < np.count_nonzero(flows.edge) and statement.is_fitted:
        caption += " Rare moves and loops are left out."
    return Map(False, round(width), max(y.values()) + BOX_HEIGHT / 2 + 8, marks, links, caption)


def _lettering(name: str) -> tuple[list[str], float]:
    """Up to two lines, and the size of type at which they fit a box."""
    lines = textwrap.wrap(name, min(max([16, *map(len, name.split())]), 20)) or [""]
    lines = lines if len(lines) <= 2 else [lines[0], f"{lines[1][:15]}…"]
    widest = max(sum(0.7 if letter.isupper() else 0.57 for letter in line) for line in lines)
    return lines, round(min(12, (BOX_WIDTH - 8) / max(widest, 1)), 1)


def _rows(flows: Flows, nodes: list[int], edges: list[int]) -> dict[int, int]:
    """Each node goes in the first row with room, below all that lead to it and above none
    that is earlier.
    """
    rank: dict[int, int] = {}
    filled = Counter[int]()
    for node in nodes:
        row = max((rank[flows.tails[e]] + 1 for e in edges if flows.heads[e] == node), default=0)
        row = max([row, *rank.values()])
        while filled[row] == IN_A_ROW:
            row += 1
        rank[node] = row
        filled[row] += 1
    return rank


def _curve(chain: list[int], x: dict[int, float], y: dict[int, float]) -> list[Spot]:
    points = [(x[chain[0]], y[chain[0]] + BOX_HEIGHT / 2)]
    for a, b in pairwise(chain):
        middle, top = (y[a] + y[b]) / 2, y[b] - BOX_HEIGHT / 2
        points += [(x[a], middle), (x[b], middle), (x[b], top)]
        points += [(x[b], top + BOX_HEIGHT)] * 3 if b < 0 else []
    return [(round(across), round(down)) for across, down in points]


def _main_edges(flows: Flows, nodes: list[int], keep_all: bool) -> list[int]:
    """Edges that lead forward: for a log, each node's busiest way in and the busiest others."""
    place = np.full(len(flows.node), -1)
    place[nodes] = np.arange(len(nodes))
    forward = np.flatnonzero((place[flows.tails] >= 0) & (place[flows.heads] > place[flows.tails]))
    ranked: list[int] = forward[np.argsort(-flows.edge[forward], kind="stable")].tolist()
    ways_in = {flows.heads[edge]: edge for edge in reversed(ranked)}
    busiest = ranked[: 3 * len(nodes)] if keep_all else ranked[: len(nodes)]
    return sorted({*ways_in.values(), *busiest})


def _positions(
    rank: dict[int, int], ties: list[tuple[int, int, float]]
) -> tuple[dict[int, float], float]:
    """Move each item toward those that it is tied to, row by row, without letting any overlap.

    Also returns the width, which is no more than that of a full row or of the fullest.
    """
    from scipy.optimize import isotonic_regression

    rows = [[item for item in rank if rank[item] == row] for row in range(max(rank.values()) + 1)]
    tied: dict[int, list[tuple[int, float]]] = {item: [] for item in rank}
    for a, b, strength in ties:
        tied[a].append((b, strength))
        tied[b].append((a, strength))
    x: dict[int, float] = {}
    size = {item: BOX_WIDTH + GAP if item >= 0 else GAP for item in rank}
    room = max(IN_A_ROW * (BOX_WIDTH + GAP), *(sum(map(size.__getitem__, row)) for row in rows))
    for row in [*rows, *rows[::-1]] * 6:
        pulls = {
            item: [(x[o], s) for o, s in tied[item] if o in x] or [(room / 2, 1e-3)] for item in row
        }
        weight = {item: sum(s for _, s in pulls[item]) for item in row}
        wanted = {item: sum(at * s for at, s in pulls[item]) / weight[item] for item in row}
        row.sort(key=wanted.__getitem__)
        widths = np.array([size[item] for item in row])
        packed = np.cumsum(widths) - widths / 2
        targets = np.array([wanted[item] for item in row]) - packed
        shifts = isotonic_regression(targets, weights=[weight[item] for item in row]).x
        x.update(zip(row, (packed + np.clip(shifts, 0, room - widths.sum())).tolist(), strict=True))
    left = min(at - size[item] / 2 for item, at in x.items())
    right = max(at + size[item] / 2 for item, at in x.items())
    return {item: at - left for item, at in x.items()}, right - left
