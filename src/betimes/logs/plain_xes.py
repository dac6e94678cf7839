"""A shortcut for XES in the plain layout that nearly every tool writes.

A regular expression first proves a run of traces well-formed and flat. Then every tag begins with
"<" and every attribute has four quotes, so whole arrays of them can be found at once.
"""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from betimes.arrays import Ints

CLOSE = b"</trace>"
# The name of an attribute's column is its key after one of these.
OF_EVENT, OF_TRACE = "=", "=case:"

_WIDEST_VALUE = 300
_ESCAPES = {"&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'", "&amp;": "&"}
_SPACE = r"[ \t\n]*"
_VALUE = r'(?:[^"<&\x00-\x1f\x{FFFE}\x{FFFF}]|&(?:lt|gt|quot|apos|amp);)*'
_FLAT = (
    rf'(?:{_SPACE}<(?:string|date|int|float|boolean|id) key="[^"<&\x00-\x1f]*" value="{_VALUE}"'
    rf" ?/>)*{_SPACE}"
)
_PLAIN_TRACES = rf"\A(?:{_SPACE}<trace>{_FLAT}(?:<event>{_FLAT}</event>{_SPACE})*</trace>)+\z"


def is_of_trace(column: str, key: str) -> bool:
    """The columns of the case, and each that is named by OF_TRACE and its key, are the traces'."""
    return column.partition(" ")[0] == "case" or column == OF_TRACE + key


def read_plain(
    run: bytes, keys: dict[str, str], everything: bool = False
) -> tuple[pl.DataFrame, pl.DataFrame, int] | None:
    """A run's events, its traces and its number of lines; None if it is not plain.

    `keys` gives the key to read for each column. With `everything`, each key that occurs gets one.
    """
    if not run.endswith(CLOSE) or set('&"<>') & set("".join(keys.values())):
        return None
    if not pl.Series([run.decode()]).str.contains(_PLAIN_TRACES)[0]:
        return None
    text = np.frombuffer(run + b" " * _WIDEST_VALUE, np.uint8)
    tags = np.flatnonzero(text == ord("<"))
    letter = text[tags + 1]
    is_trace, is_event = letter == ord("t"), letter == ord("e")
    is_attribute = ~(is_trace | is_event | (letter == ord("/")))
    # Plain attributes follow their owner's opening tag directly.
    owner = np.maximum.accumulate(np.where(is_attribute, 0, np.arange(len(tags))))[is_attribute]
    quotes = np.flatnonzero(text == ord('"')).reshape(-1, 4)
    key_length = quotes[:, 1] - quotes[:, 0] - 1

    if everything:
        every = _values(text, quotes[:, :2], escaped=False)
        if every is None:
            return None
        for prefix, owners in ((OF_TRACE, is_trace), (OF_EVENT, is_event)):
            own = every.filter(owners[owner]).unique(maintain_order=True)
            keys = keys | {prefix + key: key for key in own if key}

    events = {"trace": pl.Series(np.cumsum(is_trace)[is_event] - 1, dtype=pl.UInt32)}
    traces: dict[str, pl.Series] = {}
    for column, key in keys.items():
        of_trace = is_of_trace(column, key)
        owners, wanted = is_trace if of_trace else is_event, key.encode()
        found = np.flatnonzero(key_length == len(wanted))
        found = found[owners[owner[found]]]
        if len(found):
            spelt = sliding_window_view(text, len(wanted))[quotes[found, 0] + 1]
            found = found[spelt.view(f"S{len(wanted)}").ravel() == wanted]
        number = (np.cumsum(owners) - 1)[owner[found]]
        first = np.diff(number, prepend=-1) > 0
        values = _values(text, quotes[found[first], 2:], b"&" in run)
        if values is None:
            return None
        if len(values) < (count := int(owners.sum())):
            values = pl.Series([None] * count, dtype=pl.String).scatter(number[first], values)
        (traces if of_trace else events)[column] = values
    return pl.DataFrame(events), pl.DataFrame(traces), int(np.count_nonzero(text == ord("\n")))


def _values(text: Ints, quotes: Ints, escaped: bool) -> pl.Series | None:
    """What stands between each pair of quotes."""
    if not len(quotes):
        return pl.Series(dtype=pl.String)
    sizes = quotes[:, 1] - quotes[:, 0]
    width = int(sizes.max())
    if width > _WIDEST_VALUE:
        return None
    # Each value is taken with its closing quote, which then separates it from the next.
    windows = sliding_window_view(text, width)[quotes[:, 0] + 1]
    joined = windows[np.arange(width) < sizes[:, None]].tobytes()
    values = pl.Series(joined.decode().split('"')[:-1], dtype=pl.String)
    return values.str.replace_many(_ESCAPES) if escaped else values
