"""Choose how to pool by cross-validation over periods, and value that choice on held-out cases."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.progress import progress
from betimes.learned.learners.forecast import ROLLING_FOLDS
from betimes.learned.learners.pooled.counts import FOLDS, Counts
from betimes.learned.learners.pooled.histories import HistoryTable
from betimes.learned.learners.pooled.transitions import (
    GroupTransitions,
    commits,
    groups_in,
    null_model,
)
from betimes.learned.learners.pooled.tree import Splitter
from betimes.solver.layouts import first_marked
from betimes.stated.motions.pooled import Pooled
from betimes.stated.motions.routes import history_tree

LEAVES = (1, 2, 4, 8, 16)
WEIGHTS = (2000.0, 150.0, 20.0)
RECENCY = 1.5
# Student's t at 97.5%, with the four degrees of freedom of five periods.
T_QUANTILE = 2.776
# By how many standard errors a simpler candidate may trail the best, and still be chosen. The best
# of many must beat the blind model with 95% confidence.
SIMPLER_MAY_TRAIL = 0.25
NULL_MAY_TRAIL = 1.645

# For each period that was tested: what each candidate (a row) earns on each of its paths.
Trials = dict[int, Floats]


@dataclass(frozen=True)
class Estimate:
    """A mean per case, its 95% interval, and the mean in each period."""

    mean: float
    interval: tuple[float, float]
    periods: list[float]

    @classmethod
    def of(cls, gains: Floats, cases: Ints) -> "Estimate":
        """Both arrays are by path and period. The wider of two errors counts: that between cases,
        and that between periods, which shows how much the process itself moves.
        """
        total, sizes = cases.sum(), cases.sum(axis=0)
        mean = float((gains * cases).sum() / total)
        periods = (gains * cases).sum(axis=0) / sizes
        variance = ((gains - mean) ** 2 * cases).sum() / (total - 1) / total
        error = float(
            max(1.96 * np.sqrt(variance), T_QUANTILE * np.sqrt(periods.var(ddof=1) / FOLDS))
        )
        return cls(mean, (mean - error, mean + error), periods.tolist())


@dataclass(frozen=True, eq=False)
class FoldGains:
    """Gains by path and period. A period's are `out_of_fold` of a plan from all the others, and
    `rolling_origin` of one from those before it alone.
    """

    out_of_fold: Floats
    rolling_origin: Floats


def can_hold_out(counts: Counts) -> bool:
    return bool(counts.cases.any(axis=0).all())


class Validation:
    """The candidates are the blind model, then each number of leaves with each weight."""

    def __init__(self, counts: Counts, support: int) -> None:
        self._counts, self._support = counts, support
        self.sample = HistoryTable(counts)
        self._splitter = Splitter(self.sample)
        self._paths = [np.flatnonzero(column) for column in counts.cases.T]

    def run(self) -> tuple[Pooled, FoldGains | None]:
        """The chosen pooling of all cases, and its tests.

        The invariant: a period's held-out gain comes from a candidate that was both learned and
        chosen without that period. So the choice is made again on the other four, each of them
        tested on what was learned without either.
        """
        counts, periods = self._counts, range(FOLDS)
        if not can_hold_out(counts):
            return null_model(self.sample, counts.totals, self._support), None
        without: dict[frozenset[int], Trials] = {}
        omissions = [*combinations(periods, 1), *combinations(periods, 2)]
        with progress("validating", len(omissions)) as reach:
            for omitted in omissions:
                without[frozenset(omitted)] = self._trials(omitted, omitted)
                reach(len(without))
        outer = {period: without[frozenset([period])][period] for period in periods}
        out_of_fold = np.zeros(counts.cases.shape)
        for period in periods:
            others = (other for other in periods if other != period)
            inner = {other: without[frozenset([period, other])][other] for other in others}
            out_of_fold[self._paths[period], period] = outer[period][self._choose(inner)]
        candidates = [pooled for pooled, _ in self._candidates(counts.totals)]
        return candidates[self._choose(outer)], FoldGains(out_of_fold, self._rolling_origin(outer))

    def _rolling_origin(self, outer: Trials) -> Floats:
        """Each period under the candidate that was learned and chosen on those before it alone."""
        last = FOLDS - 1
        trials = {p: self._trials(tuple(range(p, FOLDS)), (p,))[p] for p in range(1, last)}
        trials[last], gains = outer[last], np.zeros(self._counts.cases.shape)
        for period in ROLLING_FOLDS:
            choice = self._choose({p: trials[p] for p in range(1, period)})
            gains[self._paths[period], period] = trials[period][choice]
        return gains

    def _candidates(self, cases: Ints) -> Iterator[tuple[Pooled, Ints]]:
        """Each candidate learned from `cases`, simplest first, with the group of each history."""
        sample = self.sample
        simplest = null_model(sample, cases, self._support)
        yield simplest, groups_in(sample, simplest)
        cohort = sample.cohort(cases)
        splits = self._splitter.grow(cohort, max(LEAVES))
        leaves = sample.leaves(splits)
        for count in LEAVES:
            # A smaller tree is the larger one with its later leaves put back where they came from.
            merged = np.arange(len(splits) + 1)
            for number in range(count, len(merged)):
                merged[number] = merged[splits[number - 1].leaf]
            transitions = GroupTransitions(
                sample, cohort, splits[: count - 1], merged[leaves], self._support
            )
            for weight in WEIGHTS:
                pooled = transitions.pooled(weight)
                yield (
                    (pooled, transitions.group)
                    if len(pooled.activity)
                    else (simplest, transitions.group)
                )

    def _trials(self, omitted: tuple[int, ...], tests: tuple[int, ...]) -> Trials:
        """Learn each candidate without some periods, and test it on one or two of those."""
        counts, paths = self._counts, np.concatenate([self._paths[p] for p in tests])
        trails, tested = self.sample.trails.take(paths), counts.take(paths)
        cases = counts.totals - counts.cases[:, omitted].sum(axis=1)
        gains = [
            tested.gains(trails.first_step(commits(self.sample, pooled, group)[trails.nodes]))
            for pooled, group in self._candidates(cases)
        ]
        parts = np.split(np.array(gains), [len(self._paths[tests[0]])], axis=1)
        return dict(zip(tests, parts, strict=False))

    def _choose(self, trials: Trials) -> int:
        """The simplest candidate that is about as good as the best. Later periods weigh more."""
        earned = np.concatenate(list(trials.values()), axis=1)
        cases = np.concatenate([self._counts.cases[self._paths[p], p] for p in trials])
        weight = np.concatenate([np.full(len(self._paths[p]), RECENCY**p) for p in trials])
        scores = (earned * (cases * weight)).sum(axis=1)
        # Candidates are compared on the same cases, so the error is that of the paired differences.
        behind, gap = earned[scores.argmax()] - earned, scores.max() - scores
        centred = behind - gap[:, None] / (cases * weight).sum()
        error = np.sqrt((centred**2 * (cases * weight**2)).sum(axis=1))
        allowed = np.where(np.arange(len(gap)) == 0, NULL_MAY_TRAIL, SIMPLER_MAY_TRAIL) * error
        return int(np.argmax(gap <= allowed + 1e-9 * abs(scores).max()))


def history_tree_tests(counts: Counts) -> FoldGains | None:
    if not can_hold_out(counts):
        return None
    tree = history_tree(counts.paths, counts.is_goal)
    cost = counts.goal.cost.at(np.append(counts.leads, np.inf)[tree.node], tree.step)

    def gains(cases: Ints) -> Floats:
        commit = tree.chain(cases / cases.sum(), cost).solve(counts.goal.reward).commit
        stop = first_marked(tree.parent, commit)[tree.end_state]
        return counts.gains(np.where(stop >= 0, tree.step[stop], 0))

    tested = FoldGains(np.zeros(counts.cases.shape), np.zeros(counts.cases.shape))
    for period in range(FOLDS):
        tested.out_of_fold[:, period] = gains(counts.totals - counts.cases[:, period])
        if period in ROLLING_FOLDS:
            tested.rolling_origin[:, period] = gains(counts.cases[:, :period].sum(axis=1))
    return tested
