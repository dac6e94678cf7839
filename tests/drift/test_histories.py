from datetime import datetime, timedelta
from random import Random

import brute
import made_up
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from made_up import seeds
from marks import long
from pytest import approx

import betimes
from benchmarks import histories
from betimes import BetimesError, BetimesWarning
from betimes.plans.sources import solution_of
from betimes.stated.drift.history.imputation import likely_path
from betimes.stated.drift.history.regrets import regrets
from betimes.stated.drift.history.series import Points

FIRST = datetime(2024, 1, 1)
# Committing at the fork costs 10, so it pays while reward · P(left) is above that.
FORK = {"goal": "left", "reward": 25, "cost": "inverse:scale=10"}
FORK["edges"] = [["fork", "left", 1], ["fork", "right", 1]]
ROUTES = FORK | {
    "routes": [{"path": ["fork", end], "probability": 0.5} for end in ("left", "right")]
}
TURNS = FORK | {"source": "fork", "turns": [["fork", end, 0.5] for end in ("left", "right")]}


def rewards(values, step=timedelta(days=1)):
    return pl.DataFrame({"time": [FIRST + i * step for i in range(len(values))], "reward": values})


def walk(seed, steps=730, size=0.02):
    return np.exp(np.cumsum(np.random.default_rng(seed).normal(0, size, steps)))


@settings(max_examples=60)
@given(seeds)
def test_many_regrets_at_once_are_the_brute_forces(seed):
    random = Random(seed)
    problem = made_up.problem(
        seed, random.choice(["routes", "turns"]), sensors=random.random() < 0.3
    )
    solution = solution_of(problem)
    weights, chances, reward = made_up.numbers(problem)
    weights = [x * random.uniform(0.5, 2) for x in weights]
    chances = [x * random.uniform(0.5, 1) for x in chances]
    for members, may_end in made_up.groups(problem):
        total = 1 if may_end else sum(chances[i] for i in members)
        for i in members:
            chances[i] /= total
    other = made_up.with_numbers(problem, weights, chances, [reward[0] * random.uniform(0.5, 2)])
    point = solution_of(other).model.point
    if not getattr(solution.model.layout, "frozen", ""):
        points = Points(point.weights[None], point.probabilities[None], np.array([point.reward]))
        plan = betimes.solve(problem)
        value = brute.value(other, lambda history: betimes.decide(plan, history).action == "commit")
        found = regrets(solution.model, solution.outcome.commit, points)[0]
        assert found == approx(brute.optimum(other) - value, abs=1e-9)


@given(seeds)
@settings(max_examples=15)
def test_the_risk_is_that_of_replaying_each_start_by_hand(seed):
    values = walk(seed, 200, 0.05)
    found = betimes.sleep(ROUTES, history=rewards(values), season="none")
    alive, lasting = list(range(199)), 1
    for age, risk in enumerate(found.risk, 1):
        alive = [start for start in alive if start + age < 200]
        holds = [start for start in alive if 25 * values[start + age] / values[start] * 0.5 >= 10]
        alive, lasting = holds, lasting * len(holds) / len(alive)
        assert risk == approx(1 - lasting)
    assert max([0, *found.risk[: found.sleep - 1]]) <= 0.1 and found.sleep <= 40
    assert found.until == f"{FIRST + timedelta(days=199 + found.sleep):%Y-%m-%dT%H:%M:%S}Z"


@pytest.mark.long
@pytest.mark.parametrize("process", ["random walk", *long("heavy tails")])
def test_it_is_seldom_late_and_nearly_as_long_as_is_safe(process):
    late, share = histories.made_up(process, 15)
    assert late <= 0.13 and share >= 0.8


def test_a_trend_gives_the_step_at_which_it_bites_and_the_proof_its_own_bounds(tmp_path):
    history = rewards(25 * 0.99 ** np.arange(-299, 1))
    for name in ("drift.toml", "drift.json"):
        found = betimes.sleep(ROUTES, history=history, save_drift=tmp_path / name)
        assert (found.sleep, found.capped) == (23, False)  # 25 · 0.99²³ is the first below 20.
        assert found.proven_sleep == betimes.sleep(ROUTES, tmp_path / name).sleep
    # Steps of −0.1 ± 0.05 can take 25 below 20 at the 34th.
    steady = rewards(25.0 + 0.1 * np.arange(300, -1, -1) + 0.05 * (np.arange(301) % 2))
    assert betimes.sleep(ROUTES, history=steady).proven_sleep == 34
    assert "not a proof" in str(found) and "Proven: " in str(found)
    assert betimes.sleep(ROUTES, history=history, tolerance=1).sleep == 33


