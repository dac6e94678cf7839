"""A table with a row for each case and its dates in columns, as the events that it stands for."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import polars as pl

from betimes.files.delimited import ROW
from betimes.files.tables import Table, as_names
from betimes.logs.options import LogOptions
from betimes.logs.readers.columns import case_column
from betimes.logs.readers.time_columns import TimeColumns
from betimes.logs.values import dates
from betimes.logs.values.kinds import ID_WORDS, words_of

# The headings of the two columns that are added. No export has such names.
ROLES: LogOptions = {"activity": "(milestone)", "time": "(its date)", "lifecycle": "none"}
MOST_GUESSED = 12
_PLANNED = {"due", "deadline", "promised", "expected", "planned", "target", "requested", "sla"}


def milestone_events(table: Table, names: tuple[str, ...]) -> Table:
    """Each date is an event with its column's name. Ties keep the order of the `names`."""
    dated = {table.column(name): name for name in names}
    others = [i for i in range(len(table.header)) if i not in dated]

    def events(rows: pl.DataFrame, carried: dict[int, int]) -> pl.DataFrame:
        parts = []
        for column in dated:
            times = as_names(rows[str(column)])
            distinct = times.drop_nulls().unique()
            has_date = times.is_in(
                distinct.filter(~dates.are_placeholders(distinct.to_list())).implode()
            )
            added = pl.lit(dated[column]).alias("0"), times.alias("1")
            kept = (pl.col(str(at)).alias(str(i)) for i, at in carried.items())
            parts.append(rows.select(ROW, *added, *kept).filter(has_date))
        return pl.concat(parts).sort(ROW, maintain_order=True)

    def batches(columns: list[int]) -> Iterator[pl.DataFrame]:
        carried = {i: others[i - 2] for i in columns if i > 1}
        return (events(rows, carried) for rows in table.batches([*dated, *carried.values()]))

    sample = [
        [dated[column], cells[column], *(cells[i] for i in others)]
        for cells in _padded(table)
        for column in dated
        if cells[column]
    ]
    table.detected["milestones"] = list(dated.values())
    header = [str(ROLES["activity"]), str(ROLES["time"]), *(table.header[i] for i in others)]
    return Table(header, sample, batches, table.detected)


def guessed_milestones(table: Table, case: str | None) -> LogOptions | None:
    """The options that read the table so, if it has one row for each case and several dates.

    Of the dates that are no plans, the most that nearly always come in one order are taken.
    """
    rows = [cells for cells in _padded(table) if any(cells)]
    kinds = TimeColumns(table, [], set()).kinds
    found = [i for i, kind in enumerate(kinds) if kind in ("day", "moment")]
    found = [i for i in found if _PLANNED.isdisjoint(words_of(table.header[i]))][:MOST_GUESSED]
    unique = [
        i
        for i, name in enumerate(table.header)
        if name
        and kinds[i] not in ("day", "moment")
        and len({cells[i] for cells in rows}) == len(rows) > 2
    ]
    named = [i for i in unique if ID_WORDS & set(words_of(table.header[i]))]
    own = case_column(table.header, case)
    own = next(iter(named or unique), None) if own is None else own
    if len(found) < 2 or own not in unique:
        return None
    texts = pl.Series([cells[i] or None for i in found for cells in rows], dtype=pl.String)
    read = (dates.read_each(texts, each) for each in dates.DATE_READINGS)
    times = dict(
        zip(
            found,
            max(read, key=lambda x: np.isfinite(x).sum()).reshape(len(found), -1),
            strict=True,
        )
    )

    def agree(a: int, b: int) -> bool:
        before, after = (times[a] < times[b]).sum(), (times[a] > times[b]).sum()
        return bool(min(before, after) <= 0.1 * (before + after))

    for size in range(len(found), 1, -1):
        for chain in combinations(found, size):
            if all(agree(*pair) for pair in combinations(chain, 2)):
                order = sorted(
                    chain,
                    key=lambda a: sum(
                        (times[a] > times[b]).sum() > (times[a] < times[b]).sum() for b in chain
                    ),
                )
                return {"case": table.header[own], "milestone": [table.header[i] for i in order]}
    return None


def _padded(table: Table) -> list[list[str]]:
    return [[*row, *[""] * (len(table.header) - len(row))] for row in table.sample]
