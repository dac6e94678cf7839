"""Find a log's columns by their usual names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from betimes.errors import BetimesError, listed
from betimes.files.tables import Table, plain
from betimes.logs.dates import looks_like_date
from betimes.logs.options import LogOptions

# For each role, groups of plain names, likeliest first. Two matches in one group are ambiguous.
_USUAL = {
    "case": [
        "caseconceptname",
        "caseid caseidentifier casenumber caseno casekey",
        "case",
        "traceid trace processinstanceid processinstance casename",
        "orderid ticketid incidentid patientid applicationid vehicleid",
    ],
    "activity": [
        "conceptname",
        "activity",
        "activityname activitylabel activityen",
        "event eventname task taskname",
        "activityid eventtype action operation node",
    ],
    "time": [
        "timetimestamp",
        "timestamp",
        "completetimestamp completiontime completetime endtimestamp endtime",
        "eventtime eventtimestamp datetime datestamp",
        "time",
        "date eventdate",
        "starttimestamp starttime",
        "enddate completedate",
        "startdate",
    ],
    "lifecycle": ["lifecycletransition", "lifecycle lifecycleid", "transition"],
}
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")


@dataclass(frozen=True)
class Columns:
    """Positions in the table. `time` has none, one, or two: a date and a time of day."""

    case: int
    activity: int
    time: tuple[int, ...]
    lifecycle: int | None

    @property
    def used(self) -> list[int]:
        lifecycle = [] if self.lifecycle is None else [self.lifecycle]
        return list(dict.fromkeys([self.case, self.activity, *self.time, *lifecycle]))

    def named(self, header: list[str]) -> dict[str, str | None]:
        return {
            "case": header[self.case],
            "activity": header[self.activity],
            "time": " + ".join(header[i] for i in self.time) or None,
            "lifecycle": None if self.lifecycle is None else header[self.lifecycle],
        }


def likeness(row: Sequence[str], options: LogOptions) -> int:
    """How many of the three main roles a row names."""
    names = set(map(plain, row))
    return sum(
        not names.isdisjoint([plain(given)] if given else " ".join(_USUAL[role]).split())
        for role in ("case", "activity", "time")
        for given in [options.get(role)]
        if isinstance(given, str | None)
    )


def find_columns(table: Table, options: LogOptions) -> Columns:
    case = _find(table, "case", options.get("case"))
    activity = _find(table, "activity", options.get("activity"))
    if case is None or activity is None:
        lacking = [role for role, at in (("case", case), ("activity", activity)) if at is None]
        flags = " and ".join(f"--{role}" for role in lacking)
        raise BetimesError(
            f"no {' or '.join(lacking)} column was found; {table.choices}; choose with {flags}"
        )
    if case == activity:
        raise BetimesError(f"the column {table.header[case]!r} cannot be both case and activity")
    time = _time(table, options.get("time"), {case, activity})
    return Columns(case, activity, time, _find(table, "lifecycle", None))


def _find(table: Table, role: str, given: str | None) -> int | None:
    if given is not None:
        return table.column(given)
    for group in _USUAL[role]:
        found = [i for i, name in enumerate(table.header) if plain(name) in group.split()]
        if len(found) > 1 and role != "lifecycle":
            raise _ambiguous(table, role, found)
        if found:
            return found[0]
    return None


def _time(table: Table, given: str | None, taken: set[int]) -> tuple[int, ...]:
    if given == "none" and given not in table.header:
        return ()
    values = [
        [] if i in taken else [row[i] for row in table.sample if i < len(row) and row[i]]
        for i in range(len(table.header))
    ]
    dates = [i for i, cells in enumerate(values) if cells and all(map(looks_like_date, cells[:5]))]
    clocks = [i for i, cells in enumerate(values) if cells and all(map(_CLOCK.fullmatch, cells))]
    found = _find(table, "time", given)
    if found is None:
        if len(dates) > 1:
            raise _ambiguous(table, "time", dates)
        found = dates[0] if dates else None
    if found is None:
        return ()
    days = [i for i in dates if not any(":" in cell for cell in values[i])]
    if found in clocks + days and clocks and days:
        pairs = [(day, clock) for day in days for clock in clocks if found in (day, clock)]
        return min(pairs, key=lambda pair: abs(pair[1] - pair[0] - 0.5))
    return (found,)


def _ambiguous(table: Table, role: str, found: list[int]) -> BetimesError:
    names = listed(table.header[i] for i in found)
    return BetimesError(f"each of the columns {names} could be the {role}; choose with --{role}")
