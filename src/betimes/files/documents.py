"""Read JSON and TOML, and check the shape of what they hold."""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from betimes.base.arrays import Floats
from betimes.base.errors import BetimesError, suggestion
from betimes.files import limits
from betimes.files.text import FilePath, read_text

LARGEST = 1e150

_KEY_PARTS = 16
_BASIC, _LITERAL = r'"(?:[^"\\\n]|\\.)*+', r"'[^'\n]*+"
# TOML's comments and strings, which are only skipped, and the dots of a key with too many parts.
_TOML_TOKEN = "|".join(
    [
        r"#.*",
        r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'{3}(?:[^']|'(?!''))*+'{0,5}",
        f'{_BASIC}"?',
        f"{_LITERAL}'?",
        rf"""(?P<dots>(?:\.[ \t]*+(?:[\w-]++|{_BASIC}"|{_LITERAL}')[ \t]*+){{{_KEY_PARTS}}})""",
    ]
)

Names = str | int | Iterable[object] | None


def read_document(path: FilePath) -> dict[str, Any]:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        raise BetimesError("this is XML or HTML, where JSON or TOML was expected")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats) if is_json else _toml(text)
    except RecursionError:
        raise BetimesError("its nesting is deeper than the limit") from None
    except BetimesError:
        raise
    except ValueError as error:
        raise BetimesError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(document, dict):
        raise BetimesError("expected a table of keys and values")
    return document


def _toml(text: str) -> dict[str, Any]:
    """tomllib takes memory by the square of a key's parts, and lets keys nest without limit."""
    import tomllib

    for token in re.finditer(_TOML_TOKEN, text):
        if token["dots"]:
            line = text.count("\n", 0, token.start()) + 1
            raise BetimesError(
                f"line {line}: a key's nesting is deeper than the limit of {_KEY_PARTS} parts"
            )
    document = tomllib.loads(text)
    level: list[Any] = [document]
    for _ in range(limits.NESTING):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inside for item in items if isinstance(item, dict | list)]
    if level:
        raise RecursionError
    return document


def shaped(value: object, shape: Any, place: str) -> Any:
    """`value` converted to the type `shape`. Numbers may be written as text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    try:
        return msgspec.convert(value, shape, strict=False)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).replace("`", "").partition(" - at $")
        entry = re.sub(r"\[(\d+)\]", lambda index: f", entry {int(index[1]) + 1}", path)
        raise BetimesError(f"{place}{entry}: {cause[0].lower()}{cause[1:]}") from None


def keyed(
    value: object, place: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """A table with all the required keys and no unknown one. A null counts as absent."""
    prefix = f"{place}: " if place else ""
    if not isinstance(value, Mapping):
        raise BetimesError(f"{prefix}expected a table of keys and values, got {value!r:.60}")
    for key in value:
        if key not in required and key not in optional:
            hint = suggestion(str(key), [*required, *optional])
            raise BetimesError(f"{prefix}unknown key {key!r}; {hint}")
    for key in required:
        if value.get(key) is None:
            raise BetimesError(f"{prefix}the key {key!r} is missing")
    return {key: item for key, item in value.items() if item is not None}


def number(value: Any, place: str, least: float = 0.0, most: float = LARGEST) -> float:
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise BetimesError(f"{place}: expected a number, got {value!r:.60}") from None
    if math.isnan(result):
        raise BetimesError(f"{place}: it is NaN, and must be a number")
    if result < least:
        fault = "is negative" if least == 0 else f"is below {least:g}"
        raise BetimesError(f"{place}: {result:g} {fault}")
    if result > most:
        raise BetimesError(f"{place}: {result:g} is above the limit of {most:g}")
    return result


def whole_number(value: Any, place: str, least: int = 1) -> int:
    result = number(value, place, least, 1e15)
    if not result.is_integer():
        raise BetimesError(f"{place}: expected a whole number, got {value!r}")
    return int(result)


def numbers(values: list[Any], place: Any, least: float = 0.0) -> Floats:
    """Many numbers at once. `place(i)` names the i-th, and is called only for a faulty one."""
    try:
        array = np.array(values, np.float64)
        plain = array.ndim == 1 and bool not in set(map(type, values))
        if plain and ((array >= least) & (array <= LARGEST)).all():
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    return np.array([number(value, place(i), least) for i, value in enumerate(values)])


def name(value: object, place: str = "") -> str:
    """A node or activity as text: `1`, `"1"` and `" 1 "` are the same."""
    is_several = isinstance(value, list | dict) or bool(getattr(value, "shape", ()))
    text = "" if value is None or is_several else str(value).strip()
    if not text or value != value:
        prefix = f"{place}: " if place else ""
        raise BetimesError(f"{prefix}expected a name, got {value!r:.60}".partition("\n")[0])
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        raise BetimesError(f"the name {text!r} is not valid Unicode")
    return text


def names(value: Names, place: str) -> tuple[str, ...]:
    """One name or several, without repeats."""
    if value is None:
        return ()
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(name(item, place) for item in items))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = sorted(key for key, _ in pairs)
        repeated = next(key for key, other in pairwise(keys) if key == other)
        raise BetimesError(f"the key {repeated!r} is given twice")
    return table
