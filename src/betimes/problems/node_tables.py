"""Destinations and coordinates from tables. Importing this loads Polars."""

from collections.abc import Container

from betimes.errors import BetimesError, listed, warn
from betimes.files.documents import LARGEST
from betimes.files.tables import Table
from betimes.problems.columns import STARTS, Cells, Keys, column_of, pair_of, present, whole


def destination_shares(
    table: Table, keys: Keys, source: str, nodes: Container[str]
) -> dict[str, float]:
    """A table with an origin column gives the rows of the source."""
    origin: int | None = None
    if keys.get("origin") != "none" and ("origin" in keys or present(table, STARTS)):
        origin, destination = pair_of(table, ("origin", "destination"), keys)
    else:
        destination = column_of(table, "destination", keys)
    share = column_of(table, "share", keys)
    cells = Cells.read(table, [destination, share, *([] if origin is None else [origin])], keys)
    trips = list(zip(_nodes(cells, destination, nodes), cells.numbers(share), strict=True))
    if origin is not None:
        origins = _nodes(cells, origin, nodes)
        trips = [trip for trip, start in zip(trips, origins, strict=True) if start == source]
        if not trips:
            raise BetimesError(
                f"it has no trips from the source {source!r}; the origins in the column "
                f"{table.header[origin]!r} are {listed(dict.fromkeys(origins)) or 'none'}"
            )
    shares: dict[str, float] = {}
    for node, amount in trips:
        shares[node] = shares.get(node, 0.0) + amount
    unused = [title for i, title in enumerate(table.header) if i not in cells.texts]
    if origin is None and "origin" not in keys and unused and len(shares) < len(trips):
        warn(
            f"destinations: rows with the same destination are summed; if one of {listed(unused)} "
            "holds their origins, name it with the key 'origin', or else give origin = 'none'"
        )
    return {node: amount for node, amount in shares.items() if amount or node in nodes}


def positions(table: Table, keys: Keys, nodes: Container[str]) -> dict[str, tuple[float, float]]:
    node, *axes = (column_of(table, role, keys) for role in ("node", "x", "y"))
    cells = Cells.read(table, [node, *axes], keys)
    x, y = (cells.numbers(axis, -LARGEST) for axis in axes)
    return dict(zip(_nodes(cells, node, nodes), zip(x, y, strict=True), strict=True))


def _nodes(cells: Cells, column: int, nodes: Container[str]) -> list[str]:
    return [node if node in nodes else whole(node) for node in cells.names(column)]
