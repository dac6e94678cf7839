"""Parameters that change during a trip."""

import tracemalloc

import brute
import made_up
import polars as pl
import pytest
import timed
from hypothesis import given, settings, strategies

import betimes
from betimes import BetimesError

RUSH = {
    "goal": "g",
    "reward": 20,
    "cost": "inverse:scale=30",
    "edges": [["a", "b", 1], ["b", "g", 1], ["b", "x", 1]],
    "source": "a",
    "turns": [["a", "b", 1], ["b", "g", 0.5], ["b", "x", 0.5]],
    "schedule": {"departures": [[0, 1], [8, 1]], "edges": [["b", "g", [[1, 1], [9, 5]]]]},
}


def scheduled(problem, **keys):
    return problem | {"schedule": problem["schedule"] | keys}


def earned_by(plan, problem):
    """What the plan's own decisions earn, on the true times."""
    gains = timed.gains(problem)

    def step(history):
        return betimes.decide(plan, [{"node": n, "time": t} for n, t in history]).step

    return sum(gain for history, gain in gains.items() if step(history) == len(history))


def test_the_answer_key(key):
    for row in key("schedule"):
        assert betimes.solve(row["problem"]).value == pytest.approx(row["value"], abs=1e-9)


@given(made_up.seeds, strategies.booleans())
def test_routes_are_exact(seed, sensors):
    problem = timed.with_schedule(made_up.problem(seed, sensors=sensors), seed)
    plan, best = betimes.solve(problem), pytest.approx(timed.optimum(problem), abs=1e-8)
    assert plan.value == best
    assert plan.clock is None
    assert betimes.solve(plan.problem.to_dict(), reduced=True).value == best
    assert betimes.check(plan, problem).still_optimal
    if not sensors or problem["cost"]["kind"] != "steps":
        assert earned_by(plan, problem) == best


@given(made_up.seeds, strategies.sampled_from(["turns", "demand", "city"]), strategies.booleans())
def test_the_clock_is_within_its_stated_error_and_converges(seed, motion, sensors):
    plain = (
        timed.city(seed, sensors) if motion == "city" else made_up.problem(seed, motion, sensors)
    )
    problem = timed.with_schedule(plain, seed)
    best = timed.optimum(problem)
    for resolution in (5, 1, 0.2):
        plan = betimes.solve(scheduled(problem, resolution=resolution))
        if plan.clock.value_error is not None:
            assert abs(plan.value - best) <= plan.clock.value_error + 1e-8
    fine = betimes.solve(scheduled(problem, resolution=1e-7))
    assert fine.value == pytest.approx(best, abs=1e-5)
    assert sum(rule.share * rule.gain for rule in fine.rules) == pytest.approx(fine.value)
    if not sensors or problem["cost"]["kind"] != "steps":
        assert earned_by(fine, problem) == pytest.approx(best, abs=1e-5)


@settings(max_examples=25)
@given(made_up.seeds)
def test_turns_come_to_the_same_problem_listed_as_routes(seed):
    problem = scheduled(
        timed.with_schedule(made_up.problem(seed, "turns", nodes=9), seed), turns=[]
    )
    routes = [{"path": list(path), "probability": p} for path, p in brute.routes(problem)]
    listed = {k: v for k, v in problem.items() if k not in ("source", "turns", "ends")}
    exact = betimes.solve(listed | {"routes": routes}).value
    plans = [betimes.solve(scheduled(problem, resolution=h)) for h in (2, 0.2, 1e-6)]
    assert all(abs(plan.value - exact) <= plan.clock.value_error + 1e-8 for plan in plans)
    assert plans[-1].clock.value_error < 1e-3


