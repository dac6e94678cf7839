"""Sensors on a map of the roads. It loads Matplotlib, so import it only to draw."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from betimes.base.arrays import Floats, Mask
from betimes.base.figures import BLUE, GREY, INK, ORANGE, RED, canvas
from betimes.stated.design.placement.survey import FullSight
from betimes.stated.networks.network import Places

# A node, and what the key says of it.
Noted = tuple[int, str]

MOST_KEYED = 20
MOST_NAMED = 40
WHOLE_UP_TO = 100
_RADIUS, _MAP_POINTS, _LINE_INCHES = 9.0, 380.0, 0.14


def sensor_map(
    network: Places,
    survey: FullSight,
    goals: Sequence[int],
    new: Sequence[Noted],
    old: Sequence[Noted],
    title: str,
    ax: Axes | None = None,
) -> Figure:
    """New sensors are numbered first. All of them, and the goals, must have coordinates."""
    at = network.flat_positions()
    drawing, axes = canvas("", "", (9.5, 6), ax)
    axes.set_axis_off()
    axes.set_aspect("equal")
    if ax is None:
        drawing.suptitle(title, x=0.01, ha="left", fontsize=11, color=INK)
    else:
        ax.set_title(title, loc="left", fontsize=11, color=INK)
    span, inside = _frame(axes, at, [*goals, *(node for node, _ in new or old)])
    noted = [*new, *(each for each in old if inside[each[0]])]
    _roads(axes, at, survey)
    star: dict[str, Any] = {"marker": "*", "ls": "", "color": RED, "mec": "white", "mew": 0.5}
    axes.plot(*at[list(goals)].T, ms=19 if len(goals) <= MOST_KEYED else 7, zorder=4, **star)
    keyed = noted[: max(MOST_KEYED, len(new))]
    taken = list(at[list(goals)]) if len(goals) <= MOST_KEYED else []
    for number, (node, _) in enumerate(keyed, 1):
        taken.append(_clear_spot(at[node], taken, _RADIUS * span / _MAP_POINTS))
        _badge(axes, at[node], taken[-1], number, ORANGE if number <= len(new) else INK)
    rest = [node for node, _ in noted[len(keyed) :]]
    axes.plot(*at[rest].T, "o", color=INK, ms=4, zorder=3)
    if len(network.names) <= MOST_NAMED:
        _names(axes, at, network.names, {*goals, *(node for node, _ in noted)})

    goal = f"goal: {network.spoken(network.names[goals[0]])}"
    key = [
        (Line2D([], [], ms=13, **star), goal if len(goals) == 1 else f"{len(goals):,} goals"),
        (Line2D([], [], color=BLUE, lw=3, alpha=0.6), "cases on their way there"),
    ]
    for number, (_, note) in enumerate(keyed[:MOST_KEYED], 1):
        colour = ORANGE if number <= len(new) else INK
        key.append((Line2D([], [], marker="o", ls="", ms=9, color=colour), f"{number}.  {note}"))
    if len(noted) > MOST_KEYED:
        dot = Line2D([], [], marker="o", ls="", ms=4, color=INK)
        key.append((dot, f"and {len(noted) - MOST_KEYED:,} more"))
    if outside := len(new) + len(old) - len(noted):
        key.append((Line2D([], [], ls=""), f"{outside:,} installed beyond this part of the map"))
    _key(drawing, key, ax)
    return drawing


def _frame(axes: Axes, at: Floats, marked: list[int]) -> tuple[float, Mask]:
    """Cut a large network to the part with the marks. Returns its longer side and its nodes."""
    known = at[~np.isnan(at[:, 0])]
    whole = float(np.ptp(known, axis=0).max()) or 1.0
    shown = known if len(known) <= WHOLE_UP_TO else at[marked]
    low, high = shown.min(axis=0), shown.max(axis=0)
    longest = max(float((high - low).max()), 0.1 * whole)
    sides = np.maximum(high - low, 0.6 * longest) + 0.6 * longest
    left = np.maximum((low + high - sides) / 2, known.min(axis=0) - 0.06 * whole)
    right = np.minimum((low + high + sides) / 2, known.max(axis=0) + 0.06 * whole)
    axes.set(xlim=(left[0], right[0]), ylim=(left[1], right[1]))
    return float((right - left).max()), np.asarray(((at >= left) & (at <= right)).all(axis=1))


def _roads(axes: Axes, at: Floats, survey: FullSight) -> None:
    ends = np.stack(np.divmod(survey.roads, len(at)), axis=1)
    drawn = ~np.isnan(at[ends]).any(axis=(1, 2))
    axes.add_collection(LineCollection(list(at[ends[drawn]]), colors=GREY, linewidths=0.5))
    busy = drawn & (survey.flows > 0.002 * survey.flows.max())
    widths = 7 * np.sqrt(survey.flows[busy] / survey.flows.max())
    flows = LineCollection(list(at[ends[busy]]), colors=BLUE, linewidths=widths, alpha=0.55)
    flows.set_capstyle("round")
    axes.add_collection(flows)


def _clear_spot(place: Floats, taken: list[Floats], radius: float) -> Floats:
    """The place itself, or one near it where a badge covers no other."""
    turns = np.arange(8) * np.pi / 4 + np.pi / 8
    ring = np.c_[np.cos(turns), np.sin(turns)] * 2.6 * radius
    for spot in [place, *(place + ring), *(place + 2 * ring)]:
        if all(np.hypot(*(spot - other)) >= 2 * radius for other in taken):
            return spot
    return place


def _badge(axes: Axes, place: Floats, spot: Floats, number: int, colour: str) -> None:
    axes.plot(*np.c_[place, spot], "-o", color=colour, lw=1, ms=3, zorder=5)
    axes.plot(*spot, "o", color=colour, mec="white", ms=2 * _RADIUS - 1, zorder=6)
    look: dict[str, Any] = {"color": "white", "fontsize": 9, "weight": "bold", "zorder": 7}
    axes.text(spot[0], spot[1], str(number), ha="center", va="center_baseline", **look)


def _names(axes: Axes, at: Floats, names: Sequence[str], marked: set[int]) -> None:
    """A name stands on its node, or beside the mark that is there."""
    look: dict[str, Any] = {"fontsize": 8, "color": INK, "parse_math": False, "va": "center"}
    look["bbox"] = {"color": "white", "alpha": 0.75, "pad": 0.6}
    for node, (x, y) in enumerate(at.tolist()):
        shift, look["ha"] = ((-9, 9), "right") if node in marked else ((0, 0), "center")
        axes.annotate(names[node][:22], (x, y), shift, textcoords="offset points", **look)


def _key(drawing: Figure, key: list[tuple[Line2D, str]], ax: Axes | None) -> None:
    """A figure of our own grows to hold the key. The user's keeps its size."""
    labels = [textwrap.fill(text, 52, max_lines=3, placeholder="…") for _, text in key]
    marks = [mark for mark, _ in key]
    look: dict[str, Any] = {"frameon": False, "fontsize": 8.5}
    if ax is None:
        legend = drawing.legend(marks, labels, loc="outside right center", **look)
        lines = sum(label.count("\n") + 1.5 for label in labels)
        drawing.set_figheight(max(drawing.get_figheight(), 1 + _LINE_INCHES * lines))
    else:
        legend = ax.legend(marks, labels, loc="center left", bbox_to_anchor=(1, 0.5), **look)
    for text in legend.get_texts():
        text.set_parse_math(False)
