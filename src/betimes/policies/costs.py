"""The cost of committing, as a function of lead or of the step."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from betimes.base.arrays import Floats, Ints, distinct
from betimes.base.errors import BetimesError, suggestion
from betimes.files.documents import keyed, number, shaped

CostLike = float | str | Mapping[str, Any] | Callable[[float], float]


@dataclass(frozen=True)
class Cost:
    kind: ClassVar[str]

    def at(self, lead: Floats, step: Floats | Ints) -> Floats:
        """The cost of each state, infinite where it is not open."""
        cost = np.full(len(lead), np.inf)
        is_open = (lead > 0) & (lead < np.inf)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            cost[is_open] = np.nan_to_num(self._of(lead[is_open], step[is_open]), posinf=1e300)
        return cost

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        raise NotImplementedError

    def steepest(self, least_lead: float) -> float:
        """The paper's D: a bound on the slope from `least_lead` on."""
        raise BetimesError(
            "the paper's test needs a bound on the cost's slope, which a Python function does not "
            "give; use the tight method"
        )

    @property
    def convex_form(self) -> tuple[float, float, float] | None:
        """The scale, power and rate, if the cost is scale · lead^−power · exp(−rate · lead)."""
        return None

    def check_never_rises(self, low: Floats, high: Floats) -> None:
        """Refuse a cost for which the two ends of a range of leads do not bound the middle."""

    def to_dict(self, leads: Floats) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self)}


@dataclass(frozen=True)
class Inverse(Cost):
    kind = "inverse"
    scale: float
    power: float = 1.0

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        return self.scale / lead**self.power

    @property
    def convex_form(self) -> tuple[float, float, float]:
        return self.scale, self.power, 0.0

    def steepest(self, least_lead: float) -> float:
        with np.errstate(over="ignore"):
            return float(self.scale * self.power * np.float64(least_lead) ** -(self.power + 1))


@dataclass(frozen=True)
class Exponential(Cost):
    kind = "exponential"
    scale: float
    rate: float

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        return self.scale * np.exp(-self.rate * lead)

    @property
    def convex_form(self) -> tuple[float, float, float]:
        return self.scale, 0.0, self.rate

    def steepest(self, least_lead: float) -> float:
        return self.scale * self.rate * math.exp(-self.rate * least_lead)


@dataclass(frozen=True)
class CostTable(Cost):
    kind = "table"
    points: tuple[tuple[float, float], ...]

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        leads, costs = np.array(self.points).T
        return np.asarray(np.interp(lead, leads, costs))

    def steepest(self, least_lead: float) -> float:
        leads, costs = np.array(self.points).T
        slopes = -np.diff(costs) / np.diff(leads)
        return float(slopes[leads[1:] > least_lead].max(initial=0))


@dataclass(frozen=True)
class Steps(Cost):
    kind = "steps"
    base: float
    increase: float

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        return np.asarray(self.base + self.increase * (step - 1.0))

    def steepest(self, least_lead: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Sampled(Cost):
    """What is saved of a Python function: its values at the problem's own leads."""

    kind = "sampled"
    points: tuple[tuple[float, float], ...]

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        known = dict(self.points)
        try:
            return np.array([known[x] for x in lead.tolist()], np.float64)
        except KeyError:
            raise BetimesError(
                "the cost was a Python function, saved only at the plan's own leads; to change the "
                "weights or the goal, state the problem in Python again"
            ) from None


@dataclass(frozen=True)
class Function(Cost):
    function: Callable[[float], float]

    def _of(self, lead: Floats, step: Floats | Ints) -> Floats:
        leads, index = np.unique(lead, return_inverse=True)
        costs = [
            number(self.function(x), f"the cost function at lead {x:g}") for x in leads.tolist()
        ]
        return np.array(costs, np.float64)[index]

    def check_never_rises(self, low: Floats, high: Floats) -> None:
        moving = (low < high) & (low > 0)
        leads = distinct(np.linspace(low[moving], high[moving], 17))
        costs = self._of(leads, leads)
        rises = np.flatnonzero(costs[1:] > costs[:-1] * (1 + 1e-12))
        if len(rises):
            raise BetimesError(
                f"the cost function rises between leads {leads[rises[0]]:g} and "
                f"{leads[rises[0] + 1]:g}; drifting weights need a cost that never rises with lead"
            )

    def to_dict(self, leads: Floats) -> dict[str, Any]:
        used = distinct(leads[(leads > 0) & (leads < np.inf)])
        return {"kind": Sampled.kind, "points": np.c_[used, self._of(used, used)].tolist()}


_KINDS: dict[str, Any] = {
    cost.kind: cost for cost in (Inverse, Exponential, CostTable, Steps, Sampled)
}


def as_cost(value: CostLike | Cost) -> Cost:
    if isinstance(value, Cost):
        return value
    if callable(value):
        return Function(value)
    if not isinstance(value, Mapping) and not re.match(r"\s*[^\d\s.+-]", str(value)):
        return Steps(number(value, "cost"), 0.0)
    table = _from_text(value) if isinstance(value, str) else value
    every = {field.name for cost in _KINDS.values() for field in fields(cost)}
    kind = str(keyed(table, "cost", ["kind"], sorted(every))["kind"]).strip().lower()
    if kind not in _KINDS:
        raise BetimesError(f"cost: unknown kind {kind!r}; {suggestion(kind, list(_KINDS)[:4])}")
    known = fields(_KINDS[kind])
    required = ["kind", *(field.name for field in known if field.default is MISSING)]
    given = keyed(table, "cost", required, [field.name for field in known])
    del given["kind"]
    cost: Cost = _KINDS[kind](
        **{
            key: _points(item, kind) if key == "points" else number(item, f"cost.{key}")
            for key, item in given.items()
        }
    )
    return cost


def _from_text(text: str) -> dict[str, Any]:
    """Read `steps:base=0.2,increase=0.02` or `table:1=9,5=2`."""
    kind, _, rest = text.partition(":")
    if kind.strip() == "table" and rest.strip().startswith("points="):
        import json

        try:
            return {"kind": "table", "points": json.loads(rest.partition("=")[2])}
        except (ValueError, RecursionError):
            raise BetimesError(f"cost: cannot read the points in {text!r}") from None
    pairs = [[side.strip() for side in pair.split("=")] for pair in rest.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise BetimesError(
            f"cost: cannot read {text!r}; write it like steps:base=0.2,increase=0.02"
        )
    if kind.strip() == "table":
        return {"kind": "table", "points": pairs}
    return {"kind": kind, **dict(pairs)}


def _points(value: object, kind: str) -> tuple[tuple[float, float], ...]:
    rows = shaped(value, list[tuple[Any, Any]], "cost.points")
    points = sorted((number(x, "cost.points"), number(y, "cost.points")) for x, y in rows)
    if kind == CostTable.kind:
        if not points:
            raise BetimesError("cost.points: there are none")
        for (lead, cost), (later, other) in pairwise(points):
            if lead == later:
                raise BetimesError(f"cost.points: the lead {lead:g} is given twice")
            if other > cost:
                raise BetimesError(
                    f"cost.points: the cost rises from {cost:g} at lead {lead:g} to {other:g} at "
                    f"lead {later:g}; it must never rise with lead"
                )
    return tuple(points)
