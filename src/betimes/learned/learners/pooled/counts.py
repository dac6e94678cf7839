"""All that the learner needs of a log, whichever engine counted it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, totals
from betimes.base.paths import Paths
from betimes.learned.tasks.payoff import net_gain
from betimes.stated.models.statement import Goal
from betimes.stated.networks.activities import Activities


@dataclass(frozen=True, eq=False)
class Counts:
    """Variant counts: the distinct paths, cut at the goal and sorted, and their cases.

    `cases` has shape (paths, FOLDS).
    """

    network: Activities
    goal: Goal
    paths: Paths
    cases: Ints

    @classmethod
    def of(cls, network: Activities, goal: Goal, paths: Paths, cases: Ints) -> "Counts":
        """From paths that may repeat, or go on after the goal."""
        distinct, index = paths.cut_at(network.marks(goal.nodes)).distinct()
        merged = np.stack([totals(index, column, len(distinct)) for column in cases.T], axis=1)
        order = distinct.order()
        return cls(network, goal, distinct.take(order), merged[order].astype(np.int64))

    @cached_property
    def is_goal(self) -> Mask:
        return self.network.marks(self.goal.nodes)

    @cached_property
    def arrives(self) -> Mask:
        return self.is_goal[self.paths.lasts]

    @cached_property
    def totals(self) -> Ints:
        return np.asarray(self.cases.sum(axis=1))

    @cached_property
    def leads(self) -> Floats:
        return self.network.leads(self.goal.nodes)

    def take(self, index: Ints) -> "Counts":
        return replace(self, paths=self.paths.take(index), cases=self.cases[index])

    def thinned(self, most_events: int) -> "Counts":
        """A random sample of the cases, always the same, whose distinct paths are few enough."""
        random, cases = np.random.default_rng(0), self.cases
        while self.paths.sizes[cases.any(axis=1)].sum() > most_events and cases.sum() > 1000:
            cases = random.binomial(cases, 0.8)
        if cases is self.cases:
            return self
        return replace(self, cases=cases).take(np.flatnonzero(cases.any(axis=1)))

    def gains(self, step: Ints) -> Floats:
        """What a case of each path earns if committed to at that step; 0 is never."""
        lead = self.leads[self.paths.nodes[self.paths.offsets[:-1] + np.maximum(step, 1) - 1]]
        gain = net_gain(
            np.where(self.arrives, self.goal.reward, 0.0), self.goal.cost.at(lead, step)
        )
        return np.where(step > 0, gain, 0.0)