@pytest.mark.parametrize("name", ["probability", "count"])
@pytest.mark.parametrize("both", [False, True])
def test_routes_and_turns_are_read_alike(name, both, tmp_path):
    odds = walk(3, size=0.05)
    share = odds / (1 + odds)
    rows = pl.DataFrame(
        {
            "time": np.tile(np.arange(730), 2),
            name: np.r_[share, 1 - share] * (1e9 if name == "count" else 1),
        }
    )
    rows = rows.with_columns(
        route=np.repeat([1, 2], 730),
        to=np.repeat(["left", "right"], 730),
        **{"from": pl.lit("fork")},
    )
    rows = rows if both or name == "count" else rows.head(730)
    found = [
        betimes.sleep(problem, history=rows.drop(unused), save_drift=tmp_path / "d.toml")
        for problem, unused in ((ROUTES, ["from", "to"]), (TURNS, ["route"]))
    ]
    # The plan fails once the odds of the left have fallen from 1 to 2/3.
    first = [np.argmax(np.append(odds[start:] / odds[start] < 2 / 3, True)) for start in range(650)]
    assert found[0].sleep == found[1].sleep == approx(np.quantile(first, 0.1), abs=4)
    assert (
        found[0].proven_sleep
        == found[1].proven_sleep
        == betimes.sleep(TURNS, tmp_path / "d.toml").sleep
    )


def test_shares_that_change_only_by_chance_do_not_cut_the_sleep_short():
    left = np.random.default_rng(0).binomial(30, 0.5, 400)
    rows = pl.DataFrame({"time": np.tile(np.arange(400), 2), "route": np.repeat([1, 2], 400)})
    assert betimes.sleep(ROUTES, history=rows.with_columns(count=np.r_[left, 30 - left])).capped
    as_shares = rows.with_columns(probability=np.r_[left, 30 - left] / 30)
    assert betimes.sleep(ROUTES, history=as_shares).sleep == 1


def test_a_filled_path_moves_as_much_as_the_truth():
    random = np.random.default_rng(0)
    truth = np.cumsum(random.normal(0, 0.1, (600, 20)), axis=0)
    seen = np.where(
        random.random(truth.shape) < 0.3, np.nan, truth + random.normal(0, 0.3, truth.shape)
    )
    path = likely_path(seen, np.full(truth.shape, 0.09))
    assert np.diff(path, axis=0).std() == approx(0.1, rel=0.12)
    assert (path - truth).std() < 0.25


def test_the_time_of_day_counts_and_a_week_must_show_itself():
    hours = np.arange(24 * 30)
    rush = 25 * np.where(hours % 24 == 8, 0.5, 1) * walk(0, len(hours), 0.001)
    for last, sleep in ((10, 22), (5, 3)):
        history = rewards(rush[: 24 * 29 + last + 1], timedelta(hours=1))
        found = betimes.sleep(ROUTES, history=history)
        assert (found.season, found.sleep) == ("1 day", approx(sleep, abs=1))
    assert betimes.sleep(ROUTES, history=history, season="none").season is None
    weekly = walk(0, 700, 0.003) * np.where(np.arange(700) % 7 == 5, 0.5, 1)
    found = betimes.sleep(ROUTES, history=rewards(weekly))
    assert (found.season, found.sleep) == ("7 days", 6)
    assert betimes.sleep(ROUTES, history=rewards(walk(1))).season is None


