"""`simulate`: run the loop against drift that we make up, and count what it costs."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from betimes.arrays import Mask
from betimes.chains.model import Model, Point
from betimes.chains.rounding import beyond_rounding
from betimes.drift.adversary import Adversary
from betimes.drift.loop import Waking, wake
from betimes.drift.rates import DriftLike, Range, Rates, open_drift, read_rates
from betimes.drift.series import Moment
from betimes.drift.sleeping import CAVEAT, Terms
from betimes.errors import BetimesError, within
from betimes.files.documents import whole_number
from betimes.files.progress import progress
from betimes.plans.solving import ProblemLike, solution_of
from betimes.results import Result, plain
from betimes.words import counted, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """The loop's counts, the first measurement included, and its true regret.

    Measuring at every step would take `steps` acquisitions and as many solves, with no regret.
    `history` has each step's `value`, its `regret`, and whether it was `measured` and `solved`.
    """

    steps: int
    acquisitions: int
    solves: int
    max_regret: float
    mean_regret: float
    worst_case: bool
    history: list[Moment]

    def plot(self) -> "Figure":
        from betimes.drift.plots import value_against_time

        return value_against_time(self.history)

    def _rows(self) -> list[dict[str, Any]]:
        return [plain(moment) for moment in self.history]

    def __str__(self) -> str:
        kind = "worst-case" if self.worst_case else "random"
        return (
            f"Over {counted(self.steps, 'step')} of {kind} drift the loop took "
            f"{counted(self.acquisitions, 'measurement')} and {counted(self.solves, 'solve')}; "
            f"measuring at every step takes {self.steps:,} of each.\n"
            f"Its true regret was at most {figure(self.max_regret)}. Each sleep is a guarantee. "
            f"{CAVEAT}"
        )


def simulate(
    problem: ProblemLike,
    drift: DriftLike,
    *,
    steps: int,
    seed: int = 0,
    method: str = "tight",
    tolerance: float = 0.0,
    recompute: bool = False,
    worst_case: bool = False,
) -> Simulation:
    """Run the self-triggered loop on `problem` for `steps` steps of `drift`.

    The noise is uniform and set by `seed`, or with `worst_case` it pushes as hard as it may toward
    the plan's closest rival. `method`, `tolerance` and `recompute` are as in `Monitor`.

    >>> run = simulate(example("docks.toml"), example("drift.toml"), steps=100)
    >>> run.acquisitions < 5, run.max_regret
    (True, 0.0)

    Raises BetimesError if the trend is too short, or leaves the simplex within the steps.
    """
    steps = whole_number(steps, "steps")
    terms, first = Terms.checked(method, tolerance, steps), solution_of(problem)
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    document, origin = open_drift(drift)
    model, rates = first.model, read_rates(document, origin, first.model)
    history: list[Moment] = []
    waking: Waking | None = None
    due = 0
    with within(origin), progress("simulating", steps) as reach:
        if steps > rates.known_steps + 1:
            raise BetimesError(
                f"trend: it is given for {rates.known_steps} steps, too few for {steps}"
            )
        for age in range(steps):
            if waking is not None:
                commit = waking.commit if worst_case else None
                model = model.at(_drift(model, rates.after(age - 1), commit, random, age))
            if measured := (waking is None or age >= due):
                kept = None if waking is None or recompute else waking.solution
                waking = wake(
                    kept, model, None, rates.after(age), replace(terms, horizon=steps - age)
                )
                due = age + waking.sleep
            assert waking is not None
            value = model.chain.follow(waking.commit, model.reward).value
            regret = model.chain.solve(model.reward).value - value
            regret = beyond_rounding(regret, model.reward)
            history.append(Moment(age, measured, measured and waking.replaced, value, regret))
            reach(age)
    regrets = [moment.regret for moment in history]
    return Simulation(
        steps=steps,
        acquisitions=sum(moment.measured for moment in history),
        solves=sum(moment.solved for moment in history),
        max_regret=max(regrets),
        mean_regret=sum(regrets) / steps,
        worst_case=worst_case,
        history=history,
    )


def _drift(
    model: Model, rates: Rates, against: Mask | None, random: np.random.Generator, age: int
) -> Point:
    """The parameters one step on: at random, or at their worst for the policy `against`."""
    if not rates.has_probabilities(model.point, 1):
        raise BetimesError(
            f"trend: at step {age} it takes the probabilities off the simplex; run fewer steps"
        )
    box: Range = rates.range(model.point, 1)
    if against is not None:
        adversary = Adversary(model, against, rates.simplex)
        return adversary.favour(box, model.point, adversary.regret(model.point)[1])
    low, high = box.low, box.high
    probabilities = random.uniform(low.probabilities, high.probabilities)
    return Point(
        random.uniform(low.weights, high.weights),
        rates.simplex.repair(probabilities, low.probabilities, high.probabilities),
        random.uniform(low.reward, high.reward),
    )
