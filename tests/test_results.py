"""Every kind of result plots, tabulates and shows in a notebook, and its plot does not mislead."""

import json

import brute
import made_up
import pytest
import tickets
from hypothesis import given, settings, strategies
from matplotlib.figure import Figure
from pytest import approx

import betimes
from betimes import BetimesError, example
from betimes.views.variant_labels import variant_labels

ORDERS = example("orders.csv")
TASK = {"goal": "Return", "reward": 30, "cost": "steps:base=6,increase=1"}


def labels(result):
    return [label.get_text() for label in result.plot().axes[0].get_yticklabels()]


@pytest.mark.long
def test_every_result_has_a_plot_a_table_and_a_notebook_form(docks):
    docks = json.loads(json.dumps(docks).replace("south dock", "$\\\\x$<b>"))
    plan, drift = betimes.solve(docks), {"noise": {"reward": 1}}
    # Each with the height of its table, and a column with its first value.
    for result, height, column, first in (
        (plan, 2, "node", "customs"),
        (betimes.decide(plan, ["gate"]), 1, "action", "wait"),
        (betimes.decide(plan, ["<b>"]), 1, "action", "wait"),
        (betimes.decide(plan, log=made_up.log([["gate"], ["gate"]])), 2, "case", "c0"),
        (betimes.evaluate(plan, []), 1, "regret", plan.value),
        (betimes.check(plan, plan), 1, "value", plan.value),
        (betimes.sleep(plan, drift), 1, "method", "tight"),
        (betimes.refresh(plan, plan, drift), 1, "replaced", False),
        (betimes.simulate(plan, drift, steps=9), 9, "best_other", plan.runner_up.value),
        (betimes.solve_goals(plan), 2, "value", plan.value),
        (betimes.sensors(example("town.toml")), 8, "installed", True),
        (betimes.sensors(example("city.toml"), add=1), 8, "installed", False),
        (betimes.design(plan, ["gate"], vary="reward"), 1, "new", 60),
        (betimes.solve_arrays([0], [1], [1], cost=[1, 1], goal=1, reward=2), 2, "commit", True),
        (betimes.inspect(ORDERS), 10, "cases", 762),
        (betimes.backtest(ORDERS, **TASK), 7, "policy", "plan"),
        (betimes.report(plan), 1, "path", None),
    ):
        assert type(result) is getattr(betimes, type(result).__name__)
        table, frame = result.table(), result.to_pandas()
        assert (table.height, table[column][0]) == (height, approx(first)), table
        assert (len(frame), list(frame)) == (height, table.columns)
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
        spare, axes = (drawing := Figure()).subplots(2)
        assert result.plot(ax=axes) is drawing and axes.has_data() and not spare.has_data()
        assert "<b>" not in result._repr_html_()
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("docks", ["reward", "map", "tree"]),
        ("city", ["reward", "map"]),
        ("rush", ["times", "reward", "map"]),
        ("scored", ["leans", "boundary", "calibration"]),
    ],
)
def test_a_plan_draws_its_kinds_and_names_them_when_refusing_another(name, kinds):
    plan = (
        tickets.plan("attributes") if name == "scored" else betimes.solve(example(f"{name}.toml"))
    )
    *each, default = Figure().subplots(len(kinds) + 1)
    for kind, axes in zip(kinds, each, strict=True):
        assert plan.plot(kind, ax=axes) is axes.figure and (axes.has_data() or axes.texts)
    assert plan.plot(ax=default) and default.get_xlabel() == each[0].get_xlabel() != ""
    with pytest.raises(BetimesError, match=f"no plot 'pie'; it has {str(kinds)[1:-1]}$"):
        plan.plot("pie")


def test_several_axes_are_refused(docks):
    with pytest.raises(BetimesError, match="ax: expected one"):
        betimes.solve(docks).plot(ax=Figure().subplots(2))


@pytest.mark.parametrize(("method", "name"), [("tight", "tight"), ("paper", "paper's")])
def test_the_sleep_that_was_asked_for_is_shaded(docks, method, name):
    found = betimes.sleep(docks, example("drift.toml"), method=method)
    (shade,) = found.plot().axes[0].patches
    assert shade.get_width() == found.sleep
    assert shade.get_label() == f"the {name} sleep: {found.sleep}"


@pytest.mark.long
def test_a_check_on_a_log_compares_only_on_new_cases():
    own, new = (made_up.log(made_up.noisy_paths(seed, 300), seed + 1) for seed in (0, 1))
    plan = betimes.fit(own, goal="G", reward=1, cost=0.45)
    (only,) = labels(betimes.check(plan, log=own))
    assert "flattered" in only
    in_use, refit, forecast = labels(betimes.check(plan, log=new))
    assert "in use" in in_use and "test cases" in refit and "forecast" in forecast


def test_long_variants_that_differ_in_the_middle_are_plotted_apart():
    filler = ["a long activity"] * 20
    paths = [[*filler, middle, *filler] for middle in "xyz"]
    assert len(set(labels(betimes.inspect(made_up.log(paths))))) == 3


@given(strategies.sets(strategies.text("ab", min_size=1, max_size=9), max_size=10))
def test_no_two_variants_share_a_label(words):
    paths = [[letter * 40 for letter in word] for word in words]
    assert len(set(variant_labels(paths))) == len(paths)


@settings(max_examples=40)
@given(made_up.seeds, strategies.sampled_from(["routes", "turns"]), strategies.booleans())
def test_the_states_add_up_to_the_optimum(seed, motion, sensors):
    problem = made_up.problem(seed, motion, sensors)
    rows = betimes.solve(problem).state_table().drop_nulls("cost").filter("commit").to_dicts()
    gains = (row["reach"] * (problem["reward"] * row["chance"] - row["cost"]) for row in rows)
    assert sum(gains) == approx(brute.optimum(problem), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "told_apart_by"),
    [("docks", ["step"]), ("town", []), ("city", ["source"]), ("rush", ["time"])],
)
def test_a_state_commits_where_waiting_loses_more(name, told_apart_by):
    states = betimes.solve(example(f"{name}.toml")).state_table()
    assert states.columns[2:-5] == told_apart_by
    assert not states.select("when", *told_apart_by).is_duplicated().any()
    reached = states.filter(states["reach"] > 0)
    assert reached["commit"].equals((reached["cost"] <= reached["wait"]).fill_null(False))


def test_a_scored_plan_says_what_it_has_in_place_of_states():
    with pytest.raises(BetimesError, match=r"no states .* decide\(plan, log="):
        tickets.plan("attributes").state_table()
