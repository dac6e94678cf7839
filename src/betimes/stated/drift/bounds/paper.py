"""Sections VI and VII of the paper, with the corrections in docs/method.md."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Mask, offsets_of
from betimes.base.errors import BetimesError, argument
from betimes.base.paths import Paths
from betimes.policies.costs import Steps
from betimes.solver.chain import Chain
from betimes.solver.layouts import Tree
from betimes.solver.ties import rounding
from betimes.stated.drift.ranges.rates import Range, Rates
from betimes.stated.models.model import Model, Point
from betimes.stated.models.reduction import absorbed, hopeful
from betimes.stated.motions.routes import Routes, history_tree
from betimes.stated.solutions.solution import Solution, arrivals
from betimes.stated.solutions.transfer import transfer


@dataclass(frozen=True)
class Certificate:
    """Lemma VI.1's bounds on the change of any policy's value, and Proposition VI.3's test."""

    delta_minus: float
    delta_plus: float
    best: float
    second: float
    value: float

    @property
    def slack(self) -> float:
        """By how much inequality (9) holds."""
        return self.value - self.second - self.delta_plus


def applies_to(model: Model) -> bool:
    statement = model.statement
    return isinstance(model.motion, Routes) and statement.sensors is None and not statement.schedule


def require_routes(model: Model) -> None:
    if not applies_to(model):
        raise BetimesError(
            "the paper's test is stated only for routes with every node seen and no schedule, or "
            f"a plan fitted with {argument('min_support', 1)}; use the tight method"
        )


