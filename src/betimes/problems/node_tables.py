"""Edges, destinations and coordinates from tables. Importing this loads Polars."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from betimes.errors import BetimesError
from betimes.files.delimited import ROW
from betimes.files.documents import number
from betimes.files.tables import Table, as_names, frame_table, open_table, plain
from betimes.files.text import FilePath

_USUAL = {
    "from": "from source u tail origin start fromnode fromnodeid initnode startnode src",
    "to": "to target v head destination end tonode tonodeid termnode endnode dst",
    "origin": "origin source from",
    "destination": "destination node to target zone dest",
    "share": "share trips demand flow probability weight count volume cases",
    "node": "node id name nodeid",
    "x": "x lon lng longitude",
    "y": "y lat latitude",
}


def table_of(path: FilePath, blocks: Iterator[bytes]) -> Table:
    return open_table(path, blocks, _likeness)


def edge_rows(source: Any, weight: str) -> list[tuple[str, str, float]]:
    table = source if isinstance(source, Table) else frame_table(source)
    columns = [_column(table, "from"), _column(table, "to"), table.column(weight)]
    rows, (tails, heads, weights) = _cells(table, columns)
    return list(zip(tails, heads, _numbers(weights, rows, weight, table), strict=True))


def destination_shares(table: Table, source: str) -> dict[str, float]:
    """A table with an origin column gives the rows of the source."""
    columns = [_column(table, "destination"), _column(table, "share")]
    if any(plain(name) in _USUAL["origin"].split() for name in table.header):
        columns.append(_column(table, "origin"))
    rows, (nodes, amounts, *origins) = _cells(table, columns)
    shares: dict[str, float] = {}
    for i, share in enumerate(_numbers(amounts, rows, table.header[columns[1]], table)):
        if share and (not origins or origins[0][i] == source):
            shares[nodes[i]] = shares.get(nodes[i], 0.0) + share
    return shares


def positions(table: Table) -> dict[str, tuple[float, float]]:
    rows, (nodes, *axes) = _cells(table, [_column(table, role) for role in ("node", "x", "y")])
    x, y = (_numbers(axis, rows, "coordinate", table, -1e150) for axis in axes)
    return dict(zip(nodes, zip(x, y, strict=True), strict=True))


def _likeness(row: Sequence[str]) -> int:
    return len(set(map(plain, row)) & set(" ".join(_USUAL.values()).split()))


def _column(table: Table, role: str) -> int:
    for name in _USUAL[role].split():
        if name in map(plain, table.header):
            return table.column(name)
    raise BetimesError(f"there is no column {role!r}; {table.choices}")


def _cells(table: Table, columns: list[int]) -> tuple[list[int], list[list[str]]]:
    """The row numbers and the columns as text, without the empty rows."""
    rows: list[int] = []
    cells: list[list[str]] = [[] for _ in columns]
    for frame in table.batches(columns):
        texts = [as_names(frame[str(i)]).to_list() for i in columns]
        for row, *values in zip(frame[ROW].to_list(), *texts, strict=True):
            if not any(values):
                continue
            if None in values:
                raise BetimesError(
                    f"row {row}: {table.header[columns[values.index(None)]]} is missing"
                )
            rows.append(row)
            for column, value in zip(cells, values, strict=True):
                column.append(value)
    return rows, cells


def _numbers(
    cells: list[str], rows: list[int], title: str, table: Table, least: float = 0.0
) -> list[float]:
    """A comma is the decimal mark only if some value shows it, as 2,5 does and 2,500 does not."""
    grouped = r"[+-]?[1-9]\d{{0,2}}(\{}\d{{3}})+"
    with_comma = [cell for cell in cells if "," in cell]
    if any(
        re.fullmatch(r"[+-]?[\d.]*,\d+", x) and not re.fullmatch(grouped.format(","), x)
        for x in with_comma
    ):
        thousands = re.compile(grouped.format(".") + r"(,\d+)?")
        cells = [(x.replace(".", "") if thousands.fullmatch(x) else x) for x in cells]
        cells = [x.replace(",", ".") for x in cells]
    elif with_comma and any("." in x for x in cells) and table.detected.get("separator") != ";":
        thousands = re.compile(grouped.format(",") + r"(\.\d+)?")
        cells = [x.replace(",", "") if thousands.fullmatch(x) else x for x in cells]
    return [number(x, f"row {row}, {title}", least) for x, row in zip(cells, rows, strict=True)]
