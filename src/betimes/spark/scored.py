"""A scored plan on Spark. The driver learns from its sample, and the chain is counted on all."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from betimes.base.errors import warn
from betimes.learned.learners.fit import (
    affordable,
    cases_to_learn_from,
    scored_plan,
    worth_remembering,
)
from betimes.learned.learners.scored import dataset as learning
from betimes.learned.learners.scored.cross_fit import Learner
from betimes.learned.scorers.moments import Featuriser
from betimes.learned.scorers.scorer import Scored
from betimes.learned.tasks.labels import Known, every_case, kept_cases, require_stated_values
from betimes.learned.tasks.sifting import Sieve, warn_of_left_out
from betimes.learned.tasks.task import Task
from betimes.spark.parted_log import Cases
from betimes.spark.parts import Part
from betimes.spark.sample import Sample, sample_of
from betimes.spark.score_chain import count_chain
from betimes.spark.used import Used, extent_of


def fit_scored(cases: Cases, sample: Sample, task: Task) -> tuple[Scored, Used]:
    whole = every_case(sample.log, task)
    fates = whole.fates()
    sieve = Sieve.of(sample.log, task, fates)
    extents, left_out = cases.ask(partial(_sifted, featuriser=whole.featuriser, sieve=sieve))
    warn_of_left_out(sample.cases, left_out.sum().row(0, named=True))
    known = kept_cases(whole, fates, sieve.sift(sample.log, fates)[0])
    used = Used.of(known.log, extents)

    every, doubts = cases_to_learn_from(known)
    learned, remembered = worth_remembering(known, every)
    since, share = complex(-np.inf), remembered / len(known.log.paths)
    if share < 1:
        since = sample.keys_of(known.log)[-remembered]
        if len(sample.log.paths) < sample.cases:
            sample = sample_of(cases, since, share)
            learned = _latest(sample, since, known, sieve, learned.featuriser)
    learner, count = Learner(learned), len(learned)
    scorer = learner.scorer
    if len(known.log.paths) < used.cases or count < remembered:
        counted, count = count_chain(cases, sieve, since, learner, learned, sample)
        scorer = learner.scorer_from(counted)
        warn(
            f"the trees and the plan's figures come from a sample of {len(learned):,} of "
            f"{count:,} cases; its chain is counted on all",
            routine=True,
        )
    plan = scored_plan(learner, scorer, learned, every, doubts)
    training = replace(
        plan.training,
        sampled_from=count if len(learned) < count else None,
        remembered=count if share < 1 else None,
    )
    return replace(plan, training=training), used


def _sifted(part: Part, featuriser: Featuriser, sieve: Sieve) -> list[pl.DataFrame]:
    """The extent of the cases of known outcome, and how many are left out for each reason."""
    whole = Known(part.log, featuriser)
    fates = whole.fates()
    kept, left_out = sieve.sift(part.log, fates)
    require_stated_values(whole, fates, kept)
    return [extent_of(part.where(kept)), pl.DataFrame([left_out])]


def _latest(
    sample: Sample, since: complex, known: Known, sieve: Sieve, featuriser: Featuriser
) -> learning.Cases:
    """The cases to learn from, out of a sample of those that are worth remembering."""
    whole = replace(known, log=sample.log)
    fates = whole.fates()
    kept = sieve.sift(sample.log, fates)[0] & (sample.part.keys >= since)
    return learning.Cases.of(affordable(kept_cases(whole, fates, kept)).log, featuriser)
