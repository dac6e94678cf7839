"""Features and their values in words."""

import math
from collections.abc import Sequence

import numpy as np

from betimes.base.arrays import Floats
from betimes.base.words import apart, figure, one_of, significant
from betimes.learned.scorers import encoder
from betimes.learned.scorers.conditions import MISSING, Condition
from betimes.learned.scorers.features import Feature
from betimes.learned.scorers.moments import Featuriser
from betimes.logs.values.calendars import ALWAYS

HAS_ARRIVED = "the case reached the goal before any commitment"
TOO_LATE = "the case has ended, or it is too late to commit"
NO_EVIDENCE = "the log has no evidence of what acting does on such a case at such a moment"
NOT_SHOWN = "acting is not shown to help on such a case at such a moment"

AT_FIRST = "it is at the first event"

MOST_CAUSES = 3
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_SUBJECTS = {
    "step": "the step",
    "previous": "the activity before the last",
    "age": "the time since it began",
    "silence": "the silence",
    "gap": "the gap before the last event",
    "hour": "the hour (UTC)",
    "weekday": "the day",
    "lead": "the time left",
    "working": "the time left on weekdays",
}
_OF_A_COLUMN = {"least": "the lowest {}", "greatest": "the highest {}", "sum": "the sum of {}"}
_OF_A_COLUMN |= {"since": "the time since {}", "last": "{}", "reward": "{}"}
_SPANS = ("age", "silence", "gap", "lead", "working", "since")
_PASSING = ("age", "silence", "lead", "working", "since", "hour", "weekday")


