"""Turn a stream of raw events into ordered cases."""

from collections import Counter

import numpy as np
import polars as pl

from betimes.arrays import Floats, Ints, Mask, offsets_of
from betimes.errors import BetimesError, warn
from betimes.files import limits
from betimes.files.tables import as_names
from betimes.logs.dates import NUMBER_READINGS, TimeReader, likeliest
from betimes.logs.events import Batch, Events
from betimes.logs.log import Log
from betimes.problems.ordering import by_tail
from betimes.problems.paths import Paths

OTHER_LIFECYCLE = "events whose lifecycle is not complete"
NO_ACTIVITY = "events with no activity"
NO_TIMES = "the log has none"


def assemble(events: Events, origin: str, date_format: str | None) -> Log:
    columns = _Columns(events, date_format)
    case, activity, readings = columns.finish()
    left_out = events.left_out
    if not len(case):
        reasons = "".join(f"; left out: {n:,} {why}" for why, n in left_out.items() if n)
        raise BetimesError(f"the log has no events{reasons}")

    ids = columns.case_ids()
    first = np.full(len(ids), len(case), np.int32)
    np.minimum.at(first, case, np.arange(len(case), dtype=np.int32))
    appearance = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(case))]
    left_out["cases with no events"] += len(ids) - len(appearance)
    ids, case = ids.gather(appearance), _inverse(appearance, len(ids))[case]
    offsets = offsets_of(np.bincount(case))
    if (longest := np.diff(offsets)).max() > limits.CASE_EVENTS:
        raise _too_long(ids[int(longest.argmax())])

    names = columns.activities.to_series()
    used = np.flatnonzero(np.bincount(activity))
    used = used[names.gather(used).arg_sort().to_numpy()]
    activity = _inverse(used, len(names))[activity]

    grouped = by_tail(len(ids), case)[1]
    case, activity = case[grouped], activity[grouped]
    readings = {name: times[grouped] for name, times in readings.items()}
    nodes, times, rank, untimed = _in_time_order(case, activity, offsets, readings, ids)
    detected = events.detected | columns.describe(list(readings))
    for why, count in left_out.items():
        if count and why != OTHER_LIFECYCLE:
            warn(f"{origin or 'the log'}: left out {count:,} {why}")
    return Log(
        origin=origin,
        cases=ids,
        activities=tuple(names.gather(used)),
        paths=Paths(offsets, nodes),
        times=times,
        untimed=untimed,
        dated=not set(readings) & set(NUMBER_READINGS),
        rank=rank,
        detected=detected,
        left_out={why: count for why, count in left_out.items() if count},
    )


def lifecycle_marks(batch: Batch) -> tuple[bool, Mask]:
    """Whether any event is complete, and which events have another lifecycle."""
    if batch.lifecycle is None:
        return False, np.zeros(len(batch.rows), bool)
    complete = as_names(batch.lifecycle).str.to_lowercase() == "complete"
    return bool(complete.any()), (~complete).fill_null(False).to_numpy()


def ambiguity(readings: list[str], effect: str) -> str:
    choices = " or ".join(f"--date-format {reading}" for reading in readings)
    return f"the times can be read as {' or '.join(readings)}, and {effect}; give {choices}"


