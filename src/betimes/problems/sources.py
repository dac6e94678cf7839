"""Build a network from a list, a file, a frame or a NetworkX graph; read destinations too."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from betimes.errors import BetimesError, listed, warn, within
from betimes.files import limits
from betimes.files.documents import keyed, name, number, numbers, shaped
from betimes.files.markup import is_markup
from betimes.files.text import PARQUET, ZIP, Text, byte_blocks, joined, peek, read_text
from betimes.problems import tntp
from betimes.problems.network import Network

# The optional keys that say how to read each kind of table.
_TABLE_KEYS = {
    "edges": ["from", "to", "one_way", "reverse_weight", "decimal"],
    "destinations": ["origin", "destination", "share", "decimal"],
    "coordinates": ["node", "x", "y", "decimal"],
}


@dataclass
class _Found:
    edges: Any
    nodes: Iterable[Any] = ()
    zones: list[Any] = field(default_factory=list)
    positions: Mapping[Any, Any] = field(default_factory=dict)


def read_network(edges: Any, zones: object, coordinates: object, folder: Path) -> Network:
    found = _find_edges(edges, folder)
    rows = shaped(found.edges, list[tuple[Any, Any, Any]], "edges")
    if not rows:
        raise BetimesError("edges: there are none")
    index: dict[str, int] = {}
    ends = np.array(
        [
            index[node]
            if type(node) is str and node in index
            else index.setdefault(name(node, f"edges, entry {i}"), len(index))
            for i, row in enumerate(rows, 1)
            for node in row[:2]
        ],
        np.int32,
    )
    # An edge of infinite weight is closed. Its nodes stay.
    is_open = np.array([row[2] != inf for row in rows])
    rows = [row for row in rows if row[2] != inf]
    if not rows:
        raise BetimesError("edges: all of them are closed")
    weights = numbers([row[2] for row in rows], lambda i: f"edges, {rows[i][0]} → {rows[i][1]}")
    for node in found.nodes:
        index.setdefault(name(node, "edges"), len(index))
    if coordinates is not None:
        found.positions = _from_file(coordinates, "coordinates", folder, "", index)
    bare = Network(tuple(index), ends[::2][is_open], ends[1::2][is_open], weights)
    barred = found.zones if zones is None else shaped(zones, list[Any], "zones")
    return Network(
        bare.names,
        bare.tails,
        bare.heads,
        weights,
        zones=tuple(bare.find_all(barred, "zones").tolist()),
        coordinates=_positions(found.positions, index),
    )


def read_destinations(
    value: object, source: str, nodes: Container[str], folder: Path
) -> Mapping[Any, Any]:
    return _from_file(value, "destinations", folder, source, nodes)


def _find_edges(edges: Any, folder: Path) -> _Found:
    keys: dict[str, Any] = {"weight": "weight"}
    if isinstance(edges, Mapping):
        keys |= keyed(edges, "edges", [], ["file", "graph", "weight", *_TABLE_KEYS["edges"]])
        if ("file" in keys) == ("graph" in keys):
            raise BetimesError("edges: give a list of [from, to, weight], or {file, weight}")
        keys["weight"] = name(keys["weight"], "edges.weight")
        if "file" in keys:
            path = _path(keys.pop("file"), folder)
            with within(f"edges: {path}"):
                return _edge_file(path, keys)
        edges = keys.pop("graph")
    with within("edges"):
        if hasattr(edges, "columns"):
            from betimes.files.tables import frame_table
            from betimes.problems.edge_tables import edge_rows

            return _Found(edge_rows(frame_table(edges), keys))
        _refuse_table_keys(keys)
        if hasattr(edges, "is_multigraph"):
            rows = list(edges.edges(data=True))
            if not edges.is_directed():
                raise BetimesError("the graph is undirected; use its to_directed()")
            if len({name(node) for node in edges}) < len(edges):
                raise BetimesError("two nodes of the graph have the same name as text")
            return _from_attributes(dict(edges.nodes(data=True)), rows, keys["weight"])
    return _Found(list(edges) if isinstance(edges, Iterator) else edges)


def _edge_file(path: Path, keys: dict[str, Any]) -> _Found:
    head, blocks = _opened(path)
    if tntp.is_tntp(head):
        _refuse_table_keys(keys)
        text = joined(blocks, limits.DOCUMENT_BYTES).decode()
        links, zones = tntp.read_links(text, keys["weight"])
        found = _Found(links, zones=zones)
        beside = path.with_name(path.name.replace("_net.", "_node."))
        if beside != path and beside.is_file():
            with within(beside):
                found.positions = tntp.read_positions(read_text(beside))
        return found
    if is_markup(head):
        from betimes.problems.graphml import read_graphml

        _refuse_table_keys(keys)
        return _from_attributes(*read_graphml(blocks), keys["weight"])
    from betimes.problems.columns import table_of
    from betimes.problems.edge_tables import edge_rows

    return _Found(edge_rows(table_of(path, blocks, keys), keys))


def _refuse_table_keys(keys: dict[str, Any]) -> None:
    for key in keys:
        if key != "weight":
            raise BetimesError(f"the key {key!r} goes only with a table that has a header row")


def _from_attributes(nodes: dict[Any, Any], edges: list[Any], weight: str) -> _Found:
    for tail, head, attributes in edges:
        if weight not in attributes:
            has = f"it has {listed(attributes, 20)}" if attributes else "it has no attributes"
            raise BetimesError(f"the edge {tail} → {head} has no weight {weight!r}; {has}")
    positions = {
        node: (given["x"], given["y"]) if "x" in given and "y" in given else given["pos"]
        for node, given in nodes.items()
        if ("x" in given and "y" in given) or np.shape(given.get("pos")) == (2,)
    }
    rows = [
        (tail, head, number(given[weight], f"the edge {tail} → {head}, {weight}", most=inf))
        for tail, head, given in edges
    ]
    return _Found(rows, nodes, positions=positions)


def _from_file(
    value: object, key: str, folder: Path, source: str, nodes: Container[str]
) -> Mapping[Any, Any]:
    """The table itself, or what its `file` holds."""
    if not isinstance(value, Mapping):
        raise BetimesError(f"{key}: expected a table by node, or {{file}}")
    if not isinstance(value.get("file"), str | Path):
        return value
    keys = keyed(value, key, ["file"], _TABLE_KEYS[key])
    path = _path(keys.pop("file"), folder)
    with within(f"{key}: {path}"):
        head, blocks = _opened(path)
        if tntp.is_tntp(head) or ".tntp" in path.name.lower():
            _refuse_table_keys(keys)
            text = joined(blocks, limits.DOCUMENT_BYTES).decode()
            return tntp.read_trips(text, source) if source else tntp.read_positions(text)
        from betimes.problems import columns, node_tables

        table = columns.table_of(path, blocks, keys)
        if source:
            return node_tables.destination_shares(table, keys, source, nodes)
        return node_tables.positions(table, keys, nodes)


def _opened(path: Path) -> tuple[bytes, Iterator[bytes]]:
    """Text comes as UTF-8, and a workbook or Parquet file as it is."""
    head, blocks = peek(byte_blocks(path))
    return (head, blocks) if head.startswith((PARQUET, ZIP)) else peek(iter(Text(blocks)))


def _path(given: object, folder: Path) -> Path:
    text = name(given, "file")
    if "\0" in text:
        raise BetimesError(f"file: {text!r} is not a path")
    path = folder / text
    return path if path.exists() else folder / text.replace("\\", "/")


def _positions(given: Mapping[Any, Any], index: dict[str, int]) -> dict[str, tuple[float, float]]:
    positions = {}
    for node, pair in given.items():
        place = f"coordinates, {node}"
        x, y = (number(axis, place, -1e150) for axis in shaped(pair, tuple[Any, Any], place))
        if name(node) in index:
            positions[name(node)] = (x, y)
    if given and not positions:
        warn("coordinates: none of them is for a node of the network")
    return positions
