"""What every learner must do, whatever is inside it."""

from datetime import datetime
from functools import cache

import numpy as np
import polars as pl
import pytest
import tickets
from pytest import approx
from tickets import DAY, START

import betimes
from betimes.learned.evaluation.trial import label_for
from betimes.learned.learners.fit import learner_for
from betimes.learned.tasks.labels import label
from betimes.learned.tasks.realised import realised
from betimes.learned.tasks.task import Task
from betimes.logs.readers.read import read_log
from betimes.plans.logs import wanted_by

POOLED = {"goal": "Escalate", "reward": 1, "cost": tickets.STEPS}
TASKS = {
    "pooled": POOLED,
    "pooled with leads": POOLED | {"cost": "inverse:scale=0.5", "reward": 2, "effect": 0.5},
    "history tree": POOLED | {"min_support": 1},
    **tickets.TASKS,
}
FAR = "2030-01-01"
pytestmark = pytest.mark.parametrize("name", TASKS)


@cache
def plan_for(name):
    return (
        tickets.plan(name)
        if name in tickets.TASKS
        else betimes.fit(tickets.log(0, 900), **TASKS[name])
    )


def steps(plan, events, **options):
    rows = betimes.decide(plan, log=pl.DataFrame(events), **options).decisions
    return {row["case"]: (row["step"], row.get("time")) for row in rows if row["step"]}


def labelled(plan, frame):
    return label_for(plan._saved, read_log(frame, {}, wanted_by(plan))).known()


def test_no_decision_looks_ahead(name):
    plan, events, cut = plan_for(name), tickets.rows(1, 120), START + 6 * DAY
    cases = tickets.by_case(events)

    def when(case, step, time):
        return datetime.fromisoformat(time) if time else cases[case][step - 1]["time"]

    made = {c: at for c, at in steps(plan, events, as_of=FAR).items() if when(c, *at) <= cut}
    other = [e | {"team": "red", "activity": "Call"} if e["time"] > cut else e for e in events]
    assert steps(plan, other, as_of=cut) == steps(
        plan, [e for e in events if e["time"] <= cut], as_of=cut
    )
    assert made == steps(plan, other, as_of=cut) != {}


def test_event_by_event_equals_the_batch(name, tmp_path):
    plan, events = plan_for(name), sorted(tickets.rows(2, 80), key=lambda event: event["time"])
    with betimes.follow(plan, state=tmp_path / "state.db") as live:
        found = live.feed([*events, {"time": FAR}])
    batch = steps(plan, events, as_of=FAR)
    assert {each["case"]: (each["step"], each.get("time")) for each in found} == batch != {}
    log = read_log(pl.DataFrame(events), {}, wanted_by(plan))
    priced = dict(zip(log.cases, plan._policy.commitments(log).step, strict=True))
    assert {case: step for case, step in priced.items() if step} == {
        c: at[0] for c, at in batch.items()
    }


def test_saving_changes_nothing(name, tmp_path):
    plan, events = plan_for(name), tickets.rows(3, 200)
    plan.save(tmp_path / "plan.json")
    loaded = betimes.load(tmp_path / "plan.json")
    assert (loaded.to_dict(), str(loaded), loaded._training) == (
        plan.to_dict(),
        str(plan),
        plan._training,
    )
    assert steps(loaded, events) == steps(plan, events)


def test_the_value_is_what_is_realised_on_its_own_cases(name):
    plan = plan_for(name)
    cases = labelled(plan, tickets.log(0, 900))
    assert len(cases) == plan._training.cases
    assert realised(plan._policy, cases).gain.mean() == approx(plan.value)


def test_the_quick_fit_of_a_refit_is_the_whole_fits_policy(name):
    frame, task = tickets.log(0, 900), Task.checked(**TASKS[name])
    learner = learner_for(label(read_log(frame, {}, task.wanted), task).known())
    policy = learner.policy_from(np.arange(len(learner.cases)))
    assert realised(policy, learner.cases).gain.mean() == approx(plan_for(name).value)