def test_the_plan_says_when_and_takes_the_time(command, write, tmp_path):
    plan = betimes.solve(RUSH)
    assert [(rule.when, rule.cost) for rule in plan.rules] == [("at a, at time 8", 5)]
    path = write("rush.json", RUSH)
    assert command("decide", path, "a@8")[1].startswith("commit at step 1")
    assert command("decide", path, "a", "--as-of", "8")[1].startswith("commit at step 1")
    assert command("decide", path, "a@0", "b")[1].startswith("wait")
    assert "as at time 8, the nearest" in command("decide", path, "a@6")[1]
    assert "needs the time; give it after a node, as in a@8" in command("decide", path, "a")[2]
    events = [("early", "a", 0.0), ("early", "b", 1.0), ("held", "a", 0.0), ("held", "b", 9.0)]
    log = pl.DataFrame(events, ["case", "activity", "time"], orient="row")
    due = {"case": "held", "action": "commit", "step": 2, "time": 9, "chance": 0.5, "gain": 4}
    assert betimes.decide(plan, log=log).decisions[1] == due
    with betimes.follow(plan, state=tmp_path / "state.db") as live:
        assert live.feed(log.to_dicts()[:3]) == []
    with betimes.follow(plan, state=tmp_path / "state.db") as live:
        assert live.feed(log.to_dicts()[3:]) == [due]
    assert [row.case for row in betimes.worklist(plan, log=log, end="x").cases] == ["held"]
    assert "a at 8" in betimes.report(plan).html


def test_a_period_repeats_for_decisions_too():
    curve = [["b", "g", [[1, 1], [9, 5], [20, 1]]]]
    plan = betimes.solve(scheduled(RUSH, period=24, edges=curve))
    actions = [betimes.decide(plan, [f"a@{time}"]).action for time in (23, 32, 48)]
    assert actions == ["wait", "commit", "wait"]


def test_the_chance_is_not_weighted_by_the_reward():
    (rule,) = betimes.solve(scheduled(RUSH, reward=[[2, 0], [14, 40]])).rules
    assert (rule.chance, rule.gain) == (0.5, 15)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"edges": [["b", "g", [[0, 9], [2, 1]]]]}, "b → g: leaving later arrives earlier"),
        ({"period": 24}, "b → g: leaving later arrives earlier.*as the period ends"),
        ({"period": 5}, "must lie within the period"),
        ({"edges": [["a", "g", [[0, 1]]]]}, "no edge a → g"),
        ({"edges": [["a", "b", [[0, 1], [0, 2]]]]}, "the time 0 is given twice"),
        ({"edges": [["a", "b", []]]}, "no points"),
        (
            {"turns": [["a", "b", [[0, 1], [5, 0.5]]]]},
            "at time 5 the probabilities at 'a' sum to 0.5",
        ),
        ({"departures": [[0, 0]]}, "none has a share"),
        ({"resolution": 0}, "must be above 0"),
        ({"departure": []}, "departures"),
    ],
)
def test_what_is_refused(keys, cause):
    with pytest.raises(BetimesError, match=cause):
        betimes.solve(scheduled(RUSH, **keys))


def test_too_fine_a_clock_is_refused(monkeypatch):
    monkeypatch.setattr("betimes.files.limits.TIMED_STATES", 4)
    with pytest.raises(BetimesError, match=r"a resolution coarser than 0.1"):
        betimes.solve(RUSH)


def test_a_node_without_a_time_follows_from_the_time_given():
    rush = betimes.solve(betimes.example("rush.toml"))
    for start in (34, 74, 500):
        on_time = [f"depot@{start}", f"square@{start + 4}", f"park@{start + 8}"]
        assert betimes.decide(rush, [on_time[0], "square", "park"]) == betimes.decide(rush, on_time)
    assert betimes.decide(rush, ["depot", "square", "park@58"]).seen
    with pytest.raises(BetimesError, match="needs the time"):
        betimes.decide(rush, ["depot", "mill"])
    with pytest.raises(BetimesError, match="is not a number"):
        betimes.decide(rush, ["depot@2025-01-01T08:00"])


def test_large_times_hide_no_error():
    def error(start):
        close = scheduled(RUSH, departures=[[start, 1], [start + 0.25, 1]], resolution=4, edges=[])
        return betimes.solve(close).clock.time_error

    assert error(1.6e12) == error(0) == 0.125


def test_a_python_cost_is_not_saved_where_it_could_not_be_loaded(tmp_path):
    plan = betimes.solve(RUSH | {"cost": lambda lead: 30 / lead})
    assert plan.value == betimes.solve(RUSH).value
    with pytest.raises(BetimesError, match="give it as a table"):
        plan.save(tmp_path / "plan.json")


@pytest.mark.long
def test_too_fine_a_clock_is_refused_before_it_fills_the_memory(shared):
    path = shared / "cases" / "faults" / "fine-clock.json.gz"
    tracemalloc.start()
    with pytest.raises(betimes.BetimesError, match="a resolution coarser"):
        betimes.solve(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**30
