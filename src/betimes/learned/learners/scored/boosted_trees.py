"""Grow the trees with scikit-learn, whose wheels bring their own OpenMP, and copy them out."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, distinct, totals
from betimes.learned.scorers.trees import Trees

TREES = 60
LEAVES = 12
# These three count cases, not moments: the moments of one case tell little more than one does.
CASES_IN_A_LEAF = 10
PENALTY = 5
PSEUDO_COUNTS = 30
MOST_MOMENTS = 30_000

_binning = threading.Lock()


@dataclass(frozen=True, eq=False)
class Examples:
    """A design matrix of shape (moments, features), with each moment's `case`.

    `arrives` is by case. `categories` has the number of values of each categorical feature.
    """

    features: Floats
    case: Ints
    arrives: Mask
    categories: dict[int, int]
    of_activity: frozenset[int]


def grow(examples: Examples, cases: Mask, seed: int) -> Trees:
    """Trees for the chance of the goal, from the moments of the marked cases."""
    rows = _thinned(examples.case, cases, seed)
    features, arrives = examples.features[rows], examples.arrives[examples.case[rows]]
    base = float(np.log((arrives.sum() + 0.5) / ((~arrives).sum() + 0.5)))
    encodings = list(_target_encodings(examples, cases))
    for i, ranks in encodings:
        features[:, i] = np.array(ranks, np.float32)[_codes(features[:, i], len(ranks) - 1)]
    varying = np.flatnonzero(_varies(features)) if len(rows) else rows
    if arrives.all() or not arrives.any() or not len(varying):
        return Trees(base, [], [], [], [], [], [], [])
    per_case = len(rows) / len(distinct(examples.case[rows]))
    model = _classifier()(
        max_iter=TREES,
        max_leaf_nodes=LEAVES,
        min_samples_leaf=max(round(min(CASES_IN_A_LEAF * per_case, len(rows) / 8)), 1),
        l2_regularization=PENALTY * per_case,
        max_features=0.3,
        max_bins=63,
        early_stopping=False,
        random_state=seed,
    )
    # Models are grown side by side. Threads within one only spin, above all on a busy machine.
    with _thread_pools().limit(limits=1, user_api="openmp"):
        model.fit(features[:, varying], arrives)
    ranked = {i: features.shape[1] + number for number, (i, _) in enumerate(encodings)}
    return _copied(model, [ranked.get(i, i) for i in varying.tolist()], encodings)


def mean_of(several: Sequence[Trees], features: int) -> Trees:
    """One set of trees whose log-odds are the mean of theirs."""
    mean = Trees(float(np.mean([each.base for each in several])), [], [], [], [], [], [], [])
    for each in several:
        nodes, encodings = len(mean.question), len(mean.encodings)
        mean.roots.extend(root + nodes for root in each.roots)
        mean.question.extend(i + encodings * (i >= features) for i in each.question)
        mean.threshold.extend(each.threshold)
        mean.missing_low.extend(each.missing_low)
        mean.low.extend(low and low + nodes for low in each.low)
        mean.value.extend(round(value / len(several), 7) for value in each.value)
        mean.encodings.extend(each.encodings)
    return mean


@cache
def _classifier() -> Any:
    """Binning empties and refills the process's warning filters, so threads take turns at it."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    class Classifier(HistGradientBoostingClassifier):  # type: ignore[misc]
        def _bin_data(self, *arguments: Any, **options: Any) -> Any:
            with _binning:
                return super()._bin_data(*arguments, **options)

    return Classifier


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _thinned(case: Ints, cases: Mask, seed: int) -> Ints:
    """A random part of the moments, in which a case weighs as the root of its length."""
    rows = np.flatnonzero(cases[case])
    if not len(rows):
        return rows
    weight = np.bincount(case)[case[rows]] ** -0.5
    kept = np.minimum(weight / np.quantile(weight, 0.9), 1)
    kept *= min(MOST_MOMENTS / kept.sum(), 1)
    return rows[np.random.default_rng(seed).random(len(rows)) < kept]


def _codes(values: Floats, missing: int) -> Ints:
    return np.asarray(np.fmin(values, missing).astype(np.int64))


def _target_encodings(examples: Examples, cases: Mask) -> Iterator[tuple[int, list[float]]]:
    """Each category's rate of the goal for each value, shrunk toward the rate of all.

    The trees split on that, so a value with few cases sits among the ordinary ones.
    """
    rows = np.flatnonzero(cases[examples.case])
    case = examples.case[rows]
    by_moment, by_case = np.ones(len(rows)), 1 / np.bincount(case)[case]
    for weight in (by_moment, by_case):
        weight *= cases.sum() / max(weight.sum(), 1)
    arrives = examples.arrives[case]
    for feature, values in examples.categories.items():
        weight = by_moment if feature in examples.of_activity else by_case
        codes, won = _codes(examples.features[:, feature][rows], values), weight * arrives
        usual = won.sum() / max(weight.sum(), 1)
        rate = (totals(codes, won, values + 1) + PSEUDO_COUNTS * usual) / (
            totals(codes, weight, values + 1) + PSEUDO_COUNTS
        )
        yield feature, [round(each, 5) for each in rate.tolist()]


def _varies(features: Floats) -> Mask:
    missing = np.isnan(features)
    spread = np.fmax.reduce(features, axis=0) > np.fmin.reduce(features, axis=0)
    return np.asarray(spread | (missing.any(axis=0) & ~missing.all(axis=0)))


def _copied(model: Any, inputs: list[int], encodings: list[tuple[int, list[float]]]) -> Trees:
    """scikit-learn has no public view of these trees. A test holds the copy to its own
    predictions.
    """
    trees = Trees(float(model._baseline_prediction.item()), [], [], [], [], [], [], encodings)
    for (predictor,) in model._predictors:
        names, root = predictor.nodes.dtype.names, len(trees.question)
        nodes = [dict(zip(names, node, strict=True)) for node in predictor.nodes.tolist()]
        for node in reversed(nodes):
            if not node["is_leaf"]:
                children = nodes[node["left"]], nodes[node["right"]]
                total = sum(child["value"] * child["count"] for child in children)
                node["value"] = total / sum(child["count"] for child in children)
        trees.roots.append(root)
        # Level by level, so that the two children of a node lie side by side.
        for i in (order := [0]):
            node, is_leaf = nodes[i], nodes[i]["is_leaf"]
            trees.question.append(-1 if is_leaf else inputs[node["feature_idx"]])
            trees.threshold.append(0.0 if is_leaf else min(node["num_threshold"], 1e300))
            trees.missing_low.append(bool(node["missing_go_to_left"]))
            trees.low.append(0 if is_leaf else root + len(order))
            trees.value.append(node["value"])
            order.extend([] if is_leaf else [node["left"], node["right"]])
    return trees
