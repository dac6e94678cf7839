"""What the measuring loop knows of the future: stated bounds on drift, or a history."""

from dataclasses import dataclass
from typing import Any, Protocol

from betimes.base.arrays import Mask
from betimes.base.errors import BetimesError, argument, either, error_context
from betimes.stated.drift.bounds.paper import PaperTest
from betimes.stated.drift.bounds.tight import TightTest
from betimes.stated.drift.proof import Terms, assumption
from betimes.stated.drift.ranges.drift_file import DriftLike, open_drift, read_rates
from betimes.stated.drift.ranges.rates import Rates
from betimes.stated.models.model import Model
from betimes.stated.solutions.solution import Solution


@dataclass(frozen=True)
class Rest:
    """For how long not to measure, and that in words. An estimate has a `confidence`."""

    sleep: int
    capped: bool
    promise: str
    assumption: str
    confidence: float | None = None
    until: str | None = None
    proven_sleep: int | None = None


class Outlook(Protocol):
    def rest(
        self, solution: Solution, now: Model, commit: Mask, terms: Terms, elapsed: int
    ) -> Rest:
        """For the plan that is `commit` on a measurement made `elapsed` steps after the first."""
        ...


class Bounds:
    def __init__(self, drift: DriftLike) -> None:
        self.drift, self.origin = open_drift(drift)

    def rest(
        self, solution: Solution, now: Model, commit: Mask, terms: Terms, elapsed: int
    ) -> Rest:
        return proven_rest(
            read_rates(self.drift, self.origin, now, elapsed), solution, now, commit, terms
        )


class Past:
    """An outlook from a history, which each later measurement joins."""

    def __init__(self, history: Any, confidence: float | None, season: object) -> None:
        from betimes.stated.drift.history.table import read_history

        self.history, self._confidence, self._season = read_history(history), confidence, season
        self._elapsed = 0

    def rest(
        self, solution: Solution, now: Model, commit: Mask, terms: Terms, elapsed: int
    ) -> Rest:
        from betimes.stated.drift.history.estimate import estimated_sleep
        from betimes.stated.drift.history.estimator import Estimator
        from betimes.stated.drift.history.series import Series

        if elapsed > self._elapsed:
            measured = Series(self.history, now, quiet=True).rows_of(now)
            self.history = self.history.extended(elapsed - self._elapsed, measured)
            self._elapsed = elapsed
        estimator = Estimator(self.history, now, self._confidence, self._season, quiet=elapsed > 0)
        found = estimated_sleep(estimator, now, commit, terms)
        statistics = found.confidence, found.until, found.proven_sleep
        return Rest(found.sleep, found.capped, found._promise, found.assumption, *statistics)


def proven_rest(rates: Rates, solution: Solution, now: Model, commit: Mask, terms: Terms) -> Rest:
    test = TightTest(now, commit, rates)
    with error_context(now.statement.origin):
        if terms.method == "tight":
            steps = test.sleep(terms.tolerance, terms.horizon)
        else:
            paper, limit = PaperTest.between(solution, now), test.last_age(terms.horizon)
            assert paper is not None
            steps = paper.sleep(rates, terms.tolerance, limit, solution.reduction is not None)
    capped = steps == rates.cap(terms.horizon)
    return Rest(steps, capped, terms.promise(steps), assumption(now), proven_sleep=steps)


def require_one_outlook(
    drift: object, history: object, method: str, confidence: object, season: object
) -> None:
    """Refuse arguments that do not go together."""
    if (drift is None) == (history is None):
        raise BetimesError(
            f"give either a drift ({argument('drift')}) or a history ({argument('history')})"
        )
    if history is None and (confidence is not None or season is not None):
        raise BetimesError(
            "a confidence and a season go only with a history; a drift gives a proof"
        )
    if history is not None and method != "tight":
        raise needs_a_drift("the paper's method")


def needs_a_drift(what: str) -> BetimesError:
    saving = either(command=argument("save_drift"), python=argument("save_drift", of="sleep"))
    return BetimesError(f"{what} needs a drift; {saving} makes one from a history")


def outlook_of(
    drift: DriftLike | None, history: Any, method: str, confidence: float | None, season: object
) -> Outlook:
    require_one_outlook(drift, history, method, confidence, season)
    return Past(history, confidence, season) if drift is None else Bounds(drift)
