"""Cross-validation in time: five folds of consecutive cases, and the mean gain over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.parallel import parallel_map

FOLDS = 5
# Student's t at 97.5%, with the four degrees of freedom of five folds.
T_QUANTILE = 2.776


def folds_of(cases: int) -> Ints:
    """The fold of each of so many cases in order."""
    return np.arange(cases) * FOLDS // cases


@dataclass(frozen=True)
class Estimate:
    """A mean per case, its 95% interval, and the mean in each fold."""

    mean: float
    interval: tuple[float, float]
    periods: list[float]

    @classmethod
    def of(cls, gains: Floats, cases: Ints) -> "Estimate":
        """From gains and counts of cases, both of shape (paths, FOLDS).

        The wider of two errors counts: that between cases, and that between folds, which shows how
        much the process itself moves.
        """
        total, sizes = cases.sum(), cases.sum(axis=0)
        mean = float((gains * cases).sum() / total)
        folds = (gains * cases).sum(axis=0) / sizes
        variance = ((gains - mean) ** 2 * cases).sum() / (total - 1) / total
        error = float(
            max(1.96 * np.sqrt(variance), T_QUANTILE * np.sqrt(folds.var(ddof=1) / FOLDS))
        )
        return cls(mean, (mean - error, mean + error), folds.tolist())


@dataclass(frozen=True, eq=False)
class FoldGains:
    """Gains of shape (paths, FOLDS), under plans that did not see the fold.

    `out_of_fold` plans learned from all other folds, and `rolling_origin` plans from the earlier
    ones. Where the gains are estimates, real ones have the `own_variance`.
    """

    out_of_fold: Floats
    rolling_origin: Floats
    own_variance: float | None = None


def by_fold(gains: Floats) -> tuple[Floats, Ints]:
    """The gains of single cases in order, and their counts, in the shape that `Estimate` takes."""
    counts = (folds_of(len(gains))[:, None] == np.arange(FOLDS)).astype(np.int64)
    return gains[:, None] * counts, counts


def fold_by_fold(models: Sequence[Callable[[Floats], Floats]], fold: Ints, rows: Floats) -> Floats:
    """The prediction for each row by the model of its `fold`."""
    predicted = np.empty(len(rows))
    for p, found in parallel_map(lambda p: models[p](rows[fold == p]), range(len(models))):
        predicted[fold == p] = found
    return predicted
