"""A scored plan as plain data, and back."""

import msgspec
import numpy as np

from betimes.errors import BetimesError
from betimes.files.documents import shaped
from betimes.plans.format import (
    StoredColumn,
    StoredDescription,
    StoredScoring,
    StoredTable,
    StoredTask,
    StoredTrees,
    mirrored,
)
from betimes.plans.records import Description, Training
from betimes.plans.scored import inputs
from betimes.plans.scored.features import Feature, Features
from betimes.plans.scored.inputs import Column, Inputs
from betimes.plans.scored.moments import Setting
from betimes.plans.scored.scorer import Scored, Scorer
from betimes.plans.scored.table import Table
from betimes.plans.scored.trees import Trees
from betimes.plans.scored.wording import Wording
from betimes.plans.task import Task
from betimes.problems.costs import as_cost

_STATED = {"goal": inputs.VERDICT, "reward": inputs.REWARD, "deadline": inputs.DEADLINE}


def to_document(scored: Scored) -> StoredScoring:
    scorer = scored.scorer
    setting, reader, task = scorer.setting, scorer.setting.inputs, scorer.setting.inputs.task
    cost = task.cost.to_dict(np.array(list((setting.leads or {}).values())))
    cutoff = None if task.cutoff is None else str(task.cutoff)
    terms = {key: getattr(task, key) for key in StoredTask.__struct_fields__}
    return StoredScoring(
        task=StoredTask(**terms | {"cost": cost, "cutoff": cutoff}),
        activities=reader.activities,
        attributes=mirrored(reader.attributes, tuple[StoredColumn, ...]),
        stated={
            key: mirrored(reader.stated[place], StoredColumn)
            for key, place in _STATED.items()
            if place in reader.stated
        },
        timed=reader.timed,
        reading=reader.reading,
        features=setting.features.each,
        ticks=setting.ticks,
        leads=setting.leads,
        usual_reward=setting.usual_reward,
        trees=mirrored(scorer.trees, StoredTrees),
        table=mirrored(scorer.table, StoredTable),
        description=mirrored(scored.description, StoredDescription),
    )


def from_document(document: object, training: Training | None) -> Scored:
    stored: StoredScoring = shaped(document, StoredScoring, "scoring")
    task = Task(**msgspec.structs.asdict(stored.task) | {"cost": as_cost(stored.task.cost)})
    stated = {
        place: mirrored(stored.stated[key], Column)
        for key, place in _STATED.items()
        if key in stored.stated
    }
    attributes = mirrored(stored.attributes, tuple[Column, ...])
    reader = Inputs(task, stored.activities, attributes, stated, stored.timed, stored.reading)
    features = Features(shaped(stored.features, tuple[Feature, ...], "scoring.features"))
    setting = Setting(reader, features, stored.ticks, stored.leads, stored.usual_reward)
    trees, table = mirrored(stored.trees, Trees), mirrored(stored.table, Table)
    if not (
        training
        and _features_fit(setting)
        and trees.fit_together(len(stored.features))
        and table.fits_together(len(stored.activities), len(stored.ticks))
    ):
        raise BetimesError("scoring: its parts do not fit together; fit the plan again")
    return Scored(
        Scorer(setting, trees, table), training, mirrored(stored.description, Description)
    )


def _features_fit(setting: Setting) -> bool:
    """Whether each is made from an input that there is, and can be put in words."""
    each, wording = setting.features.each, Wording(setting)
    places = range(inputs.ATTRIBUTES + len(setting.inputs.attributes))
    try:
        return all(
            feature.place in places and wording.fact(i, 0.0) for i, feature in enumerate(each)
        )
    except LookupError:
        return False
