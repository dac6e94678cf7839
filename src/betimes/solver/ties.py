"""When two values count as the same."""

from betimes.solver.chain import Outcome


def rounding(size: float) -> float:
    """Differences up to this are taken for ties, between amounts whose terms add up to `size`.

    The reward is no such size: a rare goal makes all values far smaller.
    """
    return 1e-11 * size


def beyond_rounding(lead: float, size: float) -> float:
    """By how much one amount beats another, or 0 if it does not."""
    return lead if lead > rounding(size) else 0.0


def regret_of(ours: Outcome, best: Outcome) -> float:
    """By how much the best policy beats ours, beyond rounding.

    Losses are compared, as values would drown a cost in the last digits of a large reward.
    """
    return beyond_rounding(ours.loss - best.loss, best.loss)
