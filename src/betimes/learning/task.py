"""What the user asks `fit` for, checked, and how that reduces a log to counts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl

from betimes.arrays import owners
from betimes.errors import BetimesError, listed, suggestion, warn
from betimes.files.documents import Names, names, number, whole_number
from betimes.learning.counts import PERIODS, Counts
from betimes.logs.log import Log
from betimes.problems.activities import Activities
from betimes.problems.costs import Cost, CostLike, Steps, as_cost
from betimes.problems.problem import Goal

UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
SUPPORT = 5

Cutoff = str | float | date | None


@dataclass(frozen=True)
class Task:
    goals: tuple[str, ...]
    reward: float
    cost: Cost
    min_support: int
    unit: str | None
    end: tuple[str, ...]
    cutoff: Cutoff

    @classmethod
    def checked(
        cls,
        goal: Names,
        reward: float,
        cost: CostLike,
        min_support: int | None,
        unit: str | None,
        end: Names,
        cutoff: Cutoff,
    ) -> "Task":
        if unit is not None:
            unit = str(unit).lower().removesuffix("s") + "s"
            if unit not in UNITS:
                raise BetimesError(f"unit: {unit!r} is unknown; {suggestion(unit, UNITS)}")
        if not (goals := names(goal, "goal")):
            raise BetimesError("goal: there is none")
        support = SUPPORT if min_support is None else whole_number(min_support, "min-support")
        return cls(
            goals,
            number(reward, "reward"),
            as_cost(cost),
            support,
            unit,
            names(end, "end"),
            cutoff,
        )

    @property
    def needs_leads(self) -> bool:
        return not isinstance(self.cost, Steps)

    def require_activities(self, activities: Sequence[str]) -> None:
        for place, given in (("goal", self.goals), ("end", self.end)):
            for activity in given:
                if activity not in activities:
                    hint = suggestion(activity, activities)
                    raise BetimesError(f"{place}: the log has no activity {activity!r}; {hint}")

    def for_log(self, dated: bool) -> "Task":
        """With the unit settled: None where leads are not used, or times are plain numbers."""
        if not self.needs_leads:
            return replace(self, unit=None)
        if self.unit and not dated:
            warn("the log's times are plain numbers, so leads are in their unit, not in --unit")
        elif dated and not self.unit:
            warn(f"leads are measured in days; choose with --unit {'|'.join(UNITS)}")
        return replace(self, unit=self.unit or "days" if dated else None)

    def leads(self, medians: Iterable[tuple[str, float]]) -> dict[str, float]:
        """Each activity's lead in the unit, from its median wait for the goal."""
        leads = {activity: wait / UNITS[self.unit or "seconds"] for activity, wait in medians}
        if instant := sorted(activity for activity, lead in leads.items() if not lead):
            warn(f"the median lead of {listed(instant)} is 0, so committing there is not possible")
        return leads

    def cutoff_seconds(self, dated: bool) -> float:
        """A date without a time stands for the end of that day, and one without a zone for UTC."""
        if not dated:
            return number(self.cutoff, "cutoff (the log's times are plain numbers)", -1e150)
        text = str(self.cutoff).strip()
        try:
            moment = datetime.fromisoformat(text if len(text) > 10 else f"{text}T23:59:59.999999")
        except ValueError:
            raise BetimesError(f"cutoff: write {text!r} as a date like 2024-03-31") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def setting(
        self, activities: Iterable[str], leads: Mapping[str, float] | None
    ) -> tuple[Activities, Goal]:
        network = Activities.read(sorted({*activities, *self.goals}), leads, list(self.goals))
        nodes = tuple(network.index[goal] for goal in self.goals)
        return network, Goal(nodes, self.reward, self.cost)


def finished_cases(log: Log, task: Task) -> Log:
    """Without the cases that began after the cut-off, or have come to no goal and no end."""
    kept = np.ones(len(log.paths), bool)
    if task.cutoff is not None:
        starts = log.times_for("--cutoff")[log.paths.offsets[:-1]]
        kept &= ~(starts > task.cutoff_seconds(log.dated))
    if task.end:
        ends = np.isin(log.activities, task.goals + task.end)
        kept &= log.paths.first_step(ends[log.paths.nodes]) > 0
    report_unfinished(int(kept.sum()), len(kept))
    return log if kept.all() else log.take(np.flatnonzero(kept))


def report_unfinished(kept: int, cases: int) -> None:
    if not kept:
        raise BetimesError("no case is left after --cutoff and --end")
    if kept < cases:
        warn(f"left out {cases - kept:,} of {cases:,} cases as unfinished or after the cut-off")


def count_cases(log: Log, task: Task, leads: Mapping[str, float] | None = None) -> Counts:
    """`leads` are measured on the log, unless they are given."""
    if leads is None and task.needs_leads:
        leads = median_leads(log, task)
    rank = log.rank
    if rank is None:
        warn(f"validation takes the cases in file order, since {log.untimed}")
        rank = np.arange(len(log.paths))
    paths, variant = log.variants
    used = [log.activities[node] for node in np.flatnonzero(np.bincount(paths.nodes))]
    network, goal = task.setting([*used, *(leads or ())], leads)
    renamed = network.numbers(log.activities)
    period = rank.astype(np.int64) * PERIODS // len(rank)
    cases = np.bincount(variant * PERIODS + period, minlength=len(paths) * PERIODS)
    return Counts.of(network, goal, paths.renamed(renamed), cases.reshape(-1, PERIODS))


def median_leads(log: Log, task: Task) -> dict[str, float]:
    """For each activity the median time to the goal, over its events that came before one."""
    times, paths = log.times_for("a cost that depends on lead"), log.paths
    step = paths.first_step(np.isin(log.activities, task.goals)[paths.nodes])
    arrival = (paths.offsets[:-1] + step - 1)[owners(paths.offsets)]
    before = np.flatnonzero(arrival > np.arange(len(arrival)))
    waits = pl.DataFrame(
        {"node": paths.nodes[before], "wait": times[arrival[before]] - times[before]}
    )
    medians = waits.drop_nans().group_by("node").agg(pl.col("wait").median()).sort("node")
    return task.leads((log.activities[node], wait) for node, wait in medians.iter_rows())