class Phrasebook:
    """Puts features and their values in words. Each method takes a feature by its index."""

    def __init__(self, featuriser: Featuriser) -> None:
        self._encoder, self._features = featuriser.encoder, featuriser.features.each
        self._lasts = np.array([each.kind not in _PASSING for each in self._features])

    def source(self, i: int) -> str:
        """The column that a feature is made from."""
        feature = self._features[i]
        if feature.place in self._encoder.places:
            return self._encoder.places[feature.place].name
        is_activity = feature.place == encoder.ACTIVITY or feature.kind == "step"
        return "the activities" if is_activity else self._subject(feature)

    def labels(self, i: int) -> Sequence[str] | None:
        """The names of a feature's values, if it is a category or a flag."""
        kind, place, _ = self._features[i]
        if kind == "weekday":
            return WEEKDAYS
        if kind not in ("last", "previous"):
            return None
        if place == encoder.ACTIVITY:
            return (*map(apart, self._encoder.activities), "a new one")
        column = self._encoder.places[place]
        named = {
            "category": (*map(apart, column.values), "a rare value"),
            "flag": ("false", "true"),
        }
        return named.get(column.kind)

    def is_span(self, i: int) -> bool:
        return self._features[i].kind in _SPANS

    def fact(self, i: int, value: float) -> str:
        """Such as "amount is 85"."""
        feature, labels = self._features[i], self.labels(i)
        if math.isnan(value):
            is_first = feature.kind in ("previous", "gap")
            return AT_FIRST if is_first else f"{self._subject(feature)} is missing"
        if feature.kind == "count":
            return self._occurred(feature, int(value), "")
        if feature.kind == "silence" and not value:
            return "an event has just happened"
        if feature.kind == "working" and not value:
            return "no weekday is left"
        if feature.kind == "step" and value == 1:
            return AT_FIRST
        shown = labels[int(value)] if labels else self._amount(i, value)
        return f"{self._subject(feature)} is {shown}"

    def among(self, i: int, values: Sequence[int], inside: bool) -> str:
        """Such as "priority is 1 or 2"."""
        labels, feature = self.labels(i) or (), self._features[i]
        named = [labels[value] for value in values if value < len(labels)]
        is_first = len(named) < len(values) and feature.kind == "previous"
        named += ["missing"] * (len(named) < len(values) and not is_first)
        fact = f"{self._subject(feature)} is {'' if inside else 'not '}{one_of(named, False)}"
        if not is_first:
            return fact
        if inside:
            return f"either {AT_FIRST} or {fact}" if named else AT_FIRST
        return "it is past the first event" + f" and {fact}" * bool(named)

    def bound(self, i: int, limit: float, at_least: bool) -> str:
        """Such as "amount is at least 80"."""
        feature, side = self._features[i], "at least " if at_least else "under "
        if feature.kind == "step":
            last = math.ceil(limit) - 1
            first = AT_FIRST if last == 1 else f"the step is at most {last}"
            return f"the step is at least {last + 1}" if at_least else first
        if feature.kind != "count":
            return f"{self._subject(feature)} is {side}{self._amount(i, limit)}"
        return self._occurred(feature, *((int(at_least), "") if limit <= 1 else (int(limit), side)))

    def conditions(self, conditions: Sequence[Condition]) -> str:
        """Such as "amount is from 80 to 200 and priority is not 1"."""
        phrases, limits = [], {(i, test): value for i, test, value in conditions}
        for i, test, value in conditions:
            if (i, "under") in limits and (i, "at least") in limits:
                phrases.append(self._between(i, limits[i, "at least"], limits[i, "under"]))
            elif test in ("under", "at least"):
                phrases.append(self.bound(i, value, test == "at least"))
            elif test == "is":
                phrases.append(self.fact(i, math.nan if value == MISSING else value))
            else:
                code = len(self.labels(i) or ()) if value == MISSING else int(value)
                phrases.append(self.among(i, [code], inside=False))
        return " and ".join(dict.fromkeys(phrases))

    def rounded(self, i: int, value: float) -> float:
        """To two digits, in the unit in which it will be printed."""
        units = map(self._encoder.task.calendar.seconds_in, ("days", "hours", "minutes"))
        unit = next((size for size in units if abs(value) >= size), 1) if self.is_span(i) else 1
        return significant(value / unit, 2) * unit

    def causes(self, features: Floats, shifts: Floats, upward: bool, lasting: bool) -> str:
        """What moved one case's chance most in that direction, one fact for each column.

        `lasting` facts are those that stay true as time passes.
        """
        shifts = (shifts if upward else -shifts) * (self._lasts if lasting else 1)
        facts: dict[str, str] = {}
        for i in np.argsort(-shifts, kind="stable")[: 2 * MOST_CAUSES].tolist():
            if shifts[i] > max(0.05, 0.2 * shifts.max()):
                facts.setdefault(self.source(i), self.fact(i, float(features[i])))
        return " and ".join(list(dict.fromkeys(facts.values()))[:MOST_CAUSES])

    def _between(self, i: int, low: float, high: float) -> str:
        feature = self._features[i]
        if feature.kind == "count":
            return f"{self.bound(i, low, True)} and {self.bound(i, high, False)}"
        if feature.kind == "step":
            low, high = math.ceil(low), math.ceil(high) - 1
            if low == high:
                return self.fact(i, low)
        return f"{self._subject(feature)} is from {self._amount(i, low)} to {self._amount(i, high)}"

    def _subject(self, feature: Feature) -> str:
        if feature.kind == "hour" and self._encoder.task.calendar.zone:
            return "the hour"
        if feature.kind in _SUBJECTS:
            return _SUBJECTS[feature.kind]
        if feature.place == encoder.ACTIVITY:
            return "the last activity"
        return _OF_A_COLUMN[feature.kind].format(apart(self._encoder.places[feature.place].name))

    def _amount(self, i: int, value: float) -> str:
        clock = ALWAYS if self._features[i].kind == "since" else self._encoder.task.calendar
        return clock.spoken(value, self._encoder.dated) if self.is_span(i) else figure(value)

    def _occurred(self, feature: Feature, times: int, side: str) -> str:
        has = "has" if times else "has not"
        often = f" {side}{times} times" if times > 1 else ""
        if feature.place == encoder.ACTIVITY:
            return f"{apart(self._encoder.activities[feature.value])} {has} occurred{often}"
        column = self._encoder.places[feature.place]
        return f"{apart(column.name)} {has} been {apart(column.values[feature.value])}{often}"
