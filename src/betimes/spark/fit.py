"""`fit` on Spark: choose the learner that the task needs, and record how it went."""

from dataclasses import replace
from typing import Any

from betimes.base.errors import noting_warnings
from betimes.learned.learners.fit import about_the_log
from betimes.learned.tasks.task import Task
from betimes.logs.options import LogOptions
from betimes.plans.storage import Saved
from betimes.spark.parted_log import read_cases
from betimes.spark.pooled import fit_pooled
from betimes.spark.sample import sample_of
from betimes.spark.scored import fit_scored


def fit_on_cluster(log: Any, task: Task, options: LogOptions) -> Saved:
    with read_cases(log, options, task.wanted) as cases, noting_warnings() as warnings:
        task.require_activities(cases.outline.activities)
        sample = sample_of(cases)
        fitted, used = (fit_scored if task.is_scored else fit_pooled)(cases, sample, task)
    assert fitted.training is not None
    training = about_the_log(fitted.training, sample.log, used.sample, task)
    daily = training.cases_per_day
    training = replace(
        training,
        warnings=list(dict.fromkeys(warnings)),
        unfinished=sample.cases - used.cases,
        first_start=used.first_start,
        last_start=used.last_start,
        cases_per_day=daily and daily * (sample.cases / len(sample.log.paths)),
    )
    return replace(fitted, training=training)
