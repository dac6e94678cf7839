"""What a plan will earn on the next cases, from what its like earned on the cases after theirs."""

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.policies.training import Forecast

# The periods that are tested, each on a plan that knows only those before it, and their weights.
ROLLING_FOLDS = (2, 3, 4)
WEIGHTS = np.array([1, 2, 4]) / 7
# Three periods say little of how far the next can move, so it may move at least this share of the
# spread between single cases.
LEAST_DRIFT = 0.02
# In standard errors: the normal 1.645, and a little for the doubt about the error itself.
WIDTH = 1.8


def forecast(gains: list[Floats], cases: list[Ints]) -> Forecast:
    """For each of the FORWARD periods: some gains, and how many cases had each.

    The interval is for one more period. It allows for the chance in its own cases, that in the
    tested ones, and the moves from period to period that chance does not explain.
    """
    sizes = np.array([each.sum() for each in cases])
    means = np.array([x @ n for x, n in zip(gains, cases, strict=True)]) / sizes
    spreads = (
        np.array([(x - m) ** 2 @ n for x, n, m in zip(gains, cases, means, strict=True)]) / sizes
    )
    value, variance = float(means @ WEIGHTS), float(spreads @ WEIGHTS)
    by_chance = variance / sizes.mean()
    moves = float(np.mean(np.diff(means) ** 2))
    drift = max(moves / 2 - by_chance, 0) + LEAST_DRIFT**2 * variance
    error = WIDTH * float(np.sqrt(by_chance * (1 + WEIGHTS @ WEIGHTS) + drift))
    return Forecast(value, value - error, value + error)
