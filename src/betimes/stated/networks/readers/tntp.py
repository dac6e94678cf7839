"""The TNTP files of the Transportation Networks collection: links, trips and node positions."""

import re
from collections.abc import Iterator
from math import inf

from betimes.base.errors import BetimesError, listed
from betimes.files.documents import number, numbers, whole_number

# By origin, then destination.
TripTable = dict[str, dict[str, float]]

_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def is_tntp(head: bytes) -> bool:
    return b"<END OF METADATA>" in head[:10_000].upper()


def read_links(text: str, weight: str) -> tuple[list[tuple[str, str, float]], list[str]]:
    """The links, and the zones that carry no through traffic."""
    metadata, start = _metadata(text)
    links: list[tuple[str, str, float]] = []
    columns = _COLUMNS.split()
    for line, content in _lines(text, start):
        if content.startswith("~"):
            names = [_plain(name) for name in re.split("\t" if "\t" in content else " ", content)]
            names = [name for name in names if name]
            if not links and _plain(weight) in names[2:] and "node" in names[0]:
                columns = names
            continue
        if _plain(weight) not in map(_plain, columns):
            raise BetimesError(f"there is no column {weight!r}; the columns are {listed(columns)}")
        fields = content.replace(";", " ").split()
        at = list(map(_plain, columns)).index(_plain(weight))
        if len(fields) <= max(at, 1):
            raise BetimesError(f"line {line}: the link has no {weight}")
        links.append((fields[0], fields[1], number(fields[at], f"line {line}, {weight}", most=inf)))
    promised = whole_number(metadata.get("NUMBER OF LINKS", len(links)), "<NUMBER OF LINKS>", 0)
    if promised != len(links):
        raise BetimesError(f"it has {len(links):,} links, but its header says {promised:,}")
    through = whole_number(metadata.get("FIRST THRU NODE", 1), "<FIRST THRU NODE>", 0)
    nodes = dict.fromkeys(node for link in links for node in link[:2])
    return links, [node for node in nodes if node.isdecimal() and int(node) < through]


def read_trips(text: str, only: str | None = None) -> TripTable:
    """The trips from every origin, or from `only` that one."""
    text = re.sub("~.*", "", text)
    heads = list(re.finditer(r"(?i)origin[ \t]+(\S+)", text))
    trips: TripTable = {}
    for head, after in zip(heads, [*heads[1:], None], strict=False):
        if only in (None, head[1]):
            shares = trips.setdefault(head[1], {})
            for node, amount in _entries(text, head.end(), after.start() if after else len(text)):
                shares[node] = shares.get(node, 0.0) + amount
    return trips


def _entries(text: str, start: int, end: int) -> Iterator[tuple[str, float]]:
    """The `destination : trips` in a part of the text."""
    entries = [
        (line, entry.partition(":"))
        for line, content in enumerate(text[start:end].split("\n"), 1)
        for entry in filter(str.strip, content.split(";"))
    ]
    nodes = [parts[0].strip() for _, parts in entries]

    def place(i: int) -> str:
        line = text.count("\n", 0, start) + entries[i][0]
        return f"line {line}, destination {nodes[i]}"

    amounts = numbers([parts[2].strip() for _, parts in entries], place)
    return zip(nodes, amounts.tolist(), strict=True)


def read_positions(text: str) -> dict[str, list[str]]:
    rows = (content.replace(";", " ").split() for _, content in _lines(text, 0))
    return {row[0]: row[1:3] for row in rows if row and row[0].isdecimal()}


def _metadata(text: str) -> tuple[dict[str, str], int]:
    end = text[:10_000].upper().index("<END OF METADATA>")
    pairs = re.findall(r"<([^<>\n]+)>[ \t]*(\S+)", text[:end])
    return {key.upper(): value for key, value in pairs}, end + len("<END OF METADATA>")


def _lines(text: str, start: int) -> Iterator[tuple[int, str]]:
    first = text.count("\n", 0, start) + 1
    for line, match in enumerate(re.compile(r"([^\n]*)\n?").finditer(text, start), first):
        if content := match[1].strip():
            yield line, content


def _plain(name: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", name.lower())
