"""Find a log's columns by their usual names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from betimes.errors import BetimesError, listed, warn
from betimes.files.tables import Table, plain
from betimes.logs.dates import MIDNIGHT, MISSING, NO_DAY, date_kind
from betimes.logs.options import NOTHING, LogOptions, Wanted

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
        "eventtime eventtimestamp datetime datestamp ts",
        "time",
        "date eventdate",
        "starttimestamp starttime",
        "enddate completedate",
        "startdate",
    ],
    "lifecycle": ["lifecycletransition", "lifecycle lifecycleid", "transition"],
}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AaPp][Mm])?\s?(Z|[+-]\d\d:?\d\d)?")


@dataclass(frozen=True)
class Columns:
    """Positions in the table. `time` has none, one, or two: a date and a time of day."""

    case: int
    activity: int
    time: tuple[int, ...]
    lifecycle: int | None
    attributes: tuple[int, ...] = ()

    @property
    def roles(self) -> list[int]:
        lifecycle = [] if self.lifecycle is None else [self.lifecycle]
        return list(dict.fromkeys([self.case, self.activity, *self.time, *lifecycle]))

    @property
    def used(self) -> list[int]:
        return list(dict.fromkeys([*self.roles, *self.attributes]))

    def named(self, header: list[str]) -> dict[str, str | None]:
        return {
            "case": header[self.case],
            "activity": header[self.activity],
            "time": " + ".join(header[i] for i in self.time) or None,
            "lifecycle": None if self.lifecycle is None else header[self.lifecycle],
        }


def likeness(row: Sequence[str], options: LogOptions, wanted: Wanted = NOTHING) -> int:
    """How many of the three main roles a row names."""
    names, options = set(map(plain, row)), with_usual(row, options, wanted)
    return sum(
        not names.isdisjoint([plain(given)] if given else " ".join(_USUAL[role]).split())
        for role in ("case", "activity", "time")
        for given in [options.get(role)]
        if isinstance(given, str | None)
    )


def with_usual(header: Sequence[str], options: LogOptions, wanted: Wanted) -> LogOptions:
    """The options, and for each that is not given, the plan's own column if the header has it."""
    usual = {
        role: column
        for role, column in wanted.usual.items()
        if role in _USUAL and not options.get(role) and set(column.split(" + ")) <= set(header)
    }
    return options | cast(LogOptions, usual)


def find_columns(table: Table, options: LogOptions, wanted: Wanted = NOTHING) -> Columns:
    options = with_usual(table.header, options, wanted)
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
    columns = Columns(case, activity, time, _find(table, "lifecycle", None))
    named = [table.column(name) for name in wanted.names]
    others = other_columns(table, columns) if wanted.everything else []
    return replace(columns, attributes=tuple(dict.fromkeys([*named, *others])))


def case_column(header: Sequence[str], own: str | None) -> int | None:
    """In a table that is no log: the column that has a usual name for cases, or the log's `own`."""
    names = list(map(plain, header))
    usual = [*([plain(own)] if own else []), *" ".join(_USUAL["case"]).split(), "id"]
    return next((names.index(name) for name in usual if name in names), None)


def other_columns(table: Table, columns: Columns) -> list[int]:
    """The columns with no role and with a name. Of several with one name, the first."""
    header = table.header
    return [
        i for i, name in enumerate(header) if name and header.index(name) == i not in columns.roles
    ]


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
    header = table.header
    if given is not None and given not in header:
        if given == "none":
            return ()
        if given.count("+") == 1:
            return tuple(table.column(part) for part in given.split("+"))
    kinds = ["" if i in taken else _kind(table, i) for i in range(len(header))]
    dates = [i for i, kind in enumerate(kinds) if kind in ("day", "moment")]
    found = _find(table, "time", given)
    if found is None:
        if len(dates) > 1:
            raise _ambiguous(table, "time", dates)
        if not dates:
            return ()
        found = dates[0]
        warn(f"the column {header[found]!r} is taken for the time; choose another with --time")
    if kinds[found] == "moment":
        return (found,)

    # A date and a time of day belong together if their names differ in just those words.
    name, names = plain(header[found]), list(map(plain, header))
    swaps = (name.replace("time", "date"), name.replace("date", "time"))
    partners = [i for i, other in enumerate(names) if other != name and other in swaps]
    if not partners and kinds[found] in ("day", "clock"):
        wanted = "clock" if kinds[found] == "day" else "day"
        partners = [i for i, kind in enumerate(kinds) if kind == wanted]
    if not partners:
        return (found,)
    day, clock = (found, partners[0]) if kinds[found] == "day" else (partners[0], found)
    if len(partners) == 1 and kinds[day] == "day" and kinds[clock] in ("clock", "digits", ""):
        return day, clock
    if given is not None and kinds[found] != "clock":
        return (found,)
    raise BetimesError(
        f"the time could be in {listed(header[i] for i in (found, *partners))}; choose with "
        "--time, or join a date and a time of day as in --time 'date + time'"
    )


def _kind(table: Table, column: int) -> str:
    """What most of a column's first values are, or "" if there are none."""
    cells = [row[column] for row in table.sample if column < len(row)]
    kinds = Counter(_cell_kind(cell) for cell in cells if cell.lower() not in MISSING)
    if kinds["moment"]:  # Some of them will fall on midnight.
        kinds["moment"] += kinds.pop("day", 0)
    return kinds.most_common(1)[0][0] if kinds else ""


def _cell_kind(cell: str) -> str:
    if _CLOCK.fullmatch(re.sub(NO_DAY, "", cell)):
        return "clock"
    if re.fullmatch(r"\d{3,6}|\d\d?\.\d\d(\.\d\d)?", cell):
        return "digits"
    return date_kind(re.sub(MIDNIGHT, "", cell)) or "other"


def _ambiguous(table: Table, role: str, found: list[int]) -> BetimesError:
    names = listed(table.header[i] for i in found)
    return BetimesError(f"each of the columns {names} could be the {role}; choose with --{role}")
