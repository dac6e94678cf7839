"""A map of a network that has coordinates."""

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.stated.models.statement import Statement
from betimes.views.maps.flows import Flows
from betimes.views.maps.shapes import Legend, Map, Mark, Spot

WIDTH = 440.0
WHOLE_UP_TO = 100
MOST_LABELS = 40
MOST_MARKS = 500
MOST_LINKS = 2000
MOST_ROADS = 20_000

Box = tuple[float, float, float, float]


def geographic(statement: Statement, flows: Flows, legend: Legend) -> Map:
    network = statement.network
    at, height = _framed(network.flat_positions() * [1, -1], _essential(statement, flows, legend))
    inside = np.asarray(((at >= 0) & (at <= (WIDTH, height))).all(axis=1))

    def visible(tails: Ints, heads: Ints) -> Ints:
        is_placed = ~np.isnan(at[tails, 0] + at[heads, 0])
        return np.flatnonzero((inside[tails] | inside[heads]) & is_placed)

    def segment(tail: int, head: int) -> list[Spot]:
        return [(x, y) for x, y in at[[tail, head]].tolist()]

    roads = visible(network.tails, network.heads)[:MOST_ROADS]
    edges = visible(flows.tails, flows.heads)
    edges = edges[np.argsort(-flows.edge[edges])][:MOST_LINKS]
    edges = edges[flows.edge[edges] > 0.02 * flows.edge[edges].max(initial=0)]
    caption = "Thicker lines carry more cases."
    if not inside[~np.isnan(at[:, 0])].all():
        caption += " The map shows the part that matters for this goal."
    return Map(
        is_geographic=True,
        width=WIDTH,
        height=height,
        marks=_marks(statement, flows, legend, at, inside, height),
        links=[legend.link(edge, segment(flows.tails[edge], flows.heads[edge])) for edge in edges],
        caption=caption,
        roads=[segment(network.tails[edge], network.heads[edge]) for edge in roads],
    )


def _essential(statement: Statement, flows: Flows, legend: Legend) -> Mask:
    """The goal, the starts, the sensors, and where most cases are committed to."""
    nodes = statement.is_goal | legend.starts
    nodes |= legend.sensors & (legend.sensors.sum() <= MOST_LABELS)
    busiest = np.argsort(-flows.committed)
    shares = flows.committed[busiest]
    nodes[busiest[np.cumsum(shares) - shares < 0.8 * shares.sum()]] = True
    return np.asarray(nodes)


def _framed(at: Floats, essential: Mask) -> tuple[Floats, float]:
    """The positions on the map, and its height. A large network is cut to what is essential."""
    known = ~np.isnan(at[:, 0])
    is_small, extent = known.sum() <= WHOLE_UP_TO, np.ptp(at[known], axis=0)
    low, high = (f(at[known if is_small else essential], axis=0) for f in (np.min, np.max))
    least = max(0.55 * (high - low).max(), 0.0 if is_small else 0.08 * extent.max()) or 1.0
    span, margin = np.maximum(high - low, least), 90 if is_small else 100
    scale = (WIDTH - margin) / span.max()
    height = float(round(span[1] * scale + margin))
    return np.round((at - (low + high) / 2) * scale + (WIDTH / 2, height / 2), 1), height


def _marks(
    statement: Statement, flows: Flows, legend: Legend, at: Floats, inside: Mask, height: float
) -> list[Mark]:
    """The most important get their labels first, and are drawn last."""
    network, committed = statement.network, flows.committed
    priority = 4 * statement.is_goal + 2 * legend.starts + (committed > 0) + committed
    priority += 0.5 * legend.sensors
    shown = np.flatnonzero(inside & ((priority > 0) | (inside.sum() <= MOST_LABELS)))
    shown = shown[np.argsort(-priority[shown], kind="stable")][:MOST_MARKS]
    marks, taken = [], list[Box]()
    for place, node in enumerate(shown.tolist()):
        (role, note, title), (x, y) = legend.role(node), at[node].tolist()
        name = network.streets.get(network.names[node], network.names[node])[:30]
        note = {"goal": "goal", "start": "start", "plain": ""}.get(role, note.partition("· ")[2])
        is_minor = 0 < committed[node] < 0.08 * committed.max() and not legend.sensors[node]
        others = [(a - 6, b - 6, a + 6, b + 6) for a, b in at[shown[: place + 12]].tolist()]
        size, box = (7.6 * len(f"{name} {note}".strip()) + 2, 15.0), None
        if place < MOST_LABELS and not is_minor:
            box = _free_box(x, y, size, taken + others, (WIDTH, height))
        label = ((box[0] + box[2]) / 2 - x, (box[1] + box[3]) / 2 - y) if box else (0.0, 0.0)
        taken += [box] if box else []
        role = "commit rare" if is_minor else role
        marks.append(
            Mark(x, y, role, [name] if box else [], note, title, legend.sensors[node], label)
        )
    return marks[::-1]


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
