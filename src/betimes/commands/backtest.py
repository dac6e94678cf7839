"""`backtest`: learn on some cases, and see what the plan earns on the others."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack, get_args

import numpy as np

from betimes.base.errors import BetimesError, argument, error_context, suggestion, warn
from betimes.base.results import Bars, Result
from betimes.base.words import columns, figure, money, percent
from betimes.files.documents import Names, whole_number
from betimes.learned.evaluation.baselines import Baselines, baselines_of
from betimes.learned.evaluation.capacity import Capacity, replay_days
from betimes.learned.evaluation.entries import backlog_of
from betimes.learned.learners.fit import learner_for
from betimes.learned.learners.fitted import policy_of
from betimes.learned.tasks.labels import CENSORED, KNOWN, Cases, label
from betimes.learned.tasks.realised import realised
from betimes.learned.tasks.task import Cutoff, GoalWhen, Task, Within
from betimes.logs.log import Log
from betimes.logs.options import LogOptions, LogSource
from betimes.logs.readers.read import read_log
from betimes.logs.values.scalars import Unit, spelt_time
from betimes.policies.costs import CostLike
from betimes.policies.training import Forecast
from betimes.views.headline import effect_caveat

HeldOut = Literal["latest", "every-fifth"]
TESTS = get_args(HeldOut)
_DAILY = {"first_come": "first come, first served", "highest_chance": "highest chance first"}


@dataclass(frozen=True, repr=False)
class Backtest(Result):
    """The plan's realised `value` per test case, and its `share` of what hindsight would earn.

    With a `capacity`, both are those of its daily list.
    """

    value: float
    share: float | None
    baselines: Baselines
    expected_value: float | None
    train_cases: int
    test_cases: int
    test: str
    forecast: Forecast | None
    capacity: Capacity | None
    _task: Task = field(compare=False)

    def _rows(self) -> list[dict[str, Any]]:
        others = vars(self.baselines)
        values = {"plan": self.value, **{key: others[key] for key in _DAILY}, **others}
        return [
            {"policy": _DAILY.get(name, name.replace("_", " ")), "value": value}
            for name, value in values.items()
            if value is not None
        ]

    def _bars(self) -> Bars:
        return [(row["policy"], row["value"]) for row in self._rows()], "value per test case"

    def __str__(self) -> str:
        best, capacity = self.baselines.hindsight, self.capacity
        rows = [
            [row["policy"], figure(row["value"]), percent(row["value"] / best) if best else ""]
            for row in self._rows()
        ]
        which = "later ones" if self.test == "latest" else "others (every fifth)"
        opening = f"Trained on {self.train_cases:,} cases and tested on {self.test_cases:,} {which}"
        header, closing = ["", "per case", "of hindsight"], effect_caveat(self._task.effect)
        if capacity is None:
            if (ahead := self.forecast) and self.test == "latest":
                interval = f"90% interval {figure(ahead.low)} to {figure(ahead.high)}"
                closing.insert(0, f"Its forecast was {figure(ahead.value)} ({interval}).")
            return "\n".join([f"{opening}:", *columns([header, *rows]), *closing])
        table = columns([header, *rows])
        unlimited, more = (
            money(x, self._task.currency) for x in (capacity.unlimited, capacity.one_more)
        )
        in_all = money(capacity.one_more * self.test_cases, self._task.currency)
        return "\n".join(
            [
                f"{opening}, with {capacity.per_day:,} a day from each morning's list:",
                *table[:4],
                "With no limit, and at any hour:",
                *table[4:],
                f"The plan asks for {capacity.asks_for:,.1f} a day; its whole list would earn "
                f"{unlimited} per case.",
                f"One more a day would add {more} per case, or {in_all} on all the test cases.",
                *closing,
            ]
        )


def backtest(
    log: LogSource,
    *,
    goal: Names = (),
    reward: float | str,
    cost: CostLike,
    test: "HeldOut" = "latest",
    capacity: int | None = None,
    min_support: int | None = None,
    unit: Unit | None = None,
    end: Names = (),
    cutoff: Cutoff = None,
    goal_when: GoalWhen = None,
    unless: Names = (),
    within: Within = None,
    use: Names = (),
    effect: float = 1.0,
    only_at: Names = (),
    too_late: Names = (),
    action: str = "",
    currency: str = "",
    holdout: float = 0.0,
    **options: Unpack[LogOptions],
) -> "Backtest":
    """Fit on four fifths of the cases of `log`, and test on the rest beside the baselines.

    - `log`: a file, or a pandas or Polars frame.
    - `test`: which fifth to test on; "latest" or "every-fifth".
    - `capacity`: replay each morning's worklist, with only so many commitments a day.

    The others are as in `fit`:

    - `goal`: an activity, or several of which any counts.
    - `goal_when`: in its place, "COLUMN=VALUE".
    - `unless`: in its place, activities of which none may occur.
    - `within`: the deadline.
    - `reward`: an amount, or a column.
    - `effect`: the share of the reward that acting secures.
    - `cost`: of committing.
    - `unit`: of leads.
    - `only_at`: commit only at these activities.
    - `too_late`: never commit at or after these.
    - `use`: the columns that the plan may look at.
    - `min_support`: the cases behind a state.
    - `end`: activities that end a case.
    - `cutoff`: leave out the cases that began later.
    - `action`: what committing means.
    - `currency`: of the reward and the cost.
    - `holdout`: the share of the log's cases that was never listed.
    - `options`: how to read the log and who was acted on, as in `inspect`.

    >>> orders, cost = example("orders.csv"), "steps:base=6,increase=1"
    >>> result = backtest(orders, goal="Return", reward=30, cost=cost)
    >>> result.value > result.baselines.at_once
    True

    Raises BetimesError for bad input.
    """

    task = Task.checked(
        goal=goal,
        goal_when=goal_when,
        unless=unless,
        within=within,
        reward=reward,
        effect=effect,
        cost=cost,
        only_at=only_at,
        too_late=too_late,
        use=use,
        min_support=min_support,
        unit=unit,
        end=end,
        cutoff=cutoff,
        action=action,
        currency=currency,
        holdout=holdout,
    )
    per_day = None if capacity is None else whole_number(capacity, "capacity")
    cases = read_log(log, options, task.wanted)
    with error_context(cases.origin):
        return run_backtest(cases, task, test, per_day)


def run_backtest(log: Log, task: Task, test: str, per_day: int | None) -> Backtest:
    if test not in TESTS:
        raise BetimesError(f"test: {test!r} is unknown; {suggestion(str(test), TESTS)}")
    task.require_activities(log.activities)
    if log.rank is None:
        raise BetimesError(f"a backtest needs the order of the cases, but {log.untimed}")
    if per_day is not None:
        log.times_for(argument("capacity"))
        if test != "latest":
            raise BetimesError(
                f"{argument('capacity')} needs all the cases of its days, so it tests on the latest"
            )
    earlier, later = _split(label(log, task), test)
    learner = learner_for(earlier)
    # Unfinished cases look like a change, and are the last that should be learned from alone.
    fitted = learner.fit(forgets=test == "latest" and (earlier.status == CENSORED).mean() < 0.02)
    policy, training, later = policy_of(fitted), fitted.training, later.priced(learner.cases.payoff)
    assert training is not None
    value, capacity = float(realised(policy, later).gain.mean()), None
    baselines = baselines_of(learner, fitted, earlier, later)
    if per_day is not None:
        if later.labeller.untreated:
            warn(f"{argument('capacity')} is for the cases that are left, not for all of a day's")
        assessments = policy.assessments(later.log, -np.inf, np.inf)
        backlog = backlog_of(later.log, assessments, training, task.end)
        daily = replay_days(later.log, assessments, backlog, later.pay, per_day)
        value, capacity = daily.value, daily.capacity
        baselines = replace(
            baselines, first_come=daily.first_come, highest_chance=daily.highest_chance
        )
    return Backtest(
        value=value,
        share=value / baselines.hindsight if baselines.hindsight else None,
        baselines=baselines,
        expected_value=training.expected_value,
        train_cases=len(learner.cases),
        test_cases=len(later),
        test=test,
        forecast=training.forecast,
        capacity=capacity,
        _task=task,
    )


def _split(labelled: Cases, test: str) -> tuple[Cases, Cases]:
    """The training cases and the test cases.

    Where nothing says when a case is over, the published protocol splits the log as it stands.
    """
    log = labelled.log
    kept = () if labelled.task.end or log.is_acted_on.any() else (CENSORED,)
    counts = np.bincount(np.where(np.isin(labelled.status, kept), KNOWN, labelled.status))
    labelled.labeller.warn_of_left_out(counts, log.dated)
    cases = labelled.known(*kept)
    order = np.flatnonzero(cases.outcomes.settling != 1)
    if len(order) < 5:
        raise BetimesError(f"a backtest needs 5 cases that start before the goal, not {len(order)}")
    place = np.arange(len(order))
    is_test = place >= len(order) * 4 // 5 if test == "latest" else place % 5 == 4
    earlier, later = cases.take(order[~is_test]), cases.take(order[is_test])
    follow_up = labelled.labeller.follow_up
    if follow_up and follow_up.is_cut and (young := int((later.status == CENSORED).sum())):
        cutoff = argument("cutoff", spelt_time(math.floor(follow_up.latest_start), log.dated))
        warn(
            f"{young:,} of the {len(later):,} test cases began too late to have finished, and "
            f"count as they stand; to test on finished ones, give {cutoff}"
        )
    return earlier, later