def test_gaps_months_and_a_short_history_each_get_an_answer():
    whole = rewards(walk(2))
    with pytest.warns(BetimesWarning, match="gaps, 208 values"):
        weekdays = betimes.sleep(ROUTES, history=whole.filter(pl.col("time").dt.weekday() < 6))
    assert weekdays.sleep == approx(betimes.sleep(ROUTES, history=whole).sleep, rel=0.25)
    months = pl.DataFrame(
        {
            "time": [datetime(2000 + i // 12, i % 12 + 1, 1) for i in range(200)],
            "reward": walk(2, 200),
        }
    )
    assert betimes.sleep(ROUTES, history=months).starts == 199
    for steps in (1, 8):
        short = betimes.sleep(ROUTES, history=whole.head(steps))
        assert (short.sleep, short.capped, "too short to tell" in str(short)) == (1, True, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,reward\n0,1\n10,1\n20,1\n30,1\n35,1\n45,1\n55,1\n62,1", "steps are uneven"),
        (
            "time,from,to,weight\n1,fork,lift,2",
            "row 2: the problem has no edge fork → lift; did you mean 'left'",
        ),
        ("time,from,to,weight\n1,left,fork,2", "row 2: the problem has no edge left → fork"),
        ("time,route,count\n1,3,2", "row 2: .* route, from 1 to 2"),
        ("time,route,probability\n1,1,40", "row 2: the probability '40'"),
        ("time,reward\n1,2\n2,lots", "row 3: the reward 'lots'"),
        ("time,reward\n1,2\n1,3", "row 2: a later row gives another reward"),
        ("time,reward\n1,2\n,3", "row 3: it has no time"),
        ("time,speed\n1,2", "needs the column time, and one of"),
        ("time,reward\n", "no measurements"),
    ],
)
def test_a_bad_history_gets_one_message(write, text, cause):
    with pytest.raises(BetimesError, match=f"past.csv: .*{cause}"):
        betimes.sleep(ROUTES, history=write("past.csv", text))


def test_the_loop_runs_on_a_history(tmp_path):
    history = rewards(25 * 0.99 ** np.arange(-299, 1))
    betimes.solve(ROUTES).save(path := tmp_path / "plan.json")
    woken = betimes.refresh(path, ROUTES | {"reward": 21}, history=history)
    assert (woken.replaced, woken.sleep, woken.confidence) == (False, 5, 0.9)
    run = betimes.simulate(ROUTES, history=history, steps=60)
    assert (run.acquisitions, run.solves, run.max_regret) == (2, 2, 0)
    assert "estimate" in str(run) and "guarantee" not in str(run)
    assert "With 90% confidence" in betimes.report(ROUTES, history=history).html

    monitor = betimes.Monitor(lambda: ROUTES | {"reward": 25 * 0.99**monitor.time}, history=history)
    plans = [monitor.step() for _ in range(30)]
    assert [bool(plan.commit_at) for plan in plans] == [True] * 23 + [False] * 7
    assert monitor.history.row(-1) == ("2024-11-18T00:00:00Z", approx(25 * 0.99**23))
    assert betimes.sleep(ROUTES, history=monitor.history).starts == 300


def test_where_a_near_tie_ends_the_sleep_the_short_answer_leads_with_a_tolerance():
    edges = [["s", "a", 1], ["s", "b", 1], ["a", "left", 1], ["b", "left", 1], ["b", "x", 1]]
    shares = {("s", "a", "left"): 0.999, ("s", "b", "left"): 0.0005, ("s", "b", "x"): 0.0005}
    problem = FORK | {"edges": edges, "reward": 20.001, "sensors": {"a": 1, "b": 1}}
    problem["routes"] = [{"path": list(path), "probability": x} for path, x in shares.items()]
    found = betimes.sleep(problem, {"noise": {"reward": 0.01}})
    assert found.sleep == 1
    assert str(found).startswith(
        f"The plan stays within 0.1 of optimal for {found.offers[0].sleep:,} steps"
    )


def test_starts_that_are_replayed_in_parts_give_the_same_sleep(monkeypatch):
    random = np.random.default_rng(0)
    problem = histories.network(random)
    weights = np.exp(random.normal(0, 0.3, (200, len(problem["edges"]))).cumsum(axis=0))
    history = histories.history_of(problem, np.arange(200), weights)
    whole = betimes.sleep(problem, history=history, tolerance=0.01)
    monkeypatch.setattr("betimes.stated.drift.history.estimator.CELLS_AT_A_TIME", 1000)
    assert whole.risk[-1] > 0
    assert betimes.sleep(problem, history=history, tolerance=0.01).risk == whole.risk
