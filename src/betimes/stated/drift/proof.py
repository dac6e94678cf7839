"""`sleep --drift`: for how long is a plan sure to stay optimal?"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from betimes.base.arrays import totals
from betimes.base.errors import BetimesError, argument, error_context, suggestion
from betimes.base.results import Result
from betimes.base.words import counted, figure, significant
from betimes.files.documents import number, whole_number
from betimes.policies.costs import Function
from betimes.solver.ties import rounding
from betimes.stated.drift.bounds.effort import can_explain, can_offer
from betimes.stated.drift.bounds.paper import PaperTest, applies_to, require_routes
from betimes.stated.drift.bounds.tight import TightTest
from betimes.stated.drift.curves import RegretCurve
from betimes.stated.drift.ranges.drift_file import DriftLike, open_drift, read_rates
from betimes.stated.drift.ranges.rates import Rates, flattened
from betimes.stated.drift.witness import find_witness, trip_gradient
from betimes.stated.models.model import Model, Point
from betimes.stated.solutions.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Method = Literal["tight", "paper"]
METHODS = get_args(Method)
HORIZON = 1000
# If a small tolerance makes the sleep this many times as long, only a near-tie ended it.
NEAR_TIE = 3
CAVEAT = "This holds as long as the stated drift bounds do."


@dataclass(frozen=True)
class Terms:
    """What the user asks of a guarantee."""

    method: str
    tolerance: float
    horizon: int

    @classmethod
    def checked(cls, method: str, tolerance: float | None, horizon: int) -> "Terms":
        if method not in METHODS:
            raise BetimesError(f"method: {method!r} is unknown; {suggestion(str(method), METHODS)}")
        return cls(
            method,
            number(0 if tolerance is None else tolerance, "tolerance"),
            whole_number(horizon, "horizon"),
        )

    def promise(self, steps: int) -> str:
        holds = f"within {figure(self.tolerance)} of optimal" if self.tolerance else "optimal"
        span = "step 0 only" if steps == 1 else f"steps 0 to {steps - 1:,}"
        return f"The plan stays {holds} for {counted(steps, 'step')} ({span})."


@dataclass(frozen=True)
class Offer:
    """What a larger tolerance would buy, at the least."""

    tolerance: float
    sleep: int


@dataclass(frozen=True, repr=False)
class Sleep(Result):
    """The plan is good for steps 0 … `sleep` − 1, on the `assumption` stated.

    `capped` is true if the horizon came first. At step `breaks_at` the problem `witness` is in
    range and beats the plan by `witness_regret`; `matters_most` names the parameters that do it.
    `limited_by` says what ends the sleep, and `offers` what a tolerance would buy. The paper's
    method also gives its G for one step, `variation`, and Corollary VII.5's `worst_case`.
    """

    sleep: int
    capped: bool
    breaks_at: int | None
    witness: dict[str, Any] | None
    witness_regret: float | None
    matters_most: str | None
    limited_by: str | None
    offers: list[Offer]
    method: str
    tolerance: float
    variation: float | None
    worst_case: float | None
    assumption: str
    _solution: Solution = field(compare=False)
    _test: TightTest = field(compare=False)

    @property
    def _past_a_near_tie(self) -> Offer | None:
        longer = [offer for offer in self.offers if offer.sleep >= NEAR_TIE * self.sleep]
        return longer[0] if longer and not self.tolerance else None

    def _draw(self, ax: "Axes | None") -> "Figure":
        from betimes.stated.drift.plots import regret_against_time

        return regret_against_time(regret_curve(self), ax)

    def __str__(self) -> str:
        lines = [Terms(self.method, self.tolerance, 0).promise(self.sleep), self.assumption]
        if offer := self._past_a_near_tie:
            return "\n".join(
                [
                    Terms(self.method, offer.tolerance, 0).promise(offer.sleep),
                    self.assumption,
                    f"A near-tie keeps it exactly optimal for only {counted(self.sleep, 'step')}; "
                    f"set what you accept with {argument('tolerance')}.",
                ]
            )
        lines += [self.limited_by or "That is as far as the horizon; it may last longer."]
        if self.breaks_at is not None and self.witness_regret is not None:
            lines.append(
                f"At step {self.breaks_at:,} there are parameters in range at which another policy "
                f"earns {figure(self.witness_regret)} more. {self.matters_most}"
            )
        lines += [
            f"A tolerance of {figure(offer.tolerance)} would buy at least {offer.sleep:,} steps."
            for offer in self.offers
        ]
        if not (self.capped or can_explain(self._solution.model)):
            untried = (
                "was sought" if can_offer(self._solution.model) else "and no tolerance were tried"
            )
            lines.append(f"With so many states, no witness {untried}.")
        if self.worst_case is not None:
            lines.append(f"The paper's worst-case bound is {figure(self.worst_case)} steps.")
        return "\n".join(lines)


def proven_sleep(solution: Solution, drift: DriftLike, terms: Terms, reduced: bool) -> Sleep:
    method = terms.method
    model = solution.model
    rates = read_rates(*open_drift(drift), model)
    test = TightTest(model, solution.outcome.commit, rates)
    variation = worst_case = None
    with error_context(model.statement.origin):
        sleeps = test.sleeps(terms.tolerance, terms.horizon, split=method == "tight")
        steps = proven = next(sleeps)
        if method == "paper":
            require_routes(model)
            paper, reduced = _paper_test(solution), reduced or solution.reduction is not None
            steps = paper.sleep(rates, terms.tolerance, test.last_age(terms.horizon), reduced)
            variation, worst_case = paper.worst_case(rates, terms.horizon, reduced)
        explains = steps < rates.cap(terms.horizon) and can_explain(model)
        found = find_witness(test, terms.tolerance, proven, terms.horizon) if explains else None
        steps = max(sleeps, default=steps)
    capped = steps == rates.cap(terms.horizon)
    found = None if capped else found
    is_offered = not capped and can_offer(model) and method == "tight"
    return Sleep(
        sleep=steps,
        capped=capped,
        breaks_at=found[0] if found else None,
        witness=_witness(test, found[1]) if found else None,
        witness_regret=test.best_response.regret(found[1])[0] if found else None,
        matters_most=_matters_most(test, *found) if found else None,
        limited_by=_limit(solution, test, steps, terms),
        offers=_offers(solution, test, steps, terms) if is_offered else [],
        method=method,
        tolerance=terms.tolerance,
        variation=variation,
        worst_case=worst_case,
        assumption=assumption(model),
        _solution=solution,
        _test=test,
    )


def assumption(model: Model) -> str:
    text = CAVEAT
    if isinstance(model.statement.goal.cost, Function):
        text += " It also takes the cost function never to rise with lead."
    if model.demand_flows:
        text += " Those on turns must cover any change of route that new weights bring about."
    return text


def regret_curve(result: Sleep, points: int = 40) -> RegretCurve:
    solution, test, tolerance = result._solution, result._test, result.tolerance
    tight = result.sleep if result.method == "tight" else test.sleep(tolerance, HORIZON)
    marks = [tight, result.breaks_at or 0, *(offer.sleep for offer in result.offers[:1])]
    end = tight if result.capped else max(int(1.5 * max(marks)), 10)
    end = test.last_age(end + 1) - 1
    steps = sorted({*np.linspace(0, end, points).astype(int).tolist(), min(tight - 1, end)})
    bounds = [test.bound(test.range(age))[0] for age in steps]
    model, paper = solution.model, None
    if result.method == "paper":
        paper = result.sleep
    elif applies_to(model) and not isinstance(model.statement.goal.cost, Function):
        paper = _paper_test(solution).sleep(test.rates, tolerance, test.last_age(end + 1), False)
    bounds = [min(b, tolerance) if t < tight else b for t, b in zip(steps, bounds, strict=True)]
    witness = result.breaks_at, result.witness_regret
    return RegretCurve(
        steps, bounds, result.method, tight, paper, *witness, tolerance, model.reward
    )


def _paper_test(solution: Solution) -> PaperTest:
    return PaperTest(solution, solution.model, solution.model.point, solution.model.chain)


def _limit(solution: Solution, test: TightTest, steps: int, terms: Terms) -> str | None:
    rates: Rates = test.rates
    if steps == terms.horizon:
        return None
    if steps > rates.known_steps:
        return f"The trend is given for {counted(steps - 1, 'step')} only."
    if not rates.has_probabilities(test.model.point, steps):
        fault = "leaves no trips" if rates.loading else "takes the probabilities off the simplex"
        return f"At step {steps:,} the trend {fault}."
    box = test.range(steps)
    if (node := test.vanishing(box)) is not None:
        name = test.model.statement.network.names[node]
        if test.model.node_leads[node] <= 0:
            return f"At step {steps:,} a falsely reported case can be at {name}, with no lead."
        return f"At step {steps:,} the lead of {name} can reach 0."
    bound, rival = test.bound(box, terms.tolerance + rounding(test.model.loss))
    ours = test.outcome
    differs = np.flatnonzero((rival != ours.commit) & ours.visited)
    if bound > terms.tolerance and len(differs):
        state = int(differs[ours.reach[differs].argmax()])
    elif (state := solution.outcome.closest) < 0:
        return f"At step {steps:,} a lead can grow from 0, which opens a new place to commit."
    choice = "commit" if ours.commit[state] else "wait"
    return f"The decision that limits it is to {choice} {solution.place(state)}."


def _offers(solution: Solution, test: TightTest, steps: int, terms: Terms) -> list[Offer]:
    offers = []
    for share in (0.01, 0.05):
        tolerance = significant(share * max(solution.value, 0.01 * solution.model.stake), 2)
        if tolerance > terms.tolerance:
            longer = test.sleep(tolerance, terms.horizon, split=False, proven=steps)
            if longer > steps:
                offers.append(Offer(tolerance, longer))
                steps = longer
    return offers


def _witness(test: TightTest, point: Point) -> dict[str, Any]:
    """As turns, which new weights do not reroute. Where only demand moved, it is as demand."""
    statement, rates = test.model.at(point).statement, test.rates
    keeps_routes = np.array_equal(point.weights, test.model.point.weights) and not rates.moves_turns
    if rates.loading and keeps_routes:
        statement = replace(statement, motion=rates.loading.demand(point.trips))
    return statement.to_dict()


def _matters_most(test: TightTest, age: int, point: Point) -> str:
    """Rank the parameters by what their move to the witness gives the rival."""
    model, simplex, loading = test.model, test.rates.simplex, test.rates.loading
    box, rival, start = test.range(age), test.best_response.regret(point)[1], model.point
    gradient = test.best_response.gradient(box, point, rival)
    if loading:
        start = replace(start, probabilities=loading.turns(point.trips), trips=loading.shares)
        gradient = replace(gradient, trips=trip_gradient(test, box, rival))
    # Probability that one route gains the others lose, so only its lead over their mean counts.
    mean = totals(simplex.group, start.probabilities * gradient.probabilities, len(simplex.may_end))
    mean[simplex.may_end] = 0.0  # There the ending can make up the difference.
    gradient = replace(gradient, probabilities=gradient.probabilities - mean[simplex.group])
    before, after = flattened(start), flattened(point)
    effects = flattened(gradient) * (after - before)
    parts: dict[str, str] = {}
    for index in np.argsort(-effects)[:3].tolist():
        if effects[index] <= 0.1 * effects.max():
            break
        name = _parameter_name(test, index)
        parts.setdefault(name, f"{name} (from {figure(before[index])} to {figure(after[index])})")
    return f"What matters most: {', then '.join(parts.values()) or 'no single parameter'}."


def _parameter_name(test: TightTest, index: int) -> str:
    model, loading, network = test.model, test.rates.loading, test.model.statement.network
    if index < len(network.weights):
        return network.weight_name(index)
    if (index := index - len(network.weights)) < len(model.motion.probability):
        return model.motion.parameter_name(index, network)
    if loading and (index := index - len(model.motion.probability)) < len(loading.shares):
        origin, destination = (
            network.names[v[index]] for v in (loading.origins, loading.destinations)
        )
        return f"the trips from {origin} to {destination}"
    return "the reward"
