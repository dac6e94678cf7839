"""Fill the gaps of a series, and take out the noise of counting, without making it look calmer.

Each series is taken for a random walk with a drift, seen with known errors. Its smoothed path would
move less than the truth, and the sleep would come out long. So one path is drawn, always the same,
from all that fit what was seen (forward filtering, backward sampling).
"""

import numpy as np

from betimes.base.arrays import Floats, Ints


def likely_path(seen: Floats, error: Floats, spread: Floats | float = 1.0) -> Floats:
    """Draw a random walk that fits noisy measurements with gaps.

    Both have a row for each step and a column for each series: the values, which are NaN in a gap,
    and the variance of their errors. What is drawn at random is scaled by `spread`.
    """
    known, steps = ~np.isnan(seen), np.arange(len(seen))[:, None]
    if known.all() and not error.any():
        return seen
    first, last = known.argmax(axis=0), len(seen) - 1 - known[::-1].argmax(axis=0)
    line = _slope(seen, steps) * steps
    level, error = np.where(known, seen - line, 0.0), np.where(known, error, np.inf)
    wander = _wander(level, error, first)
    means, variances, _ = _filtered(level, error, wander, first)
    random = np.random.default_rng(0)
    path = means + 0.0
    for step in range(len(seen) - 1, -1, -1):
        variance = variances[step]
        if step < len(seen) - 1:
            pull = variance / (variance + wander)
            path[step] += pull * (path[step + 1] - means[step])
            variance = pull * wander
        path[step] += spread * np.sqrt(variance) * random.standard_normal(len(variance))
    # Before a series begins and after it ends, nothing is made up.
    return np.take_along_axis(path + line, np.clip(steps, first, last), axis=0)


def _slope(seen: Floats, steps: Ints) -> Floats:
    when = np.where(np.isnan(seen), np.nan, steps)
    when, level = when - np.nanmean(when, axis=0), seen - np.nanmean(seen, axis=0)
    return np.asarray(np.nansum(when * level, axis=0) / np.maximum(np.nansum(when**2, axis=0), 1))


def _wander(level: Floats, error: Floats, first: Ints) -> Floats:
    """The likeliest variance of a true step."""
    known = error < np.inf
    size = ((level - level.sum(axis=0) / known.sum(axis=0)) ** 2 * known).sum(axis=0) / known.sum(
        axis=0
    )
    tried = 4 * np.geomspace(1e-7, 1, 36)[:, None] * (size + 1e-20)
    fits = [
        _filtered(level, error, each, first)[2]
        for each in np.array_split(tried, len(level[0]) // 100 + 1)
        if len(each)
    ]
    return np.asarray(
        np.take_along_axis(tried, np.concatenate(fits).argmax(axis=0)[None], axis=0)[0]
    )


def _filtered(
    level: Floats, error: Floats, wander: Floats, first: Ints
) -> tuple[Floats, Floats, Floats]:
    """Kalman's filter: each step's mean and variance given those up to it, and the log-
    likelihood.
    """
    means, variances = np.zeros((2, len(level), *wander.shape))
    mean, variance, fit = np.zeros((3, *wander.shape))
    for step in range(len(level)):
        variance, surprise = variance + wander, level[step] - mean
        counts, total = (step > first) & (error[step] < np.inf), variance + error[step]
        fit -= np.where(counts, np.log(total) + surprise**2 / total, 0)
        gain = variance / total
        mean = means[step] = np.where(step == first, level[step], mean + gain * surprise)
        variance = variances[step] = np.where(step == first, error[step], (1 - gain) * variance)
    return means, variances, fit
