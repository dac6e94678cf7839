"""`fit` on a log in memory: choose the learner that the task needs, and record how it went."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.errors import argument, noting_warnings, warn
from betimes.learned.learners.fingerprints import fingerprints_of
from betimes.learned.learners.pooled.counting import (
    count_cases,
    count_recent,
    cutoff_seconds,
    finished_cases,
)
from betimes.learned.learners.pooled.counts import FOLDS, Counts
from betimes.learned.learners.pooled.learner import learn, training_of
from betimes.learned.learners.pooled.validation import FoldGains
from betimes.learned.learners.scored.cross_fit import Learner
from betimes.learned.learners.scored.dataset import Cases
from betimes.learned.learners.scored.feature_selection import TICKS, full_featuriser
from betimes.learned.learners.scored.leakage import screen, useful_columns
from betimes.learned.learners.scored.surrogate import calibration, describe
from betimes.learned.learners.window import (
    as_facts,
    may_forget,
    remembered,
    some_moments,
    tested_stride,
)
from betimes.learned.scorers.description import Doubt
from betimes.learned.scorers.scorer import Scored, Scorer
from betimes.learned.tasks.censoring import Maturity, excess_stops, warn_of_unfinished
from betimes.learned.tasks.labels import Known, known_cases
from betimes.learned.tasks.task import Task
from betimes.logs.log import Log
from betimes.logs.values.scalars import DAY
from betimes.policies.silences import Silences
from betimes.policies.training import Training
from betimes.stated.solutions.solution import Solution

LEARNED_MOMENTS = 400_000


def fit_log(log: Log, task: Task) -> Solution | Scored:
    task.require_activities(log.activities)
    fitted: Solution | Scored
    with noting_warnings() as warnings:
        if task.is_scored:
            known = known_cases(log, task)
            fitted, used = fit_scored(known), known.log
        else:
            task = task.for_log(log.dated)
            used = finished_cases(log, task)
            counts = count_cases(used, task)
            warn_if_unfinished(counts, task, log)
            fitted = fit_pooled(used, counts, task)
    assert fitted.training is not None
    training = replace(fitted.training, warnings=list(dict.fromkeys(warnings)))
    return replace(fitted, training=about_the_log(training, log, used, task))


def fit_pooled(log: Log, counts: Counts, task: Task, forgets: bool = True) -> Solution:
    recent = count_recent(log, counts, task) if forgets else None
    return with_silences(learn(counts, task, recent).solution, log, task)


def with_silences(solution: Solution, log: Log, task: Task) -> Solution:
    arrival = log.first_step_of(task.goals)
    assert solution.training is not None
    silences = Silences.of(log, arrival, arrival > 0)
    return replace(solution, training=replace(solution.training, silences=silences))


def cases_to_learn_from(known: Known) -> tuple[Cases, list[Doubt]]:
    """The cases with their features, and the doubts about the columns that those are made from."""
    sample = affordable(known)
    course = sample.course()
    attributes, doubts = screen(sample.log, known.featuriser.encoder.task, course.arrives)
    featuriser = replace(
        known.featuriser, encoder=replace(known.featuriser.encoder, attributes=attributes)
    )
    featuriser = full_featuriser(featuriser, sample.log, course)
    del course
    return Cases.of(sample.log, featuriser), doubts


def worth_remembering(known: Known, cases: Cases) -> tuple[Cases, int]:
    """The latest cases alone, if the earlier ones mislead, and how many of the known ones
    that is.
    """
    total, moments, stride = len(known.log.paths), cases.moments, tested_stride(len(cases))
    task = cases.featuriser.encoder.task
    is_finished = task.has_deadline or bool(task.end)
    if not (is_finished or may_forget(cases.log, cases.course.settling_steps(cases.log.paths))):
        return cases, total
    rows = np.flatnonzero(moments.case % stride == 0)
    rows = rows[some_moments(moments.case[rows])]
    facts = as_facts(cases.examples.features[rows], cases.examples.categories)
    count = remembered(total, facts, moments.case[rows] // stride, cases.course.arrives[::stride])
    if count < total:
        cases = Cases.of(
            affordable(known.take(np.arange(total - count, total))).log, cases.featuriser
        )
    return cases, count


def affordable(known: Known) -> Known:
    total, events = len(known.log.paths), len(known.log.paths.nodes)
    moments = events + TICKS * known.featuriser.encoder.task.has_deadline * total
    size = max(total * LEARNED_MOMENTS // moments, min(total, 1000))
    if size >= total:
        return known
    return known.take(np.sort(np.random.default_rng(0).choice(total, size, replace=False)))


def fit_scored(
    known: Known, prepared: tuple[Cases, list[Doubt]] | None = None, forgets: bool = True
) -> Scored:
    """`prepared` is `cases_to_learn_from(known)`, if that is at hand."""
    every, doubts = prepared or cases_to_learn_from(known)
    cases, count = worth_remembering(known, every) if forgets else (every, len(known.log.paths))
    if len(cases) < count:
        warn(
            f"the plan and its figures come from a sample of {len(cases):,} of {count:,} cases",
            routine=True,
        )
    learner = Learner(cases)
    plan = scored_plan(learner, learner.scorer, cases, every, doubts)
    training = replace(
        plan.training,
        sampled_from=count if len(cases) < count else None,
        remembered=count if count < len(known.log.paths) else None,
    )
    return replace(plan, training=training)


def scored_plan(
    learner: Learner, scorer: Scorer, cases: Cases, every: Cases, doubts: list[Doubt]
) -> Scored:
    """The learner has the `cases`, which may be only the latest of `every` one."""
    course = every.course
    out_of_fold, counts = by_period(learner.out_of_fold, cases.period)
    with ThreadPoolExecutor(1) as beside:
        described = beside.submit(describe, cases, scorer, doubts)
        rolling_origin, chances = learner.rolling_origin()
    description = replace(described.result(), calibration=calibration(cases, chances))
    tests = FoldGains(out_of_fold, by_period(rolling_origin, cases.period)[0])
    task, reached = cases.featuriser.encoder.task, int(cases.course.arrives.sum())
    training = replace(
        training_of(task, tests, counts, len(cases), reached),
        silences=Silences.of(every.log, course.settling_steps(every.log.paths), course.arrives),
    )
    return Scored(scorer, training, description)


def by_period(gains: Floats, period: Ints) -> tuple[Floats, Ints]:
    """The gains of single cases, and their counts, in the shape that `Estimate` takes."""
    counts = (period[:, None] == np.arange(FOLDS)).astype(np.int64)
    return gains[:, None] * counts, counts


def warn_if_unfinished(counts: Counts, task: Task, log: Log, cases: int | None = None) -> None:
    """The warning names the date that would mend it. The `log` may be a sample of more `cases`."""
    excess = excess_stops(counts.paths, counts.cases[:, :-1].sum(axis=1), counts.cases[:, -1])
    if log.times is None:
        warn_of_unfinished(0 if task.end else excess, None)
        return
    if task.end and task.cutoff is None and counts.totals.sum() < 0.95 * (cases or len(log.paths)):
        cutoff = Maturity(log, log.first_step_of(task.goals + task.end), log.last_time).cutoff()
        warn(
            f"of the latest cases {argument('end')} keeps only the quick ones; add "
            f"{argument('cutoff', cutoff)} to mend that"
        )
    elif excess and not task.end:
        maturity = Maturity(log, log.first_step_of(task.goals), log.last_time)
        if task.cutoff is None or not maturity.is_mended_by(cutoff_seconds(task, log.dated)):
            warn_of_unfinished(excess, maturity.cutoff())


def about_the_log(training: Training, log: Log, used: Log, task: Task) -> Training:
    roles = ("case", "activity", "time", "lifecycle") if log.detected.get("format") != "XES" else ()
    columns = {role: log.detected[role] for role in roles if log.detected.get(role)}
    columns |= {"date_format": log.reading} if log.reading != "year-first" else {}
    stated = {log.column(name).name for name in task.columns}
    unused = [] if task.use else [name for name in useful_columns(log) if name not in stated]
    unfinished = len(log.paths) - len(used.paths)
    training = replace(training, columns=columns, unused=unused, unfinished=unfinished)
    if used.times is None:
        return training
    cutoff_lag = None if task.cutoff is None else log.last_time - cutoff_seconds(task, log.dated)
    starts = used.times[used.paths.offsets[:-1]]
    return replace(
        training,
        fingerprints=fingerprints_of(used),
        dated=log.dated,
        first_start=float(np.nanmin(starts)),
        last_start=float(np.nanmax(starts)),
        cases_per_day=_cases_per_day(log) if log.dated else None,
        as_of=log.last_time,
        cutoff_lag=cutoff_lag,
    )


def _cases_per_day(log: Log) -> float | None:
    """In the log's last year. An export often thins out at its ends, so those are left off."""
    starts = log.times_for("")[log.paths.offsets[:-1]]
    starts = starts[starts >= np.nanquantile(starts, 0.95) - 365 * DAY]
    early, late = np.quantile(starts, [0.05, 0.95])
    return float(0.9 * len(starts) * DAY / (late - early)) if late - early >= DAY else None
