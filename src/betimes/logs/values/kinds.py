"""Tell from a column's name and values what kind of attribute it is."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from betimes.base.arrays import Floats, Ints
from betimes.files.tables import plain
from betimes.logs.values import dates
from betimes.logs.values.numbers import JUDGED_VALUES, Decimals, judge
from betimes.logs.values.scalars import as_label, is_missing, number_in

# A column is of a kind if this share of its values are; the rest then count as missing.
MOSTLY = 0.98
KINDS, IGNORE = ("number", "category", "time", "ignore"), "ignore"

_CODE_WORDS = """id code key by to group grp team resource user agent owner caller operator clerk
category subcategory cat type class kind symptom reason cause location site region area zone country
city zip postcode postal branch store shop depot warehouse plant department dept vendor supplier
carrier customer product article sku channel status state segment variant ci officer staff
employee assignee handler approver manager person author creator worker actor performer responsible
doctor nurse driver technician account"""
_AMOUNT_WORDS = """count amount age qty quantity total sum price cost value weight size length
duration days hours minutes score points rate balance items year distance num n nr level"""
_ID_WORDS = "id uuid guid key number no nr ref reference index instance row seq"
AMOUNT_WORDS, ID_WORDS = set(_AMOUNT_WORDS.split()), set(_ID_WORDS.split())


@dataclass(frozen=True)
class Attribute:
    """A column. Its `kind` is number, category, flag, time, id, text, constant, empty or ignore.

    `missing` is the share of events without a value, and `distinct` counts its values. It is
    `fixed` if no case has two of them. `reading` is how its numbers or dates are spelt.
    """

    name: str
    kind: str
    missing: float
    distinct: int
    fixed: bool
    reading: str | None = None


@dataclass(frozen=True)
class Hints:
    """What the user and the file say of a log's attributes. `kinds` are by plain name."""

    decimals: Decimals = field(default_factory=Decimals)
    kinds: Mapping[str, str] = field(default_factory=dict)

    def kind_of(self, name: str) -> str | None:
        return self.kinds.get(plain(name))


NO_HINTS = Hints()


def spellings(values: Sequence[str], counts: Ints) -> list[str]:
    """Each value as a category. Words that differ only in letter case take the commonest form."""
    labels, usual = list(map(as_label, values)), dict[str, str]()
    for i in np.argsort(-counts, kind="stable").tolist():
        usual.setdefault(labels[i].casefold(), labels[i])
    return [usual[label.casefold()] if len(label) > 2 else label for label in labels]


