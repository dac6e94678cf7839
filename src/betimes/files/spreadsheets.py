"""Write tables for spreadsheets, in which users' text stays text."""

import io
import re
from collections.abc import Mapping
from datetime import UTC, datetime

import polars as pl

from betimes.base.errors import BetimesError

SHEET_ROWS = 1_048_575


def as_csv(frame: pl.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading '."""
    text = pl.col(pl.String)
    # Spreadsheets in some countries also start a cell after a semicolon or a tab.
    guarded = text.str.replace_all(r"(^|[;\t\r\n])([=+\-@])", "${1}'${2}")
    safe = pl.when(text.str.contains(r"^-\d+$")).then(text).otherwise(guarded)
    frame = frame.with_columns(safe)
    frame.columns = [re.sub(r"(^|[;\t\r\n])([=+\-@])", r"\1'\2", name) for name in frame.columns]
    return frame.write_csv(include_header=header)


def as_csv_file(frame: pl.DataFrame) -> bytes:
    """Excel takes a file for UTF-8 only if it has a byte-order mark. Plain ASCII needs none."""
    text = as_csv(frame)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def as_xlsx(
    frame: pl.DataFrame, title: str, headings: Mapping[str, str], formats: Mapping[str, str]
) -> bytes:
    """One sheet, in which each text is a text cell.

    By name, columns may have other `headings`, and number `formats`.
    """
    import xlsxwriter

    if frame.height > SHEET_ROWS:
        raise BetimesError(f"a sheet holds {SHEET_ROWS:,} rows, not {frame.height:,}; write CSV")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
        sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
        for at, column in enumerate(frame):
            is_text, is_time = column.dtype == pl.String, column.dtype == pl.Datetime
            write = (
                sheet.write_string
                if is_text
                else sheet.write_datetime
                if is_time
                else sheet.write_number
            )
            shape = "yyyy-mm-dd hh:mm" if is_time else formats.get(column.name, "General")
            look, heading = (
                book.add_format({"num_format": shape}),
                headings.get(column.name, column.name),
            )
            sheet.write_string(0, at, _unmarked(heading), bold)
            for row, value in enumerate(column, 1):
                if value is not None:
                    write(row, at, _unmarked(value) if is_text else value, look)
            widest = max((len(str(value)) for value in column.head(1000)), default=0)
            sheet.set_column(at, at, min(max(widest, len(heading)) + 3, 100))
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, frame.height, frame.width - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
    return content.getvalue()


def _unmarked(text: str) -> str:
    """The writer takes text between these tags for its own markup, and would not escape it."""
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
