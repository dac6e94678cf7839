"""A scored plan as plain data, and back."""

from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from betimes.errors import BetimesError
from betimes.files.documents import keyed, shaped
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
from betimes.problems.costs import Steps, as_cost

_STATED = {"goal": inputs.VERDICT, "reward": inputs.REWARD, "deadline": inputs.DEADLINE}


@dataclass(frozen=True)
class _Stored:
    task: dict[str, Any]
    activities: tuple[str, ...]
    attributes: tuple[Column, ...]
    stated: dict[str, Column]
    timed: bool
    reading: str
    features: tuple[Feature, ...]
    ticks: tuple[float, ...]
    leads: dict[str, float] | None
    usual_reward: float
    trees: Trees
    table: Table
    description: Description


def to_document(scored: Scored) -> Any:
    scorer = scored.scorer
    setting, reader, task = scorer.setting, scorer.setting.inputs, scorer.setting.inputs.task
    cost = task.cost.to_dict(np.array(list((setting.leads or {}).values())))
    cutoff = None if task.cutoff is None else str(task.cutoff)
    return _Stored(
        task=msgspec.to_builtins(replace(task, cost=Steps(0, 0), cutoff=cutoff)) | {"cost": cost},
        activities=reader.activities,
        attributes=reader.attributes,
        stated={
            key: reader.stated[place] for key, place in _STATED.items() if place in reader.stated
        },
        timed=reader.timed,
        reading=reader.reading,
        features=setting.features.each,
        ticks=setting.ticks,
        leads=setting.leads,
        usual_reward=setting.usual_reward,
        trees=scorer.trees,
        table=scorer.table,
        description=scored.description,
    )


def from_document(document: object, training: Training | None) -> Scored:
    stored: _Stored = shaped(document, _Stored, "scoring")
    stated = {place: stored.stated[key] for key, place in _STATED.items() if key in stored.stated}
    reader = Inputs(
        _task(stored.task),
        stored.activities,
        stored.attributes,
        stated,
        stored.timed,
        stored.reading,
    )
    features = Features(stored.features)
    setting = Setting(reader, features, stored.ticks, stored.leads, stored.usual_reward)
    if not (
        training
        and _features_fit(setting)
        and stored.trees.fit_together(len(stored.features))
        and stored.table.fits_together(len(stored.activities), len(stored.ticks))
    ):
        raise BetimesError("scoring: its parts do not fit together; fit the plan again")
    return Scored(Scorer(setting, stored.trees, stored.table), training, stored.description)


def _task(stored: dict[str, Any]) -> Task:
    """A cost is stored as in a problem file, and a cut-off as text."""
    shapes = Task.__annotations__ | {"cost": dict[str, Any], "cutoff": str | None}
    given = keyed(stored, "scoring.task", ["reward", "cost"], shapes)
    task = {key: shaped(value, shapes[key], f"scoring.task.{key}") for key, value in given.items()}
    task["cost"] = as_cost(task["cost"])
    return Task(**task)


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
