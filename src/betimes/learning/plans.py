"""`fit` on a log in memory: choose the learner that the task needs, and record how it went."""

from dataclasses import replace

import numpy as np

from betimes.arrays import Floats, Ints
from betimes.errors import warn
from betimes.learning.counting import count_cases, finished_cases
from betimes.learning.counts import PERIODS, Counts
from betimes.learning.fitting import learn, training_of
from betimes.learning.scored.cases import Cases
from betimes.learning.scored.describing import describe
from betimes.learning.scored.fitting import learn_scorer
from betimes.learning.scored.outcomes import Known, known_cases
from betimes.learning.scored.screening import screen, useful_columns
from betimes.learning.scored.setting import TICKS, full_setting
from betimes.learning.unfinished import Maturity, excess_stops, warn_of_unfinished
from betimes.logs.log import Log
from betimes.plans.pace import Pace
from betimes.plans.records import Doubt, Training
from betimes.plans.scored.scorer import Scored
from betimes.plans.solution import Solution
from betimes.plans.task import Task

LEARNED_MOMENTS = 400_000


def fit_log(log: Log, task: Task) -> Solution | Scored:
    task.require_activities(log.activities)
    if task.is_scored:
        known = known_cases(log, task)
        scored = fit_scored(*cases_to_learn_from(known))
        training = replace(scored.training, unfinished=known.unfinished)
        return replace(scored, training=_about_the_log(training, log, task))
    task = task.for_log(log.dated)
    finished = finished_cases(log, task)
    counts = count_cases(finished, task)
    warn_if_unfinished(counts, task, log)
    solution = fit_pooled(finished, counts, task)
    assert solution.training is not None
    training = replace(solution.training, unfinished=len(log.paths) - len(finished.paths))
    return replace(solution, training=_about_the_log(training, log, task))


def fit_pooled(log: Log, counts: Counts, task: Task) -> Solution:
    solution, arrival = learn(counts, task).solution, log.first_step_of(task.goals)
    assert solution.training is not None
    pace = Pace.of(log, arrival, arrival > 0)
    return replace(solution, training=replace(solution.training, pace=pace))


def cases_to_learn_from(known: Known) -> tuple[Cases, list[Doubt]]:
    """The cases with their features, and the doubts about the columns that those are made from."""
    task, course = known.setting.inputs.task, known.course()
    moments = len(course.moments) + TICKS * task.has_deadline * len(known.log.paths)
    if moments > LEARNED_MOMENTS:
        total = len(known.log.paths)
        size = max(total * LEARNED_MOMENTS // moments, min(total, 1000))
        if size < total:
            known = known.take(np.sort(np.random.default_rng(0).choice(total, size, replace=False)))
            course = known.course()
            warn(f"the plan and its figures come from a sample of {size:,} of {total:,} cases")
    attributes, doubts = screen(known.log, task, course.arrives)
    setting = replace(known.setting, inputs=replace(known.setting.inputs, attributes=attributes))
    return Cases.of(known.log, full_setting(setting, known.log, course)), doubts


def fit_scored(cases: Cases, doubts: list[Doubt]) -> Scored:
    learned, course = learn_scorer(cases), cases.course
    held_out, counts = by_period(learned.held_out, cases.period)
    training = replace(
        training_of(
            cases.setting.inputs.task, held_out, counts, len(cases), int(course.arrives.sum())
        ),
        pace=Pace.of(cases.log, course.settling_steps(cases.log.paths), course.arrives),
    )
    return Scored(learned.scorer, training, describe(cases, learned.scorer, doubts))


def by_period(gains: Floats, period: Ints) -> tuple[Floats, Ints]:
    """The gains of single cases, and their counts, in the shape that `Estimate` takes."""
    counts = (period[:, None] == np.arange(PERIODS)).astype(np.int64)
    return gains[:, None] * counts, counts


def warn_if_unfinished(counts: Counts, task: Task, log: Log | None = None) -> None:
    """With the whole `log` at hand, the warning names the date that would mend it."""
    excess = excess_stops(counts.paths, counts.cases[:, :-1].sum(axis=1), counts.cases[:, -1])
    if log is None or log.times is None:
        warn_of_unfinished(0 if task.end else excess, None)
        return
    if task.end and task.cutoff is None and counts.totals.sum() < 0.95 * len(log.paths):
        cutoff = Maturity(log, log.first_step_of(task.goals + task.end), log.last_time).cutoff()
        warn(
            f"of the latest cases --end keeps only the quick ones; add --cutoff {cutoff} to mend "
            "that"
        )
    elif excess and not task.end:
        warn_of_unfinished(
            excess, Maturity(log, log.first_step_of(task.goals), log.last_time).cutoff()
        )


def _about_the_log(training: Training, log: Log, task: Task) -> Training:
    roles = ("case", "activity", "time") if log.detected.get("format") != "XES" else ()
    columns = {role: log.detected[role] for role in roles if log.detected.get(role)}
    stated = {log.column(name).name for name in task.columns}
    unused = [] if task.use else [name for name in useful_columns(log) if name not in stated]
    return replace(training, columns=columns, unused=unused)
