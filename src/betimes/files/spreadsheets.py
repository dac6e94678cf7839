"""Write tables for spreadsheets, in which users' text stays text."""

import io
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
    return frame.with_columns(safe).write_csv(include_header=header)


def as_xlsx(frame: pl.DataFrame, title: str) -> bytes:
    """One sheet, in which each text is a text cell."""
    import xlsxwriter

    if frame.height > SHEET_ROWS:
        raise BetimesError(f"a sheet holds {SHEET_ROWS:,} rows, not {frame.height:,}; write CSV")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
        sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
        for at, column in enumerate(frame):
            is_text = column.dtype == pl.String
            write = sheet.write_string if is_text else sheet.write_number
            sheet.write_string(0, at, column.name, bold)
            for row, value in enumerate(column, 1):
                if value is not None:
                    write(row, at, _unmarked(value) if is_text else value)
            widest = max((len(str(value)) for value in column.head(1000)), default=0)
            sheet.set_column(at, at, min(max(widest, len(column.name)) + 3, 100))
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, frame.height, frame.width - 1)
    return content.getvalue()


def _unmarked(text: str) -> str:
    """The writer takes text between these tags for its own markup, and would not escape it."""
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
