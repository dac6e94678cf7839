"""A plan on its map or its tree, as a figure. It loads Matplotlib, so import it only to draw."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch
from matplotlib.path import Path

from betimes.base.arrays import Mask, totals
from betimes.base.errors import BetimesError
from betimes.base.figures import BLUE, GREY, INK, ORANGE, canvas, shortened
from betimes.base.words import figure
from betimes.solver.layouts import Tree, sum_up
from betimes.stated.solutions.solution import Solution
from betimes.views.maps.choice import map_of
from betimes.views.maps.shapes import BOX_HEIGHT, BOX_WIDTH, Mark

MOST_BRANCHES = 40
GREEN = "#17694a"
# The fill and the edge of each role.
_LOOKS = {"commit": ("#fdebd5", ORANGE), "goal": ("#dcf2e7", GREEN), "start": ("white", INK)}
_PLAIN = ("white", GREY)
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "clip_on": True}


def draw_map(solution: Solution, ax: Axes | None) -> Figure:
    shapes = map_of(solution)
    drawing, axes = canvas("", "", (shapes.width / 80, shapes.height / 80), ax)
    axes.set(xlim=(0, shapes.width), ylim=(shapes.height, 0), aspect="equal")
    axes.set_axis_off()
    room = axes.get_window_extent()
    scale = 72 / drawing.dpi * min(room.width / shapes.width, room.height / shapes.height)
    axes.add_collection(LineCollection(shapes.roads, colors="#d3d9e0", linewidths=scale, zorder=0))
    for link in shapes.links:
        kind = Path.LINETO if shapes.is_geographic else Path.CURVE4
        path = Path(link.points, [Path.MOVETO, *[kind] * (len(link.points) - 1)])
        axes.add_artist(
            PathPatch(path, fc="none", ec="#8db1dc", lw=link.width * scale, capstyle="round")
        )
    for mark in shapes.marks:
        (_dot if shapes.is_geographic else _box)(axes, mark, scale)
    return drawing


def _dot(axes: Axes, mark: Mark, scale: float) -> None:
    colour = _LOOKS.get(mark.role.split()[0], _PLAIN)[1]
    if mark.has_sensor:
        axes.plot(mark.x, mark.y, "s", mfc="white", mec=BLUE, ms=18 * scale, zorder=3)
    size = 8 if mark.role in ("plain", "commit rare") else 14
    axes.plot(mark.x, mark.y, "o", color=colour, mec="white", ms=size * scale, zorder=3)
    if mark.lines:
        x, y = mark.x + mark.label[0], mark.y + mark.label[1]
        text = f"{mark.lines[0]} ({mark.note})" if mark.note else mark.lines[0]
        backing = {"color": "white", "alpha": 0.8, "pad": 0.5}
        axes.text(x, y, text, fontsize=12 * scale, bbox=backing, zorder=4, **_TEXT)


def _box(axes: Axes, mark: Mark, scale: float) -> None:
    fill, edge = _LOOKS.get(mark.role, _PLAIN)
    corner = (mark.x - BOX_WIDTH / 2, mark.y - BOX_HEIGHT / 2)
    shape = "round,pad=0,rounding_size=7"
    axes.add_artist(
        FancyBboxPatch(corner, BOX_WIDTH, BOX_HEIGHT, shape, fc=fill, ec=edge, zorder=3)
    )
    if mark.has_sensor:
        axes.plot(corner[0] + BOX_WIDTH - 2, corner[1] + 2, "s", mfc="white", mec=BLUE, zorder=4)
    text = "\n".join([*mark.lines, mark.note])
    axes.text(mark.x, mark.y, text, fontsize=mark.size * scale, linespacing=1.1, zorder=4, **_TEXT)


def draw_tree(solution: Solution, ax: Axes | None, commit: Mask | None = None) -> Figure:
    """The likeliest histories, with the places marked at which the plan, or `commit`, does."""
    model, tree = solution.model, solution.model.layout
    if not isinstance(tree, Tree):
        raise BetimesError("this plan's states are not a tree of histories; draw its map")
    outcome = solution.outcome if commit is None else model.chain.follow(commit, model.reward)
    mass = sum_up(
        tree.parent,
        totals(tree.end_state, tree.shares(model.motion.probability), len(tree.parent)),
    )
    # No state has more mass than its parent, and ties keep the parent first.
    shown = np.sort(np.argsort(-mass.round(12), kind="stable")[:MOST_BRANCHES]).tolist()
    depth, height = _tree_positions(tree, shown)
    size = (1.0 + 1.45 * max(depth.values()), 0.9 + 0.42 * max(height.values()))
    drawing, axes = canvas("", "", (max(size[0], 4), max(size[1], 2)), ax)
    names, times, stops = model.statement.network.names, model.states.time, outcome.stops
    for state in shown:
        node, above = tree.node[state], tree.parent[state]
        if above >= 0:
            ends = ([depth[above], depth[state]], [height[above], height[state]])
            axes.plot(*ends, color="#8db1dc", lw=0.6 + 3 * np.sqrt(mass[state]))
        role = "commit" if stops[state] else "goal" if node in model.statement.goal.nodes else ""
        fill, edge = _LOOKS.get(role, _PLAIN)
        label = "start" if node < 0 else shortened(names[node], 20)
        label += f" @{figure(times[state])}" if times is not None and node >= 0 else ""
        look = {"boxstyle": "round", "fc": fill, "ec": edge}
        axes.text(depth[state], height[state], label, fontsize=9, bbox=look, **_TEXT)
    axes.set(xlim=(-0.5, max(depth.values()) + 0.5), ylim=(max(height.values()) + 0.6, -0.6))
    cut = f"; the likeliest {len(shown)} of {len(mass):,} states" * (len(shown) < len(mass))
    axes.set_title(f"Commit at orange: {figure(outcome.value)} per case{cut}", fontsize=10)
    axes.set_axis_off()
    return drawing


def _tree_positions(tree: Tree, shown: list[int]) -> tuple[dict[int, int], dict[int, float]]:
    """Each leaf has a line of its own, and a parent stands amid its children."""
    children = {state: [x for x in shown if tree.parent[x] == state] for state in shown}
    depth: dict[int, int] = {}
    height: dict[int, float] = {}

    def place(state: int, level: int, line: int) -> int:
        depth[state], first = level, line
        for child in children[state]:
            line = place(child, level + 1, line)
        line += not children[state]
        height[state] = (first + line - 1) / 2
        return line

    place(0, 0, 0)
    return depth, height
