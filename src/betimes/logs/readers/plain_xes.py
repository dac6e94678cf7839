"""A shortcut for XES in the plain layout that nearly every tool writes.

A regular expression first proves a run of traces well-formed and flat. Then every tag begins with
"<" and every attribute has four quotes, so whole arrays of them can be found at once.
"""

import re

import numpy as np
import polars as pl

CLOSE = b"</trace>"
# The name of an attribute's column is its key after one of these.
OF_EVENT, OF_TRACE = "=", "=case:"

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
    # A long trace is cut anywhere, even inside a character, so only whole ones are decoded.
    is_whole = re.match(rb"\s*<trace>", run) and run.endswith(CLOSE)
    if not is_whole or set('&"<>') & set("".join(keys.values())):
        return None
    whole = pl.Series([run.decode()])
    if not whole.str.contains(_PLAIN_TRACES)[0]:
        return None
    text = np.frombuffer(run, np.uint8)
    letter = text[1:][np.flatnonzero(text == ord("<"))]
    is_trace, is_event = letter == ord("t"), letter == ord("e")
    attributes = np.flatnonzero(~(is_trace | is_event | (letter == ord("/"))))
    owners = np.flatnonzero(is_trace | is_event)
    is_trace = is_trace[owners]
    # Plain attributes follow their owner's opening tag directly.
    sizes = np.diff(np.searchsorted(attributes, owners), append=len(attributes))
    trace, event = np.cumsum(is_trace) - 1, np.cumsum(~is_trace) - 1
    owner = np.repeat(np.where(is_trace, trace, event), sizes)

    # Of each attribute's four pieces, the second is its key and the fourth its value.
    pieces = whole.str.split('"')[0]
    spelt = pieces.gather_every(4, 1).cast(pl.Categorical(categories := pl.Categories.random()))
    codes = {key: code for code, key in enumerate(categories.to_series())}
    kind = 2 * spelt.to_physical().to_numpy().astype(np.int32) + np.repeat(is_trace, sizes)
    if everything:
        names, kinds = list(codes), pl.Series(kind).unique(maintain_order=True).to_list()
        for of_trace, prefix in ((True, OF_TRACE), (False, OF_EVENT)):
            own = (names[each // 2] for each in kinds if each % 2 == of_trace)
            keys = keys | {prefix + key: key for key in own if key}

    events = {"trace": pl.Series(trace[~is_trace], dtype=pl.UInt32)}
    traces: dict[str, pl.Series] = {}
    is_escaped = b"&" in run
    for column, key in keys.items():
        of_trace = is_of_trace(column, key)
        found = np.flatnonzero(kind == 2 * codes.get(key, -1) + of_trace)
        found = found[np.diff(owner[found], prepend=-1) > 0]
        places = np.zeros(int((trace if of_trace else event)[-1]) + 1, np.uint32)
        places[owner[found]] = 4 * found + 3
        values = pieces[pl.Series(places).set(pl.Series(places == 0), None)]
        values = values.str.replace_many(_ESCAPES) if is_escaped else values
        (traces if of_trace else events)[column] = values
    return pl.DataFrame(events), pl.DataFrame(traces), int(np.count_nonzero(text == ord("\n")))
