"""Sheets of an XLSX workbook as text."""

import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np
import polars as pl

from betimes.base.errors import BetimesError, listed
from betimes.files import limits
from betimes.files.archives import WORKBOOK
from betimes.files.markup import Markup


def read_sheets(content: bytes) -> dict[str, pl.DataFrame]:
    """Every visible sheet, with its columns named by their number."""
    import fastexcel

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_limits(archive)
        book = fastexcel.read_excel(content)
        sheets = {}
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if sheet.visible == "visible" and sheet.width:
                frame = _with_true_spans(_numbered(sheet), book, title)
                sheets[title] = _unmerged(frame, _sheet_xml(archive, title))
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        StopIteration,
        RuntimeError,
        fastexcel.FastExcelError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise BetimesError(f"the workbook is damaged or cut short ({cause})") from None
    if not sheets:
        raise BetimesError("the workbook is empty")
    return sheets


def _numbered(sheet: Any) -> pl.DataFrame:
    frame: pl.DataFrame = sheet.to_polars()
    return frame.rename({name: str(i) for i, name in enumerate(frame.columns)})


def _with_true_spans(frame: pl.DataFrame, book: Any, title: str) -> pl.DataFrame:
    """Elapsed times come as dates from 1900, and Excel counts a 29 February that never was."""
    late = [c.name for c in frame if c.str.contains(r"^1900-(02-28|0[3-9]|1\d)").any()]
    if not late:
        return frame
    spans = _numbered(book.load_sheet(title, header_row=None, skip_rows=0, dtypes="duration"))
    for name in late:
        true = (pl.datetime(1899, 12, 31) + spans[name]).dt.to_string("%Y-%m-%d %H:%M:%S%.f")
        is_span = pl.col(name).str.contains(r"^19[01]\d-\d\d-\d\d ") & true.is_not_null()
        frame = frame.with_columns(pl.when(is_span).then(true).otherwise(name).alias(name))
    return frame


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    def elements(member: str, root: str) -> list[dict[str, str]]:
        found: list[dict[str, str]] = []
        markup = Markup(root, lambda _, attributes: found.append(attributes), lambda _: None)
        markup.feed(archive.read(member), last=True)
        return found

    sheet = next(
        e for e in elements(WORKBOOK, "workbook") if "sheetId" in e and e.get("name") == title
    )
    link = next(value for key, value in sheet.items() if key.endswith(":id"))
    links = elements("xl/_rels/workbook.xml.rels", "Relationships")
    target = next(e["Target"] for e in links if e.get("Id") == link)
    return archive.read("xl/" + target.removeprefix("/").removeprefix("xl/"))


def _unmerged(frame: pl.DataFrame, sheet: bytes) -> pl.DataFrame:
    """A cell that is merged downward has its value in each of its rows."""
    merges = re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', sheet)
    merges = [(letters, int(top), int(end)) for letters, top, end in merges if top != end]
    if not merges:
        return frame
    # The frame begins at the first column that has a value.
    filled = re.findall(rb' r="([A-Z]+)\d+"[^<>]*(?<!/)><(?!/)', sheet)
    first = min(map(_column_number, set(filled)), default=1)
    sources: dict[str, Any] = {}
    for letters, top, end in merges:
        if (name := str(_column_number(letters) - first)) in frame.columns:
            if name not in sources:
                sources[name] = np.arange(frame.height)
            sources[name][top:end] = top - 1
    return frame.with_columns(frame[name].gather(rows) for name, rows in sources.items())


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * int(26**i) for i, letter in enumerate(letters[::-1]))


def _check_limits(archive: zipfile.ZipFile) -> None:
    if WORKBOOK not in archive.namelist():
        raise BetimesError(f"this is a zip archive of {listed(archive.namelist(), 3)}; unpack it")
    size = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    if size > min(
        limits.WORKBOOK_BYTES, max(limits.INFLATION_FROM_BYTES, limits.INFLATION * packed)
    ):
        raise BetimesError(
            f"the workbook decompresses to {size // 2**20:,} MiB, past the limit; save it as CSV"
        )
    # The reader lays a sheet out in full, so one far-off cell could take all the memory.
    for member in archive.namelist():
        if not member.startswith("xl/worksheets/"):
            continue
        sheet = archive.read(member)
        letters = set(re.findall(rb' r="([A-Z]{2,3})\d+"(?![^<>]*/>)', sheet))
        if letters:
            width = max(map(_column_number, letters))
            height = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"(?![^<>]*/>)', sheet)))
            if width * height > limits.WORKBOOK_CELLS:
                raise BetimesError(
                    f"a sheet spans {width * height:,} cells, past the limit of "
                    f"{limits.WORKBOOK_CELLS:,}; save it as CSV"
                )