def words_of(name: str) -> list[str]:
    """The words of a column's name, without the prefix of an XES trace attribute."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.removeprefix("case:"))
    return re.findall(r"[^\W_]+", spaced.casefold())


def distinct_values(column: pl.Series) -> tuple[list[str], Ints]:
    """The sorted values that are not missing, and for each event which it has, or -1."""
    if not isinstance(column.dtype, pl.Categorical):
        column = column.cast(pl.Categorical(pl.Categories.random()))
    # Each event's code, counted from 1 so that 0 stands for none.
    codes = (column.to_physical() + 1).fill_null(0).to_numpy()
    event = np.full(codes.max(initial=0) + 1, -1)
    event[codes] = np.arange(len(codes))
    used = np.flatnonzero(event[1:] >= 0) + 1
    texts = column[event[used]].cast(pl.String)
    order = texts.arg_sort()
    values = texts[order].to_list()
    kept = [i for i, text in enumerate(values) if not is_missing(text)]
    place = np.full(len(event), -1, np.int32)
    place[used[order.to_numpy()[kept]]] = np.arange(len(kept))
    return [values[i] for i in kept], place[codes]


def converted(column: pl.Series, convert: Callable[[list[str]], Floats]) -> Floats:
    """A number for each event, and NaN where it is missing. Each value is converted once."""
    values, index = distinct_values(column)
    return np.append(convert(values), np.nan)[index]


def describe(column: pl.Series, case_of: Ints, hints: Hints = NO_HINTS) -> Attribute:
    """Infer a column's kind. `case_of` gives each event's case, and never falls."""
    values, index = distinct_values(column)
    case, index = case_of[index >= 0], index[index >= 0]
    changes = (index[1:] != index[:-1]) & (case[1:] == case[:-1])
    # A value counts once for each stretch of a case that has it, however many events repeat it.
    is_new = np.append(True, changes | (case[1:] != case[:-1]))[: len(index)]
    counts, given = np.bincount(index[is_new], minlength=len(values)), hints.kind_of(column.name)
    numbers = judge(values, hints.decimals).reading
    kind, reading = _kind(column.name, values, counts, numbers)
    missing = 1 - len(index) / max(len(column), 1)
    if given and values:
        dated = reading if kind == "time" else "year-first"
        kind, reading = given, {"number": numbers, "time": dated}.get(given)
    elif len(values) == 1 and not missing:
        kind = "constant"
    count = len(set(spellings(values, counts))) if kind == "category" else len(values)
    return Attribute(column.name, kind, missing, count, not changes.any(), reading)


def _kind(name: str, values: list[str], counts: Ints, reading: str) -> tuple[str, str | None]:
    """`reading` is that of its numbers, if it has any."""
    if not values:
        return "empty", None
    if len(values) < 10 and _is_flag(values):
        return "flag", None
    uses, words = int(counts.sum()), words_of(name)
    is_unique = uses >= 20 and len(values) > 0.5 * uses
    judged = np.linspace(0, len(values) - 1, min(len(values), JUDGED_VALUES)).astype(int)
    some, weights = [values[i] for i in judged], counts[judged]
    if dated := _date_reading(some, weights):
        return "time", dated
    numbers = np.array([number_in(text, reading) for text in some])
    is_number = np.isfinite(numbers)
    if weights @ is_number >= MOSTLY * weights.sum():
        found = numbers[is_number]
        if (found != np.round(found)).any() or set(words[-1:]) & AMOUNT_WORDS:
            return "number", reading
        is_serial = len(values) > 0.95 * uses and np.ptp(found) < 2 * len(values)
        is_named = set(words[-1:]) & ID_WORDS or name.startswith("Unnamed")
        if is_unique and (is_serial or is_named or found.min() >= 1e7):
            return "id", None
        if not _are_codes(words, some, found, weights[is_number]):
            return "number", reading
    spaces = np.mean([text.count(" ") for text in some])
    if spaces >= 2 and (is_unique or len(values) > max(50, 0.2 * uses)):
        return "text", None
    return ("id" if is_unique else "category"), None


def _is_flag(values: list[str]) -> bool:
    """F alone, or beside M, is a category."""
    labels = {as_label(text) for text in values}
    pairs = [{"true", "false"}, {"yes", "no"}, {"y", "n"}, {"t", "f"}, {"1", "0"}]
    return any(labels == pair for pair in pairs) or labels in ({"true"}, {"false"}, {"yes"}, {"no"})


def _date_reading(values: list[str], weights: Ints) -> str | None:
    if not any(dates.date_kind(text) for text in values[:: max(len(values) // 20, 1)]):
        return None
    kept = np.flatnonzero(~dates.are_placeholders(values))
    if not len(kept):
        return None
    values, weights = [values[i] for i in kept], weights[kept]
    read = {each: dates.read_each(pl.Series(values), each) for each in dates.DATE_READINGS}
    fits = {each: weights @ np.isfinite(seconds) for each, seconds in read.items()}
    if (most := max(fits.values())) < MOSTLY * weights.sum():
        return None
    spans = {each: np.nanmax(x) - np.nanmin(x) for each, x in read.items() if fits[each] == most}
    # Where day and month both fit either way, the true reading keeps the dates closer together.
    return min(spans, key=spans.__getitem__)


def _are_codes(words: list[str], texts: list[str], numbers: Floats, counts: Ints) -> bool:
    """Whether whole numbers are labels rather than amounts."""
    if set(words[-1:]) & set(_CODE_WORDS.split()) or any(re.match(r"0\d", text) for text in texts):
        return True
    if set(words) & AMOUNT_WORDS or len(numbers) < 5:
        return False
    span = np.ptp(numbers) + 1
    # A few large numbers that recur, and are not round, are those of people or accounts.
    is_large = numbers.min() >= 10_000 and (numbers % 10 != 0).mean() > 0.7
    if is_large and len(numbers) <= 200 and counts.sum() >= 10 * len(numbers):
        return True
    if len(numbers) < 0.5 * span:
        return False
    if 100 <= numbers.min() > 2 * span and not 1900 <= numbers.min() <= 2100:
        return True
    # Amounts that lie side by side are about equally common. Codes are not.
    common = np.log(counts[np.argsort(numbers)] + 5.0)
    return bool(np.median(abs(np.diff(common, 2))) > 1)
