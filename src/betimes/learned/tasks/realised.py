"""`realised`: what a policy earns on labelled cases."""

from typing import NamedTuple, Protocol

import numpy as np

from betimes.base.arrays import Floats, Mask
from betimes.learned.tasks.labels import Cases
from betimes.learned.tasks.payoff import net_gain
from betimes.logs.log import Log
from betimes.policies.interface import Commitments


class Committer(Protocol):
    """All that is needed of a policy to judge it. Baselines have no more than this."""

    def commitments(self, log: Log) -> Commitments: ...


class Realised(NamedTuple):
    """For each case: the `gain`, whether it was `committed` to, and whether that was `in_vain`."""

    gain: Floats
    committed: Mask
    in_vain: Mask


def realised(policy: Committer, cases: Cases) -> Realised:
    """Replay the policy, and price its commitments by the cases' payoff."""
    log, payoff, at = cases.log, cases.payoff, policy.commitments(cases.log)
    committed, pay = at.step > 0, cases.pay
    if payoff.as_planned:
        pay, cost = at.stake * cases.outcomes.arrives, at.cost
    else:
        activity = log.paths.nodes[log.paths.offsets[:-1] + at.step - 1]
        lead = payoff.leads_of(log.activities)[activity]
        cost = payoff.costs(lead, at.step, cases.outcomes.deadline - at.time)
    gain = np.where(committed, net_gain(pay, cost, at.cost), 0.0)
    return Realised(gain, committed, committed & np.isinf(cost))


class Never:
    """The policy that commits to no case."""

    def commitments(self, log: Log) -> Commitments:
        nothing = np.zeros(len(log.paths))
        return Commitments(nothing.astype(np.int64), nothing, nothing, nothing)