class PaperTest:
    """The paper's test of a plan, from its own parameters to a later measurement `now`."""

    def __init__(self, solution: Solution, now: Model, old: Point, chain: Chain) -> None:
        assert isinstance(now.layout, Tree)
        self.now, self._tree, self._old, self._chain = now, now.layout, old, chain
        self.commit = transfer(solution, now)
        self._ending, self._state = self._tree.passages
        self._starts = offsets_of(np.bincount(self._ending))[:-1]

    @classmethod
    def between(cls, solution: Solution, now: Model) -> "PaperTest | None":
        """The test for a plan and a measurement, or None where the paper's bounds do not apply.

        A route that one side lacks has probability 0 there.
        """
        old = solution.model
        if not (applies_to(old) and applies_to(now)):
            return None
        if old.layout is now.layout:
            is_alike = np.array_equal(old.chain.open, now.chain.open)
            return cls(solution, now, old.point, old.chain) if is_alike else None
        assert isinstance(old.motion, Routes) and isinstance(now.motion, Routes)
        before, after = old.statement.network, now.statement.network
        renamed = after.numbers(before.names)
        ours, theirs = now.motion.paths, old.motion.paths.renamed(renamed)
        if (theirs.nodes < 0).any():
            return None
        both = Paths(offsets_of(np.r_[ours.sizes, theirs.sizes]), np.r_[ours.nodes, theirs.nodes])
        paths, index = both.distinct()
        then, current = np.zeros((2, len(paths)))
        current[: len(ours)] = now.motion.probability
        then[index[len(ours) :]] = old.motion.probability
        tree = history_tree(paths, now.statement.is_goal)
        now = replace(now, motion=Routes(paths, current, np.arange(len(paths))), layout=tree)
        leads = np.full(len(after.names), np.inf)
        leads[renamed[renamed >= 0]] = old.node_leads[renamed >= 0]
        chain = tree.chain(then, old.statement.goal.cost.at(now.by_state(leads), tree.step))
        if not np.array_equal(chain.open, now.chain.open):
            return None
        return cls(solution, now, replace(old.point, probabilities=then), chain)

    def certificate(self, point: Point, chain: Chain, kept: Mask | None = None) -> Certificate:
        """From the old parameters to those of `point`, among the policies that use `kept` only."""
        best, second, before = self._as_solved if kept is None else self._before(kept)
        after = chain.follow(self.commit, point.reward)
        earned = self._earned(point, chain, self._chain.open if kept is None else kept)
        least, most = self._extremes(earned - before)
        return Certificate(float(least.sum()), float(most.sum()), best, second, after.value)

    def covers(self, chain: Chain) -> bool:
        """Whether a chain of these states has the old policies and no others."""
        return np.array_equal(self._chain.open, chain.open)

    @cached_property
    def _as_solved(self) -> tuple[float, float, Floats]:
        return self._before(self._chain.open)

    def _before(self, kept: Mask) -> tuple[float, float, Floats]:
        """Under the old parameters: the plan's value, the runner-up's, and `_earned`."""
        old = replace(self._chain, cost=np.where(kept, self._chain.cost, np.inf))
        best = old.follow(self.commit, self._old.reward).value
        return best, best - old.solve(self._old.reward).margin, self._earned(self._old, old, kept)

    def _earned(self, point: Point, chain: Chain, kept: Mask) -> Floats:
        """What each route adds to the value by a commitment at each state on it."""
        gain = np.where(kept, point.reward * chain.chance - chain.cost, 0.0)
        return np.asarray(point.probabilities[self._ending] * gain[self._state])

    def variation(self, point: Point, chain: Chain, kept: Mask, box: Range, spread: Point) -> float:
        """G of Lemma VII.2, for changes of at most `spread` from `point`."""
        leads = self.now.by_state(self.now.leads(box.low.weights))
        if (leads[self._chain.open] <= 0).any():
            return np.inf
        least, most = self._extremes(np.where(kept, chain.cost, 0.0)[self._state])
        factors = most - least + 2 * point.reward * (len(least) + 1)
        weights = float(spread.weights.sum())
        if weights and kept.any():
            weights *= self.now.statement.goal.cost.steepest(float(leads[kept].min()))
        return spread.reward + weights + float(factors @ spread.probabilities)

    def holds(self, rates: Rates, age: int, tolerance: float, reduced: bool) -> bool:
        """Line 7 of Algorithm 3."""
        point, box = rates.drifted(self.now.point, age), rates.range(self.now.point, age)
        if abs(point.probabilities.sum() - 1) > 1e-9:
            return False
        chain, kept = self.now.chain_at(point), self._kept(box, reduced)
        noise = rates.parts(age * rates.noise)
        spread = Point(
            np.maximum(noise.weights, box.high.weights - point.weights),
            noise.probabilities,
            max(noise.reward, box.high.reward - point.reward),
        )
        variation = self.variation(point, chain, kept, box, spread)
        if variation == np.inf or not self._opens_nothing(box):
            return False
        slack = self.certificate(point, chain, kept).slack
        return slack - variation >= -tolerance - rounding(self.now.loss)

    def sleep(self, rates: Rates, tolerance: float, limit: int, reduced: bool) -> int:
        steps = range(1, limit)
        return next((t for t in steps if not self.holds(rates, t, tolerance, reduced)), limit)

    def worst_case(self, rates: Rates, horizon: int, reduced: bool) -> tuple[float, float]:
        """G for one step, and Corollary VII.5's bound. The trend counts as unknown change."""
        without_trend = rates.without_trend()
        point, chain = self.now.point, self.now.chain
        best = (0.0, np.inf)
        # D depends on how far the leads can fall, and so on the answer: try ever longer spans.
        for steps in [*(2**k for k in range(horizon.bit_length())), horizon]:
            box = without_trend.range(point, steps)
            kept = self._kept(box, reduced)
            variation = self.variation(point, chain, kept, box, rates.parts(without_trend.noise))
            if variation == np.inf or not self._opens_nothing(box):
                break
            slack = self.certificate(point, chain, kept).slack
            bound = min(slack / variation if variation else np.inf, steps)
            best = max(best, (bound, variation)) if best[0] else (bound, variation)
            if bound < steps:
                break
        return best[1], max(best[0], 0.0)

    def _extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """Each route's least and greatest, where never committing counts as 0."""
        least, most = (f.reduceat(values, self._starts) for f in (np.minimum, np.maximum))
        return np.minimum(least, 0), np.maximum(most, 0)

    def _opens_nothing(self, box: Range) -> bool:
        """A lead that grows from 0 adds policies, of which the margin knows nothing."""
        opened = self.now.costs(self.now.leads(box.high.weights)) < np.inf
        return not (opened & ~self._chain.open).any()

    def _kept(self, box: Range, reduced: bool) -> Mask:
        """The open states, less those that no parameters in the range can need (Lemma IV.4)."""
        chain, model = self._chain, self.now
        if not reduced:
            return chain.open
        no_ending = np.bincount(self._tree.end_state, minlength=len(chain)) == 0
        cannot_fall = no_ending[chain.sources] & chain.open[chain.sources]
        if not isinstance(model.statement.goal.cost, Steps):
            cannot_fall &= self._comes_nearer(box)
        needed = (absorbed(chain, cannot_fall) < 0) & hopeful(chain, arrivals(model))
        return np.asarray(chain.open & (needed | chain.follow(self.commit, 0.0).stops))

    def _comes_nearer(self, box: Range) -> Mask:
        """The transitions x → y after which the lead is no longer, whatever the weights.

        That is so if each other way out of x is at least as long as y's lead can be.
        """
        model, network = self.now, self.now.statement.network
        near, far = model.leads(box.low.weights), model.leads(box.high.weights)
        length = box.low.weights + near[network.heads]
        shortest, runner_up = np.full((2, len(near)), np.inf)
        np.minimum.at(shortest, network.tails, length)
        via = np.full(len(near), -1)
        tight = length == shortest[network.tails]
        via[network.tails[tight]] = network.heads[tight]
        others = network.heads != via[network.tails]
        np.minimum.at(runner_up, network.tails[others], length[others])
        x, y = self._tree.node[self._chain.sources], self._tree.node[self._chain.targets]
        # A zone's lead is no part of any way that leads on from another node.
        through = (via[x] == y) & ~network.marks(network.zones)[y]
        return np.asarray(np.where(through, runner_up[x], shortest[x]) >= far[y])
