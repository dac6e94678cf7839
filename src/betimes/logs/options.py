"""The options that every function which reads a log takes."""

from typing import Any, TypedDict

# A path, or a pandas, Polars or Spark data frame.
LogSource = Any


class LogOptions(TypedDict, total=False):
    case: str | None
    activity: str | None
    time: str | None
    date_format: str | None
    encoding: str | None
    sheet: str | None
