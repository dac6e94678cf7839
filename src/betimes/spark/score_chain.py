"""Count a scored plan's chain on the executors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from betimes.base.arrays import Floats, Ints
from betimes.learned.learners.scored.cross_fit import CrossFit
from betimes.learned.learners.scored.dataset import Dataset
from betimes.learned.learners.scored.score_chain import (
    Scores,
    States,
    TransitionCounts,
    Transitions,
)
from betimes.learned.scorers.moments import Featuriser
from betimes.learned.scorers.scorer import model_of
from betimes.learned.scorers.trees import Trees
from betimes.learned.tasks.labels import KNOWN, Labeller
from betimes.spark.parted_log import PartedLog
from betimes.spark.parts import Keys, Part
from betimes.spark.sample import Sample

# Sums travel as numbered cells. This one has the cases, and the three sums by state and the moves
# follow it.
_CASES = -1


def count_chain(
    parts: PartedLog, labeller: Labeller, since: complex, fitted: CrossFit, sample: Sample
) -> tuple[TransitionCounts, int]:
    """The sums over all cases of known outcome from the key `since` on, and their number.

    The trees were `fitted` on cases from the `sample`.
    """
    states, data = fitted.score_chain.states, fitted.data
    places = sample.keys_of(data.log), data.fold, fitted.weights
    counter = _Counter(data.featuriser, labeller, since, fitted.models.trees, states, *places)
    cells = parts.rows(counter.cells, "cell long, amount double").groupBy("cell").sum("amount")
    cell, amount = (each.to_numpy() for each in pl.DataFrame(cells.toArrow()).sort("cell"))
    return _from_cells(cell[1:], amount[1:], states), int(amount[0])


@dataclass(frozen=True, eq=False)
class _Counter:
    """Counts one part's transitions.

    A case takes the period and the weight of the next among the `keys` of those learned from.

    So each of those has its own period, whose `trees` did not see it. No trees saw the others.
    """

    featuriser: Featuriser
    labeller: Labeller
    since: complex
    trees: list[Trees]
    states: States
    keys: Keys
    periods: Ints
    weights: Floats

    def cells(self, part: Part) -> Iterator[pl.DataFrame]:
        part = part.where(part.keys >= self.since)
        if part.frame.height:
            runs = self.featuriser.parts(part.log.paths)
            cells = pl.concat(self._cells(part, some) for some in runs)
            yield cells.group_by("cell").sum()

    def _cells(self, part: Part, some: Ints) -> pl.DataFrame:
        cases = Dataset.of(part.log.take(some), self.featuriser)
        kept = self.labeller(cases.log, cases.outcomes).status == KNOWN
        place = np.searchsorted(self.keys[:-1], part.keys[some])
        moments = cases.moments.take(kept[cases.moments.case])
        rows = self.featuriser.encoder.of_log(cases.log)
        features = self.featuriser.features_at(rows, cases.log.paths, moments)
        score, period = moments.stake.copy(), self.periods[place][moments.case]
        for each in np.flatnonzero(np.bincount(period)):
            score[period == each] *= model_of(self.featuriser, self.trees[each]).chance(
                features[period == each]
            )
        group = self.states.group_of(moments, score)
        scores = Scores(moments, score, cases.outcomes.arrives)
        counted = Transitions(self.states, scores, group).counted(self.weights[place])
        return _as_cells(counted, int(kept.sum()))


def _as_cells(counted: TransitionCounts, cases: int) -> pl.DataFrame:
    by_state, layers = np.ravel(counted[:3]), len(counted.visits)
    moves = len(by_state) + counted.moves[:, None] * layers + np.arange(layers)
    cell = np.r_[_CASES : len(by_state), moves.ravel()]
    amount = np.r_[cases, by_state, counted.counts.ravel()]
    return pl.DataFrame({"cell": cell, "amount": amount}).filter(amount != 0)


def _from_cells(cell: Ints, amount: Floats, states: States) -> TransitionCounts:
    layers = len(states.layers)
    by_state = np.zeros((3, layers, states.bins.offsets[-1]))
    is_move = cell >= by_state.size
    by_state.flat[cell[~is_move]] = amount[~is_move]
    move, layer = np.divmod(cell[is_move] - by_state.size, layers)
    moves, index = np.unique(move, return_inverse=True)
    counts = np.zeros((len(moves), layers))
    counts[index, layer] = amount[is_move]
    return TransitionCounts(by_state[0], by_state[1], by_state[2], moves, counts)
