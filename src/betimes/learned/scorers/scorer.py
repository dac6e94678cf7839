"""All that a scored plan needs in order to judge a moment."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from betimes.base.arrays import Floats, Mask, ratio
from betimes.base.words import percent
from betimes.learned.scorers.description import Description
from betimes.learned.scorers.moments import Featuriser, Moments
from betimes.learned.scorers.phrases import Phrasebook
from betimes.learned.scorers.table import ValueTable, commits
from betimes.learned.scorers.trees import Trees
from betimes.policies.training import Training


class Valuation(NamedTuple):
    """The value of each choice at some moments. Arrays have shape (moments,).

    They are the `chance` of the goal, the `gain` of committing now, what waiting and then acting at
    the best moment is worth, and the choice between the two.
    """

    chance: Floats
    gain: Floats
    wait_value: Floats
    commits: Mask


@dataclass(frozen=True, eq=False)
class Scorer:
    """Values moments: the trees give a score, and the table what to do at that score."""

    featuriser: Featuriser
    trees: Trees
    table: ValueTable

    def features(self, state: Floats, moments: Moments) -> Floats:
        return self.featuriser.features.at(state[moments.event], moments.time, moments.deadline)

    def value(self, features: Floats, moments: Moments) -> Valuation:
        raw = self.trees.chance(features)
        worth, wait = self.table.look_up(moments, raw * moments.stake)
        chance = ratio(worth, moments.stake) + raw * (moments.stake == 0)
        return Valuation(chance, worth - moments.cost, worth - wait, commits(moments, wait))

    def causes(self, features: Floats, upward: Mask, lasting: bool = False) -> list[str]:
        """What raised each case's chance if `upward`, and else what lowered it."""
        each = zip(features, self.trees.shifts(features), upward.tolist(), strict=True)
        return [self.phrasebook.causes(*one, lasting) for one in each]

    def reasons(self, features: Floats, chance: Floats, upward: Mask) -> list[str]:
        each = zip(self.causes(features, upward), chance.tolist(), upward.tolist(), strict=True)
        return [
            f"the chance is {percent(share)}"
            + (f", {'raised' if up else 'lowered'} because {causes}" if causes else "")
            for causes, share, up in each
        ]

    @cached_property
    def phrasebook(self) -> Phrasebook:
        return Phrasebook(self.featuriser)


@dataclass(frozen=True, eq=False)
class Scored:
    """What a scored plan is inside, as a `Solution` is for any other."""

    scorer: Scorer
    training: Training
    description: Description
