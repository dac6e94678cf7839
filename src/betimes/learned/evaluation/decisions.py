"""The answer of `decide` on a log. It loads Polars."""

from typing import Any

import polars as pl

from betimes.base.errors import BetimesError, argument
from betimes.base.results import Bars, Result
from betimes.base.words import counted
from betimes.files.spreadsheets import as_csv
from betimes.logs.log import Log
from betimes.logs.values.times import given_time
from betimes.policies.interface import Policy


class Decisions(Result):
    """A row for each case: `case`, `action`, and the `step` at which to commit.

    A scored plan adds the `time` of that, the `chance` and `gain` then or now, and when a case that
    waits falls `due`. A `reason` is there if it was asked for.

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
        return as_csv(self._frame.drop("due", strict=False))

    def _fields(self) -> list[str]:
        return ["cases", "commits", "unseen", "decisions"]

    def _bars(self) -> Bars:
        return [("commit", self.commits), ("do not", self.cases - self.commits)], "cases"

    def __str__(self) -> str:
        unseen = f" The plan has never seen the history of {self.unseen:,}." if self.unseen else ""
        return f"Commit on {self.commits:,} of {counted(self.cases, 'case')}.{unseen}"


def decide_log(policy: Policy, log: Log, as_of: object, reasons: bool) -> Decisions:
    until = log.last_time
    if as_of is not None:
        until = given_time(as_of, log.dated, argument("as_of", bare=True))
        log = log.until(until, argument("as_of"))
        if not len(log.paths):
            raise BetimesError(f"{argument('as_of', bare=True)}: no case had begun by {as_of}")
    return Decisions(policy.decisions(log, until, reasons).insert_column(0, log.cases))
