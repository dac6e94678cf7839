"""Trips from a table of origins by destinations. Importing this loads Polars."""

import math
from collections.abc import Sequence

from betimes.base.errors import BetimesError
from betimes.files.documents import name, numbers
from betimes.files.tables import Table, plain
from betimes.stated.networks.readers.columns import ENDS, STARTS, Cells, Keys, Nodes, is_usual
from betimes.stated.networks.readers.decimals import with_points
from betimes.stated.networks.readers.tntp import TripTable

_TOTALS = ("total", "totals", "grandtotal", "rowtotal", "columntotal", "sum", "all")
_BLANKS = ("", "-", "\u2013", "\u2014")
_TRANSPOSED = {*ENDS, *(end + start for start, end in zip(STARTS, ENDS, strict=True))}


def header_likeness(row: Sequence[str], nodes: Nodes) -> float:
    """Between 1 and 2 for a corner and then destinations, more for more of them, and else 0.

    Trips can look like nodes, but their rows begin with one.
    """
    others = [cell for cell in row if nodes.headed(cell) not in nodes]
    has_corner = bool(row) and row[0] in others and plain(row[0]) not in _TOTALS
    if not has_corner and not any(plain(cell) in STARTS for cell in others):
        return 0.0
    labels = [cell for cell in others if cell and plain(cell) not in _TOTALS]
    if len(row) - len(others) < max(len(labels), 1):
        return 0.0
    return 2 - 1 / (1 + len(set(row) - set(others)) + (not row[0]) / 2)


def is_square(table: Table, keys: Keys, nodes: Nodes) -> bool:
    labels = [title for title in table.header if title not in nodes]
    if "share" in keys or "destination" in keys or any(is_usual(x, "share") for x in labels):
        return False
    corner = _origin_column(table, keys, nodes)
    return header_likeness([table.header[corner], *_without(table.header, corner)], nodes) > 0


def square_trips(table: Table, keys: Keys, nodes: Nodes) -> TripTable:
    """A blank cell is no entry. Totals and columns of notes are left out."""
    corner = _origin_column(table, keys, nodes)
    if "origin" not in keys and plain(table.header[corner]) in _TRANSPOSED:
        raise BetimesError(
            f"its corner reads {table.header[corner]!r}, but each row must be an origin; "
            f"transpose the table, or confirm with the key origin = {table.header[corner]!r}"
        )
    cells = Cells.read(table, range(len(table.header)), keys)
    origins = [nodes.meant(text) for text in cells.texts[corner]]
    ends = [nodes.meant(title) for title in table.header]
    rows = [i for i, node in enumerate(origins) if not _is_total(node, nodes)]
    columns = [j for j, node in enumerate(ends) if j != corner and not _is_total(node, nodes)]
    columns = [j for j in columns if ends[j] in nodes or not _are_notes(cells.texts[j])]
    amounts = _amounts(cells, rows, columns)
    if not amounts:
        raise BetimesError("it has no trips")
    for side, labels in enumerate((origins, ends)):
        amounts = _without_last_total(amounts, side, labels, nodes)
    _check_labels(cells, {i for i, _ in amounts}, origins, {j for _, j in amounts}, ends)
    trips: TripTable = {origins[i]: {} for i in rows if origins[i] in nodes}
    for (i, j), amount in amounts.items():
        trips.setdefault(origins[i], {})[ends[j]] = amount
    return trips


def _origin_column(table: Table, keys: Keys, nodes: Nodes) -> int:
    if keys.get("origin", "none") != "none":
        return table.column(name(keys["origin"], "origin"))
    labels = {i: plain(x) for i, x in enumerate(table.header) if nodes.headed(x) not in nodes}
    filled = (i for i in range(len(table.header)) if any(any(r[i : i + 1]) for r in table.sample))
    first, last = next(filled, 0), len(table.header) - 1
    # In Parquet, pandas stores its index as the last column.
    is_index = first not in labels and labels.get(last, "")[:1].isalpha()
    return next((i for i, x in labels.items() if x in STARTS), last if is_index else first)


def _without(titles: list[str], index: int) -> list[str]:
    return titles[:index] + titles[index + 1 :]


def _is_total(label: str, nodes: Nodes) -> bool:
    return label not in nodes and plain(label) in _TOTALS


def _are_notes(texts: list[str]) -> bool:
    return all(any(map(str.isalpha, text)) for text in texts if text not in _BLANKS)


def _amounts(cells: Cells, rows: list[int], columns: list[int]) -> dict[tuple[int, int], float]:
    """By row and column. One decimal mark holds for the whole table."""
    filled = [(i, j) for i in rows for j in columns if cells.texts[j][i] not in _BLANKS]
    lines = [cells.rows[i] for i, _ in filled]
    texts = [cells.texts[j][i] for i, j in filled]
    amounts = numbers(
        with_points(texts, lambda k: f"row {lines[k]}, trips", cells.table, cells.decimal),
        lambda k: f"row {lines[k]}, destination {cells.table.header[filled[k][1]]}",
    )
    return dict(zip(filled, amounts.tolist(), strict=True))


def _without_last_total(
    amounts: dict[tuple[int, int], float], side: int, labels: list[str], nodes: Nodes
) -> dict[tuple[int, int], float]:
    """A last row or column that is no node, and sums the others, is a total under any label."""
    last = max((cell[side] for cell in amounts), default=None)
    if last is None or labels[last] in nodes:
        return amounts
    rest = {cell: amount for cell, amount in amounts.items() if cell[side] != last}
    sums: dict[int, float] = {}
    for cell, amount in rest.items():
        sums[cell[1 - side]] = sums.get(cell[1 - side], 0.0) + amount
    adds_up = all(
        math.isclose(amount, sums.get(cell[1 - side], 0.0), rel_tol=1e-3)
        for cell, amount in amounts.items()
        if cell[side] == last
    )
    return rest if adds_up else amounts


def _check_labels(
    cells: Cells, rows: set[int], origins: list[str], columns: set[int], ends: list[str]
) -> None:
    for role, labels in [
        ("origin", {f"row {cells.rows[i]}": origins[i] for i in sorted(rows)}),
        ("destination", {f"column {j + 1}": ends[j] for j in sorted(columns)}),
    ]:
        first: dict[str, str] = {}
        for place, label in labels.items():
            if not label:
                raise BetimesError(f"{place}: it has trips, but no {role}")
            if first.setdefault(label, place) != place:
                raise BetimesError(f"{place}: the {role} {label!r} is in {first[label]} too")
