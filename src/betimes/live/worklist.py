"""`worklist`: the cases that are open and due at a moment, the most urgent first."""

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from betimes.errors import BetimesError, either, warn, within
from betimes.files.atomic import write_atomically
from betimes.files.spreadsheets import as_csv, as_xlsx
from betimes.files.text import FilePath
from betimes.live.done import Done, is_done
from betimes.logs.log import Log
from betimes.logs.values import DAY, spelt_time, spoken_span, spoken_time
from betimes.plans.headline import effect_caveat
from betimes.plans.pace import Pace
from betimes.plans.policy import Policy, Verdicts
from betimes.plans.records import Training
from betimes.plans.standing import Due, Standing
from betimes.results import Bars, Result, plain
from betimes.words import (
    SHOWN_ROWS,
    columns,
    counted,
    figure,
    money,
    percent,
    rounded,
    significant,
    tame,
)

FEWEST_SILENCES = 30


@dataclass(frozen=True)
class Entry:
    """`gain` is what committing now is expected to earn, of which a day's delay would lose
    a part.
    """

    case: str
    due_since: str | float | None
    chance: float
    gain: float
    loss_if_delayed: float
    reason: str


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
        with within(path):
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
            rows.append(
                [tame(entry.case), _short(entry.due_since), percent(entry.chance), *amounts]
            )
        reasons = ["reason", *(tame(entry.reason) for entry in shown)]
        lines = [f"{line}  {why}" for line, why in zip(columns(rows, left=2), reasons, strict=True)]
        if (more := len(self.cases) - len(shown)) > 0:
            how = either(command="-o FILE.csv or FILE.xlsx writes", python="table() has")
            lines.append(f"  and {more:,} more ({how} all)")
        total = money(
            sum(entry.gain for entry in self.cases), training.currency if training else ""
        )
        closing = [f"Acting on the list is expected to gain {total}."]
        closing += effect_caveat(training.effect) if training else []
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
    verdicts = policy.verdicts(log, now, now)
    standing = standing_of(log, verdicts, training, end)
    count, due = open_and_due(log, verdicts, standing, now, finished)
    entries = entries_of(log, verdicts, due, due.by_urgency()[:capacity].tolist(), now)
    return Worklist(entries, as_of, count, len(due.case), training)


def warn_if_far(log: Log, now: float) -> None:
    first, last = float(np.nanmin(log.times_for("a worklist"))), log.last_time
    if now < first or now > last + max(7 * DAY * log.dated, 0.1 * (last - first)):
        span = " to ".join(spoken_time(each, log.dated) for each in (first, last))
        warn(f"the log runs from {span}, far from {spoken_time(now, log.dated)}")


def open_and_due(
    log: Log, verdicts: Verdicts, standing: Standing, now: float, finished: pl.Series
) -> tuple[int, Due]:
    """How many cases are open, and those that are due. The `finished` ones are neither."""
    moments = standing.open_moments(now)
    moments = moments[~log.cases.is_in(finished.implode()).to_numpy()[verdicts.case[moments]]]
    return len(moments), standing.due(moments, now)


def standing_of(
    log: Log,
    verdicts: Verdicts,
    training: Training | None,
    end: tuple[str, ...],
    paced: tuple[Pace, float] | None = None,
) -> Standing:
    """A plan that has no pace of its own goes by the `pace_of` the log, unless that is given."""
    end = end or tuple(training.end if training else ())
    if training and training.pace:
        return Standing(log, verdicts, training.pace, end)
    pace, patience = paced or pace_of(log, verdicts)
    return Standing(log, verdicts, pace, end, patience)


def pace_of(log: Log, verdicts: Verdicts) -> tuple[Pace, float]:
    """With the silence that a case must pass to have ended.

    Cases that are under way look as if they had ended. So one is taken to have only after a
    silence twice as long as any that was broken, and only once enough were.
    """
    pace = Pace.of(log, np.zeros(len(log.paths), int), verdicts.arrives)
    assert pace is not None
    is_known = len(log.paths.nodes) - len(log.paths) >= FEWEST_SILENCES and pace.spans[-1] > 0
    return pace, 2 * pace.spans[-1] if is_known else math.inf


def entries_of(log: Log, verdicts: Verdicts, due: Due, order: list[int], now: float) -> list[Entry]:
    entries, ids = [], log.cases.gather(due.case[order])
    for i, case, cause in zip(
        order, ids, verdicts.causes(due.moment[order]) if order else [], strict=True
    ):
        left, silence = verdicts.deadline[due.moment[i]] - now, due.silence[i]
        clauses = [cause]
        if silence >= DAY and log.dated:
            clauses.append(f"silent for {spoken_span(silence, log.dated)}")
        if not math.isnan(left):
            clauses.append(f"{spoken_span(left, log.dated)} left")
        chance, gain, loss = (rounded(each[i]) or 0.0 for each in (due.chance, due.gain, due.loss))
        reason = "; ".join(filter(None, clauses)) or "it pays on cases like this one"
        entries.append(
            Entry(case, spelt_time(float(due.since[i]), log.dated), chance, gain, loss, reason)
        )
    return entries


def _short(time: str | float | None) -> str:
    return time[:16].replace("T", " ") if isinstance(time, str) else f"{time:.10g}"
