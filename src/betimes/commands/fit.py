"""`fit`: learn a plan from a log."""

from typing import Literal, Unpack

from betimes.base.errors import error_context
from betimes.files.documents import Names
from betimes.learned.learners.fit import fit_log
from betimes.learned.tasks.task import Cutoff, GoalWhen, Task, Within
from betimes.logs.options import LogOptions, LogSource
from betimes.logs.readers.read import read_log
from betimes.logs.values.scalars import Unit
from betimes.plans.plan import Plan
from betimes.plans.sources import plan_of
from betimes.policies.costs import CostLike
from betimes.spark.frames import is_spark


def fit(
    log: LogSource,
    *,
    goal: Names = (),
    reward: float | str | None = None,
    cost: CostLike | None = None,
    min_support: int | None = None,
    unit: Unit | None = None,
    end: Names = (),
    cutoff: Cutoff = None,
    goal_when: GoalWhen = None,
    unless: Names = (),
    within: Within = None,
    use: Names = (),
    effect: float | Literal["learn"] | None = None,
    outcome: str | None = None,
    only_at: Names = (),
    too_late: Names = (),
    action: str = "",
    currency: str = "",
    holdout: float = 0.0,
    explore: float = 0.0,
    paused_at: Names = (),
    latest: bool = False,
    score: str | None = None,
    goal_name: str = "",
    **options: Unpack[LogOptions],
) -> Plan:
    """Learn a plan from a log.

    - `log`: a file, or a pandas, Polars or Spark frame.

    One of four arguments states the goal:

    - `goal`: an activity, or several of which any counts.
    - `goal_when`: "COLUMN=VALUE", for the first event with that value.
    - `unless`: activities of which none may occur, by the deadline or else by the case's end.
    - `outcome`: a column whose last value is an amount, of which more is better. It needs no
      reward, its cost is 0 by default, and its effect is learned.

    The others:

    - `within`: the deadline, as a span after the first event such as "5d", or in working time
      "16wh" or "5wd"; or a column of dates or of such spans.
    - `paused_at`: a span's clock stands still while one of these is the last activity.
    - `latest`: the reward and the deadline are their columns' latest values, and not the first.
    - `reward`: what arriving prepared earns; an amount, or a column for each case's first value.
    - `effect`: the share of the reward that you assume acting secures, by default 1; or
      "learn", to take it from the actions in the log.
    - `cost`: of committing; an amount, a cost as in a problem, or a function of lead.
    - `unit`: of leads; "seconds", "minutes", "hours", "weeks", or by default "days".
    - `only_at`: commit only at these activities.
    - `too_late`: never commit at or after these.
    - `use`: the columns that the plan may look at, with times; "all" for every safe one.
    - `score`: a column with your own model's chance of the goal at each event, in place of our
      trees. No case's scores may come from a model that was fitted on that case.
    - `min_support`: the cases behind a state; 5 by default, and 1 for the paper's history tree.
    - `end`: activities that end a case. Cases that have not ended are left out.
    - `cutoff`: leave out the cases that began later.
    - `action`: what committing means, such as "call the customer", for the output.
    - `goal_name`: what people call the goal, such as "a late permit", for the output.
    - `currency`: of the reward and the cost, for the output.
    - `holdout`: the share of cases never to list, so that `impact` can measure what acting earns.
    - `explore`: the share of cases to list at a random moment, so that a later fit can compare.
    - `options`: how to read the log and who was acted on, as in `inspect`.

    >>> plan = fit(example("orders.csv"), goal="Return", reward=30, cost="steps:base=6,increase=1")
    >>> plan.rules[0].node, plan.interval[0] > 0
    ('Delay', True)

    Raises BetimesError for bad input.
    """

    task = Task.checked(
        goal=goal,
        goal_when=goal_when,
        unless=unless,
        within=within,
        reward=reward,
        effect=effect,
        outcome=outcome,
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
        explore=explore,
        paused_at=paused_at,
        latest=latest,
        score=score,
        goal_name=goal_name,
    )
    if is_spark(log):
        from betimes.spark.fit import fit_on_cluster

        return plan_of(fit_on_cluster(log, task, options))
    cases = read_log(log, options, task.wanted)
    with error_context(cases.origin):
        return plan_of(fit_log(cases, task))
