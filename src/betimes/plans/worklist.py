"""The answer of `worklist`: its text, its table and its files."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import polars as pl

from betimes.base.errors import BetimesError, either, error_context
from betimes.base.results import Bars, Result, plain
from betimes.base.words import (
    SHOWN_ROWS,
    columns,
    counted,
    figure,
    money,
    percent,
    significant,
    tame,
)
from betimes.files.atomic import write_atomically
from betimes.files.spreadsheets import as_csv, as_xlsx
from betimes.files.text import FilePath
from betimes.learned.evaluation.done import Done, is_done
from betimes.learned.evaluation.entries import (
    Entry,
    backlog_of,
    entries_of,
    open_and_due,
    warn_if_far,
)
from betimes.logs.log import Log
from betimes.logs.values.scalars import spelt_time
from betimes.policies.interface import Policy
from betimes.policies.training import Training
from betimes.views.evidence import effect_caveat


@dataclass(frozen=True, repr=False)
class Worklist(Result):
    """The `cases` to commit to `as_of` a time. Of those that are `open`, so many are `due`, and a
    capacity may have cut the list shorter than that.
    """

    cases: list[Entry]
    as_of: str | float | None
    open: int
    due: int
    _training: Training | None = field(compare=False)

    def table(self) -> pl.DataFrame:
        time = pl.String() if isinstance(self.as_of, str) else pl.Float64()
        kinds = [pl.String(), time, pl.Float64(), pl.Float64(), pl.Float64(), pl.String()]
        schema = {each.name: kind for each, kind in zip(fields(Entry), kinds, strict=True)}
        return pl.DataFrame(self._rows(), schema)

    def save(self, path: FilePath) -> None:
        """Write the rows to `path`: as a workbook if it ends in .xlsx, and else as CSV."""
        with error_context(path):
            suffix = Path(path).suffix.lower()
            if suffix in (".xls", ".ods", ".json", ".parquet", ".html"):
                raise BetimesError("a worklist is written as .csv or .xlsx")
            is_book = suffix == ".xlsx"
            content = (
                as_xlsx(self.table(), "worklist") if is_book else as_csv(self.table()).encode()
            )
        write_atomically(path, content)

    def _rows(self) -> list[dict[str, Any]]:
        return [plain(entry) for entry in self.cases]

    def _bars(self) -> Bars:
        return [
            (entry.case, entry.loss_if_delayed) for entry in self.cases
        ], "lost by a day's delay"

    def __str__(self) -> str:
        training, now = self._training, _short(self.as_of) + " UTC" * isinstance(self.as_of, str)
        verb = "is" if 1 in (self.due, self.open) else "are"
        opening = f"As of {now}, {self.due:,} of {counted(self.open, 'open case')} {verb} due"
        if not self.cases:
            return f"{opening}."
        cut = f"; the most urgent {len(self.cases):,}" * (len(self.cases) < self.due)
        action = f" ({training.action})" if training and training.action else ""
        rows = [["case", "due since", "chance", "gain", "a day loses"]]
        for entry in (shown := self.cases[:SHOWN_ROWS]):
            amounts = figure(entry.gain), figure(significant(entry.loss_if_delayed, 3))
            chance = "" if entry.chance is None else percent(entry.chance)
            rows.append([tame(entry.case), _short(entry.due_since), chance, *amounts])
        if shown[0].chance is None:
            rows = [row[:2] + row[3:] for row in rows]
        reasons = ["reason", *(tame(entry.reason) for entry in shown)]
        lines = [f"{line}  {why}" for line, why in zip(columns(rows, left=2), reasons, strict=True)]
        if (more := len(self.cases) - len(shown)) > 0:
            how = either(command="-o FILE.csv or FILE.xlsx writes", python="table() has")
            lines.append(f"  and {more:,} more ({how} all)")
        total = money(
            sum(entry.gain for entry in self.cases), training.currency if training else ""
        )
        closing = [f"Acting on the list is expected to gain {total}."]
        closing += effect_caveat(training) if training else []
        if training and training.has_unfinished_cases:
            closing.append(
                "The plan learned from cases that looked unfinished, so its chances may be off."
            )
        return "\n".join([f"{opening}{action}{cut}:", *lines, *closing])


def draw_up(
    policy: Policy,
    training: Training | None,
    log: Log,
    now: float,
    capacity: int | None,
    done: Done,
    end: tuple[str, ...],
) -> Worklist:
    """Nothing that the log holds from after `now` is looked at."""
    finished = log.cases.filter(is_done(log.cases, done, log.detected.get("case")))
    warn_if_far(log, now)
    log, as_of = log.until(now, "a worklist"), spelt_time(now, log.dated)
    if not len(log.paths):
        return Worklist([], as_of, 0, 0, training)
    assessments = policy.assessments(log, now, now)
    backlog = backlog_of(log, assessments, training, end)
    cases, due = open_and_due(
        log, assessments, backlog, now, finished, training.holdout if training else 0.0
    )
    entries = entries_of(log, assessments, due, due.by_urgency()[:capacity].tolist(), now)
    return Worklist(entries, as_of, len(cases), len(due.case), training)


def _short(time: str | float | None) -> str:
    return time[:16].replace("T", " ") if isinstance(time, str) else f"{time:.10g}"
