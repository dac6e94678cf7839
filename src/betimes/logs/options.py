"""What a reader is told: the user's options, and the attributes that are wanted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from betimes.base.errors import BetimesError, argument
from betimes.files.documents import Names, names
from betimes.files.text import FilePath
from betimes.logs.values.calendars import ALWAYS, Calendar

# A path, a pandas, Polars or Spark data frame, or a pyarrow table.
LogSource = Any


class LogOptions(TypedDict, total=False):
    case: str | None
    activity: str | None
    time: str | None
    lifecycle: str | None
    date_format: str | None
    encoding: str | None
    sheet: str | None
    zone: str | None
    hours: Names
    holidays: FilePath | None
    query: str | None
    cases: LogSource
    milestone: Names
    field: str | None
    value: str | None
    decimal: str | None
    kind: Names | Mapping[str, str]
    acted: Names
    actions: LogSource


@dataclass(frozen=True)
class Wanted:
    """The attributes to carry: those with these `names`, or `everything`.

    Once about that many `cells` are held, later events get none.

    `usual` has, by role, the columns of the log that a plan was fitted on. They stand in for
    options that are not given, where a table has them too, or where both logs have the `format`
    XES. Its `date_format` settles dates that fit two orders. `acted` and the `calendar` stand in
    for those options.

    A reader that `guesses_shape` reads a table of another shape as that, where others refuse it.
    """

    names: tuple[str, ...] = ()
    everything: bool = False
    cells: float = math.inf
    usual: Mapping[str, str] = field(default_factory=dict)
    acted: tuple[str, ...] | None = None
    guesses_shape: bool = False
    calendar: Calendar = ALWAYS


NOTHING = Wanted()


def refuse_without_a_log(options: Mapping[str, object]) -> None:
    for key, value in options.items():
        if value is not None:
            raise BetimesError(f"the option {key!r} goes only with a log")


def acted_activities(options: LogOptions, wanted: Wanted) -> tuple[str, ...] | None:
    """The activities that are actions: () if the user says "none", and None if nobody says."""
    given = names(options.get("acted"), "acted")
    if "none" in given and (len(given) > 1 or options.get("actions") is not None):
        raise BetimesError(
            f"{argument('acted', 'none')} says that there were no actions; give it alone"
        )
    return () if "none" in given else given or wanted.acted
