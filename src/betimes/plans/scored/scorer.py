"""All that a scored plan needs in order to judge a moment."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from betimes.arrays import Floats, Mask, ratio
from betimes.plans.records import Description, Training
from betimes.plans.scored.moments import Moments, Setting
from betimes.plans.scored.table import Table, commits
from betimes.plans.scored.trees import Trees
from betimes.plans.scored.wording import Wording
from betimes.words import percent


class Judged(NamedTuple):
    """For each moment: the `chance` of the goal, the `gain` of committing now, what waiting and
    then acting at the best moment is worth, and the choice between the two.
    """

    chance: Floats
    gain: Floats
    wait_value: Floats
    commits: Mask


@dataclass(frozen=True, eq=False)
class Scorer:
    setting: Setting
    trees: Trees
    table: Table

    def features(self, memory: Floats, moments: Moments) -> Floats:
        return self.setting.features.at(memory[moments.event], moments.time, moments.deadline)

    def judge(self, features: Floats, moments: Moments) -> Judged:
        raw = self.trees.chance(features)
        worth, wait = self.table.look_up(moments, raw * moments.stake)
        chance = ratio(worth, moments.stake) + raw * (moments.stake == 0)
        return Judged(chance, worth - moments.cost, worth - wait, commits(moments, wait))

    def causes(self, features: Floats, upward: Mask, lasting: bool = False) -> list[str]:
        """What raised each case's chance if `upward`, and else what lowered it."""
        each = zip(features, self.trees.shifts(features), upward.tolist(), strict=True)
        return [self.wording.causes(*one, lasting) for one in each]

    def reasons(self, features: Floats, chance: Floats, upward: Mask) -> list[str]:
        each = zip(self.causes(features, upward), chance.tolist(), upward.tolist(), strict=True)
        return [
            f"the chance is {percent(share)}"
            + (f", {'raised' if up else 'lowered'} because {causes}" if causes else "")
            for causes, share, up in each
        ]

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.setting)


@dataclass(frozen=True, eq=False)
class Scored:
    """What a scored plan is inside, as a `Solution` is for any other."""

    scorer: Scorer
    training: Training
    description: Description
