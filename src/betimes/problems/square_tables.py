"""Trips from a table of origins by destinations. Importing this loads Polars."""

import math
from collections.abc import Container, Sequence

from betimes.errors import BetimesError
from betimes.files.documents import name, numbers
from betimes.files.tables import Table, plain
from betimes.problems.columns import ENDS, STARTS, Cells, Keys, as_node, is_usual
from betimes.problems.decimals import with_points
from betimes.problems.tntp import Trips

_TOTALS = ("total", "totals", "grandtotal", "rowtotal", "columntotal", "sum", "all")
_BLANKS = ("", "-", "\u2013", "\u2014")
# pandas stores an index without a name as a last column of the first of these names.
_ORIGINS = ("indexlevel0", *STARTS)
_TRANSPOSED = {*ENDS, *(end + start for start, end in zip(STARTS, ENDS, strict=True))}


def heads_square(row: Sequence[str], nodes: Container[str]) -> bool:
    """Whether a row is a corner and then destinations. Rows of trips begin with a node."""
    others = [cell for cell in row if as_node(cell, nodes) not in nodes]
    if not row or row[0] not in others or plain(row[0]) in _TOTALS:
        return False
    labels = [cell for cell in others if cell and plain(cell) not in _TOTALS]
    return len(row) - len(others) >= max(len(labels), 1)


def is_square(table: Table, keys: Keys, nodes: Container[str]) -> bool:
    labels = [title for title in table.header if title not in nodes]
    if "share" in keys or "destination" in keys or any(is_usual(x, "share") for x in labels):
        return False
    corner = _origin_column(table, keys, nodes)
    return heads_square([table.header[corner], *_without(table.header, corner)], nodes)


def square_trips(table: Table, keys: Keys, nodes: Container[str]) -> Trips:
    """A blank cell is no entry. Totals are left out."""
    corner = _origin_column(table, keys, nodes)
    if "origin" not in keys and plain(table.header[corner]) in _TRANSPOSED:
        raise BetimesError(
            f"its corner reads {table.header[corner]!r}, but each row must be an origin; "
            f"transpose the table, or confirm with the key origin = {table.header[corner]!r}"
        )
    cells = Cells.read(table, range(len(table.header)), keys)
    origins = [as_node(text, nodes) for text in cells.texts[corner]]
    ends = [as_node(title, nodes) for title in table.header]
    rows = [i for i, node in enumerate(origins) if not _is_total(node, nodes)]
    columns = [j for j, node in enumerate(ends) if j != corner and not _is_total(node, nodes)]
    amounts = _amounts(cells, rows, columns)
    for side, labels in enumerate((origins, ends)):
        amounts = _without_last_total(amounts, side, labels, nodes)
    _check_labels(cells, {i for i, _ in amounts}, origins, {j for _, j in amounts}, ends)
    trips: Trips = {origins[i]: {} for i in rows if origins[i] in nodes}
    for (i, j), amount in amounts.items():
        trips.setdefault(origins[i], {})[ends[j]] = amount
    return trips


def _origin_column(table: Table, keys: Keys, nodes: Container[str]) -> int:
    if keys.get("origin", "none") != "none":
        return table.column(name(keys["origin"], "origin"))
    named = (i for i, x in enumerate(table.header) if x not in nodes and plain(x) in _ORIGINS)
    filled = (i for i in range(len(table.header)) if any(any(r[i : i + 1]) for r in table.sample))
    return next(named, next(filled, 0))


def _without(titles: list[str], index: int) -> list[str]:
    return titles[:index] + titles[index + 1 :]


def _is_total(label: str, nodes: Container[str]) -> bool:
    return label not in nodes and plain(label) in _TOTALS


def _amounts(cells: Cells, rows: list[int], columns: list[int]) -> dict[tuple[int, int], float]:
    """By row and column. One decimal mark holds for the whole table."""
    filled = [(i, j) for i in rows for j in columns if cells.texts[j][i] not in _BLANKS]
    lines = [cells.rows[i] for i, _ in filled]
    texts = [cells.texts[j][i] for i, j in filled]
    amounts = numbers(
        with_points(texts, lines, "trips", cells.table, cells.decimal),
        lambda k: f"row {lines[k]}, destination {cells.table.header[filled[k][1]]}",
    )
    return dict(zip(filled, amounts.tolist(), strict=True))


def _without_last_total(
    amounts: dict[tuple[int, int], float], side: int, labels: list[str], nodes: Container[str]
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
