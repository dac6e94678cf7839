"""A streaming XML parser that refuses entities, deep nesting and endless tags."""

import re
from collections.abc import Callable
from xml.parsers import expat

from betimes.base.errors import BetimesError
from betimes.files import limits

_HTML_TAGS = ("html", "head", "meta", "body", "style", "table", "div")


def is_markup(head: bytes) -> bool:
    return bool(re.match(rb"\s*<([?!]|[\w:.-]+(\s+[\w:.-]+\s*=|\s*/?>))", head))


class Markup:
    """Feeds UTF-8 to expat, and calls `start` and `end` with tags free of their prefix."""

    def __init__(
        self,
        root: str,
        start: Callable[[str, dict[str, str]], None],
        end: Callable[[str], None],
        text: Callable[[str], None] | None = None,
    ) -> None:
        self.depth = 0
        self._root, self._start, self._end = root, start, end
        self._fed = self._settled = 0
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._on_start
        self._parser.EndElementHandler = self._on_end
        self._parser.CharacterDataHandler = text
        self._parser.StartDoctypeDeclHandler = self._on_doctype

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    @property
    def unsettled(self) -> int:
        """How many bytes were fed since the last element ended, counting its closing tag."""
        return self._fed - self._settled

    def feed(self, block: bytes, last: bool = False) -> None:
        block = block if self._fed else block.lstrip()
        unfinished = self._fed - max(self._parser.CurrentByteIndex, 0)
        if unfinished + (block.find(b">") + 1 or len(block)) > limits.RECORD_BYTES:
            limit = limits.RECORD_BYTES // 2**20
            raise BetimesError(f"line {self.line}: a tag is longer than the limit of {limit} MiB")
        self._fed += len(block)
        try:
            self._parser.Parse(block, last)
        except expat.ExpatError as error:
            cause = "the file is cut short" if last and self.depth else "not well-formed XML"
            detail = expat.ErrorString(error.code)
            raise BetimesError(f"line {error.lineno}: {cause} ({detail})") from None

    def _on_start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self.depth += 1
        if self.depth == 1 and tag != self._root:
            raise self._wrong_root(tag)
        if self.depth > limits.NESTING:
            raise BetimesError(
                f"line {self.line}: the nesting is deeper than the limit of {limits.NESTING}"
            )
        self._start(tag, attributes)

    def _on_end(self, tag: str) -> None:
        self._end(tag.rpartition(":")[2])
        self.depth -= 1
        self._settled = self._parser.CurrentByteIndex

    def _on_doctype(self, root: str, system: str | None, _: str | None, inline: int) -> None:
        if root.lower() == "html":
            raise self._wrong_root(root)
        if system or inline:
            raise BetimesError(
                f"line {self.line}: a DOCTYPE that can define an entity or load an external one "
                "is refused"
            )

    def _wrong_root(self, tag: str) -> BetimesError:
        if tag.lower() in _HTML_TAGS:
            return _web_page()
        if tag == "Workbook":
            return BetimesError("this is an XML spreadsheet of Excel 2003; save it as CSV or XLSX")
        return BetimesError(f"the XML begins with <{tag}>, where <{self._root}> was expected")


def _web_page() -> BetimesError:
    return BetimesError(
        "this is a web page (html), so the download may have failed; if it is an HTML table saved "
        "as .xls, open it in a spreadsheet and save it as CSV or XLSX"
    )