class _Columns:
    """Keeps a few bytes for each event, so that no batch of text outlives its turn."""

    def __init__(self, events: Events, date_format: str | None) -> None:
        self._events = events
        self._cases, self.activities = pl.Categories.random(), pl.Categories.random()
        # Categories last only as long as a column uses them.
        self._keepers = [pl.Series(dtype=pl.Categorical(c)) for c in (self._cases, self.activities)]
        self._reader = TimeReader(date_format, events.place)
        self._parts: list[tuple[Ints, Ints, Mask, Mask]] = []
        self._times: list[dict[str, Floats]] = []
        self._any_complete = False
        self._lengths = np.zeros(0, np.int64)
        self._total = 0
        for batch in events.batches:
            if len(batch.rows):
                self._add(batch)

    def _add(self, batch: Batch) -> None:
        self._total += len(batch.rows)
        if self._total > limits.EVENTS:
            raise BetimesError(f"it has more events than the limit of {limits.EVENTS:,}; use Spark")
        numbered = self._events.case_ids is not None
        case = batch.case.to_numpy() if numbered else _encode(batch.case, self._cases)
        if not numbered:
            self._count(case)
        complete, other = lifecycle_marks(batch)
        self._any_complete |= complete
        activity = _encode(batch.activity, self.activities)
        self._parts.append((case, activity, batch.activity.is_null().to_numpy(), other))
        if batch.time is not None:
            self._times.append(self._reader.read(batch.time, batch.rows))
            if not self._reader.standing:
                raise self._reader.refusal()

    def _count(self, case: Ints) -> None:
        if case.max() >= len(self._lengths):
            self._lengths = np.pad(self._lengths, (0, int(case.max()) + 1))
        np.add.at(self._lengths, case, 1)
        longest = case[self._lengths[case].argmax()]
        if self._lengths[longest] > limits.CASE_EVENTS:
            raise _too_long(self._cases.to_series()[int(longest)])

    def finish(self) -> tuple[Ints, Ints, dict[str, Floats]]:
        """The events that count, and their times under each distinct reading that fits."""
        if not self._parts:
            return np.zeros(0, np.int32), np.zeros(0, np.int32), {}
        case, activity, nameless, other = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        other &= self._any_complete
        left_out: Counter[str] = self._events.left_out
        left_out[OTHER_LIFECYCLE] += int(other.sum())
        left_out[NO_ACTIVITY] += int((nameless & ~other).sum())
        kept = ~(nameless | other) if (nameless | other).any() else slice(None)
        spans = {
            name: _span([part[name] for part in self._times])
            for name in (self._reader.standing if self._times else [])
        }
        readings: dict[str, Floats] = {}
        for name in likeliest(spans):
            times = np.concatenate([part[name] for part in self._times])[kept]
            is_new = not any(np.array_equal(times, t, equal_nan=True) for t in readings.values())
            if is_new and not np.isnan(times).all():
                readings[name] = times
        self._times.clear()
        return case[kept], activity[kept], readings

    def case_ids(self) -> pl.Series:
        if self._events.case_ids is None:
            return self._cases.to_series().rename("case")
        ids = pl.concat(self._events.case_ids)
        ids = ids.fill_null(pl.int_range(1, len(ids) + 1, eager=True).cast(pl.String))
        if repeats := len(ids) - ids.n_unique():
            warn(f"{repeats:,} traces repeat an earlier trace's name; each counts as its own case")
        return ids

    def describe(self, readings: list[str]) -> dict[str, str | None]:
        if not readings:
            return {"time": None}
        spellings = [
            "numbers" if name in NUMBER_READINGS else " and ".join(list(found)[:3]) or "dates"
            for name in readings
            for found in [self._reader.spellings.get(name, {})]
        ]
        return {"date_format": " or ".join(dict.fromkeys(spellings))}


def _in_time_order(
    case: Ints, activity: Ints, offsets: Ints, readings: dict[str, Floats], ids: pl.Series
) -> tuple[Ints, Floats | None, Ints | None, str]:
    """The activities and times in order, the cases' ranks, and why there may be no times."""
    if not readings:
        return activity, None, np.arange(len(ids)), NO_TIMES
    if missing := int(np.isnan(next(iter(readings.values()))).sum()):
        warn(f"{missing:,} events have no time; each stays after the event before it in the file")
    orders = []
    for times in readings.values():
        if missing:
            filled = pl.col("time").fill_nan(None).forward_fill().backward_fill().over("case")
            times = pl.DataFrame({"case": case, "time": times}).select(filled)["time"].to_numpy()
        order: Ints | slice = slice(None)
        if ((times[1:] < times[:-1]) & (case[1:] == case[:-1])).any():
            order = _sorting(case, times)
        times = times[order]
        rank = _inverse(np.argsort(times[offsets[:-1]], kind="stable"), len(ids))
        orders.append((activity[order], times, rank))
    (nodes, times, rank), *others = orders
    agreed = all(np.array_equal(rank, other) for _, _, other in others)
    for other, _, _ in others:
        if (differs := other != nodes).any():
            effect = (
                f"that changes the order of events in case {ids[int(case[differs.argmax()])]!r}"
            )
            raise BetimesError(ambiguity(list(readings), effect))
    if others:
        return (
            nodes,
            None,
            rank if agreed else None,
            ambiguity(list(readings), "that changes the result"),
        )
    return nodes, times, rank, ""


def _sorting(case: Ints, times: Floats) -> Ints:
    """A stable order by time within each case, found a slice at a time to save memory."""
    order = np.empty(len(case), np.int32)
    cuts = np.unique(np.searchsorted(case, case[:: 2**18]))
    for start, end in zip(cuts, [*cuts[1:], len(case)], strict=True):
        frame = pl.DataFrame({"case": case[start:end], "time": times[start:end]})
        index = frame.with_row_index(offset=int(start)).sort("case", "time", maintain_order=True)
        order[start:end] = index["index"].to_numpy()
    return order


def _encode(names: pl.Series, categories: pl.Categories) -> Ints:
    return names.cast(pl.Categorical(categories)).to_physical().fill_null(0).to_numpy()


def _inverse(order: Ints, size: int) -> Ints:
    inverse = np.zeros(size, np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


def _span(parts: list[Floats]) -> float:
    return float(np.fmax.reduce([np.fmax.reduce(part) for part in parts])) - float(
        np.fmin.reduce([np.fmin.reduce(part) for part in parts])
    )


def _too_long(case: str) -> BetimesError:
    return BetimesError(f"case {case!r} is longer than the limit of {limits.CASE_EVENTS:,} events")
