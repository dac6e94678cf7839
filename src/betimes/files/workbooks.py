"""Sheets of an XLSX workbook as text."""

import io
import re
import zipfile
import zlib

import polars as pl

from betimes.errors import BetimesError, listed
from betimes.files import limits


def read_sheets(content: bytes) -> dict[str, pl.DataFrame]:
    """Every visible sheet, with its columns named by their number."""
    import fastexcel

    try:
        _check_limits(zipfile.ZipFile(io.BytesIO(content)))
        book = fastexcel.read_excel(content)
        sheets = {}
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if sheet.visible == "visible" and sheet.width:
                frame = sheet.to_polars()
                sheets[title] = frame.rename({name: str(i) for i, name in enumerate(frame.columns)})
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        fastexcel.FastExcelError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise BetimesError(f"the workbook is damaged or cut short ({cause})") from None
    if not sheets:
        raise BetimesError("the workbook is empty")
    return sheets


def _check_limits(archive: zipfile.ZipFile) -> None:
    if "xl/workbook.xml" not in archive.namelist():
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
            width = max(sum((c - 64) * 26**i for i, c in enumerate(x[::-1])) for x in letters)
            height = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"(?![^<>]*/>)', sheet)))
            if width * height > limits.WORKBOOK_CELLS:
                raise BetimesError(
                    f"a sheet spans {width * height:,} cells, past the limit of "
                    f"{limits.WORKBOOK_CELLS:,}; save it as CSV"
                )
