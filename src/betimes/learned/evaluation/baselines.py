"""The simple policies that a backtest sets a plan against."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from betimes.base.errors import BetimesWarning
from betimes.learned.learners.fit import Learner
from betimes.learned.learners.fitted import Fitted, policy_of
from betimes.learned.learners.pooled.learner import PooledLearner
from betimes.learned.learners.scored.alarm import Alarm
from betimes.learned.learners.scored.dataset import Dataset
from betimes.learned.learners.scored.learner import ScoredLearner
from betimes.learned.scorers.policy import ScoredPolicy
from betimes.learned.tasks.labels import Cases
from betimes.learned.tasks.realised import Committer, realised
from betimes.policies.interface import Policy
from betimes.stated.solutions.solution import Solution


@dataclass(frozen=True)
class Baselines:
    """The gain per test case of each other policy.

    `first_profitable` commits as soon as that beats never committing, and `alarm` once a score
    passes a tuned threshold. `hindsight` knows each case's future. The last two take the plan's
    list in other orders, and are given with a capacity.
    """

    never: float
    at_once: float
    first_profitable: float
    history_tree: float | None
    alarm: float
    hindsight: float
    first_come: float | None = None
    highest_chance: float | None = None


def baselines_of(learner: Learner, fitted: Fitted, earlier: Cases, later: Cases) -> Baselines:
    """Each learns what it needs from the `earlier` cases, and is judged on the `later` ones."""

    def earned(policy: Committer) -> float:
        return float(realised(policy, later).gain.mean())

    task, payoff = learner.cases.task, learner.cases.payoff
    with warnings.catch_warnings(action="ignore", category=BetimesWarning):
        if not isinstance(learner, ScoredLearner):
            # A pooled plan may commit after an end activity, so the others may too.
            plain = learner.cases.priced(replace(payoff, task=replace(task, end=())))
            learner = ScoredLearner(plain)
    tree, tree_task = None, replace(task, use=(), min_support=1)
    if not tree_task.is_scored:
        paper = PooledLearner(earlier.priced(replace(payoff, task=tree_task)))
        tree = earned(paper.policy_from(np.arange(len(earlier))))
    at_once, hindsight = [], []
    for data in Dataset.in_parts(later.log, learner.data.featuriser):
        at_once.append(data.gains(np.ones(len(data.moments), bool)))
        hindsight.append(np.zeros(len(data)))
        np.maximum.at(hindsight[-1], data.moments.case, data.moment_gains)
    return Baselines(
        never=0.0,
        at_once=float(np.concatenate(at_once).mean()),
        first_profitable=earned(_myopic(fitted)),
        history_tree=tree,
        alarm=earned(Alarm(learner.data)),
        hindsight=float(np.concatenate(hindsight).mean()),
    )


def _myopic(fitted: Fitted) -> Policy:
    """The plan as if waiting were worth nothing."""
    if isinstance(fitted, Solution):
        worth = fitted.model.reward * fitted.outcome.chance
        outcome = replace(fitted.outcome, commit=fitted.model.chain.cost <= worth, wait=worth)
        return policy_of(replace(fitted, outcome=outcome))
    table = replace(fitted.scorer.table, wait=fitted.scorer.table.worth)
    return ScoredPolicy(replace(fitted.scorer, table=table))
