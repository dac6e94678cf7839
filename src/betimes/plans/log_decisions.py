"""`decide` for every case of a log."""

from typing import Any

import polars as pl

from betimes.results import Bars, Result
from betimes.words import counted


class Decisions(Result):
    """A row for each case: `case`, `action`, and the `step` at which to commit.

    `cases` and `commits` count them, and `unseen` counts the histories that the plan does not know.
    """

    def __init__(self, _frame: pl.DataFrame) -> None:
        self._frame = _frame.drop("seen")
        self.cases = _frame.height
        self.commits = _frame["step"].count()
        self.unseen = int((~_frame["seen"]).sum())

    @property
    def decisions(self) -> list[dict[str, Any]]:
        """The rows as dicts."""
        return self._frame.to_dicts()

    def table(self) -> pl.DataFrame:
        return self._frame.clone()

    def to_csv(self) -> str:
        """The rows as CSV. A case that a spreadsheet would run as a formula gets a leading '."""
        return as_csv(self._frame)

    def _fields(self) -> list[str]:
        return ["cases", "commits", "unseen", "decisions"]

    def _bars(self) -> Bars:
        return [("commit", self.commits), ("do not", self.cases - self.commits)], "cases"

    def __str__(self) -> str:
        unseen = f" The plan has never seen the history of {self.unseen:,}." if self.unseen else ""
        return f"Commit on {self.commits:,} of {counted(self.cases, 'case')}.{unseen}"


def as_csv(frame: pl.DataFrame, header: bool = True) -> str:
    # Spreadsheets in some countries also start a cell after a semicolon or a tab.
    guarded = pl.col("case").str.replace_all(r"(^|[;\t\r\n])([=+\-@])", "${1}'${2}")
    case = pl.when(pl.col("case").str.contains(r"^-\d+$")).then("case").otherwise(guarded)
    return frame.with_columns(case.alias("case")).write_csv(include_header=header)
