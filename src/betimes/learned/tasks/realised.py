"""`realised`: what a policy earns on labelled cases."""

from typing import NamedTuple, Protocol

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.learned.tasks.labels import Cases
from betimes.learned.tasks.payoff import net_gain
from betimes.learned.tasks.terms import terms_in
from betimes.logs.log import Log
from betimes.policies.interface import Commitments


class Committer(Protocol):
    """All that is needed of a policy to judge it. Baselines have no more than this."""

    def commitments(self, log: Log) -> Commitments: ...


class Realised(NamedTuple):
    """For each case the `gain`, and whether a commitment was `in_vain`; and `at` what moment."""

    gain: Floats
    in_vain: Mask
    at: Commitments


def realised(policy: Committer, cases: Cases) -> Realised:
    """Replay the policy, and price its commitments by the cases' payoff."""
    at = policy.commitments(cases.log)
    if cases.payoff.as_planned:
        pay, cost = at.stake * cases.outcomes.arrives, at.cost
    else:
        pay, cost = cases.pay, costs_at(cases, at.step, at.time)
    gain = np.where(at.step > 0, net_gain(pay, cost, at.cost), 0.0)
    return Realised(gain, (at.step > 0) & np.isinf(cost), at)


def costs_at(cases: Cases, step: Ints, time: Floats) -> Floats:
    """The cost of acting on each case at that time, after so many of its events."""
    log = cases.log
    event, task = log.paths.offsets[:-1] + step - 1, cases.task
    lead, deadline = (
        cases.payoff.leads_of(log.activities)[log.paths.nodes[event]],
        cases.outcomes.deadline,
    )
    if task.latest or task.paused_at:
        deadline = terms_in(log, task, cases.labeller.columns)[1][event]
        deadline[np.isinf(deadline)] = np.nan
    return cases.payoff.costs(lead, step, task.calendar.between(time, deadline))


class Never:
    """The policy that commits to no case."""

    def commitments(self, log: Log) -> Commitments:
        nothing = np.zeros(len(log.paths))
        return Commitments(nothing.astype(np.int64), nothing, nothing, nothing, nothing)
