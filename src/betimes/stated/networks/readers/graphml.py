"""GraphML as OSMnx and NetworkX save it."""

from collections.abc import Iterable
from typing import Any

from betimes.base.errors import BetimesError
from betimes.files.markup import Markup

Attributes = dict[str, Any]


def read_graphml(
    blocks: Iterable[bytes],
) -> tuple[dict[str, Attributes], list[tuple[str, str, Attributes]]]:
    """The nodes and the directed edges, with their attributes as text."""
    reader = _GraphmlReader()
    for block in blocks:
        reader.markup.feed(block)
    reader.markup.feed(b"", last=True)
    return reader.nodes, reader.edges


class _GraphmlReader:
    def __init__(self) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[tuple[str, str, Attributes]] = []
        self.markup = Markup("graphml", self._start, self._end, self._on_text)
        self._titles: dict[str, str] = {}
        self._defaults: dict[str, Attributes] = {}
        self._directed = True
        self._owner: Attributes = {}
        self._key = ""
        self._text: list[str] | None = None

    def _start(self, tag: str, given: dict[str, str]) -> None:
        try:
            if tag == "key":
                self._key = self._titles[given["id"]] = given.get("attr.name", given["id"])
                self._owner = self._defaults.setdefault(given.get("for", "all"), {})
            elif tag == "graph":
                self._directed, self._owner = given.get("edgedefault") != "undirected", {}
            elif tag == "node":
                self._owner = self.nodes[given["id"]] = self._inherited(tag)
            elif tag == "edge":
                self._owner = self._inherited(tag)
                self.edges.append((given["source"], given["target"], self._owner))
                if given.get("directed", str(self._directed)).lower() in ("false", "0"):
                    self.edges.append((given["target"], given["source"], self._owner))
            elif tag == "data":
                self._key, self._text = self._titles.get(given["key"], given["key"]), []
            elif tag == "default":
                self._text = []
        except KeyError as missing:
            raise BetimesError(f"line {self.markup.line}: <{tag}> has no {missing}") from None

    def _inherited(self, tag: str) -> Attributes:
        return self._defaults.get("all", {}) | self._defaults.get(tag, {})

    def _on_text(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def _end(self, tag: str) -> None:
        if tag in ("data", "default") and self._text is not None:
            self._owner[self._key], self._text = "".join(self._text).strip(), None
        elif tag in ("node", "edge"):
            self._owner = {}
