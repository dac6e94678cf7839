import json
import re
from datetime import datetime, timedelta

import made_up
import numpy as np
import polars as pl
import pytest

import betimes
from betimes.logs.readers.read import read_log
from betimes.plans.logs import wanted_by
from betimes.views.scored_plots import boundary

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def visit(browser, tmp_path):
    """Open a plan's report. Afterwards nothing must have complained or been fetched."""
    page, trouble, path = (
        browser.new_page(viewport={"width": 390, "height": 844}),
        [],
        tmp_path / "r.html",
    )
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request", lambda r: r.url.startswith(("data:", path.as_uri())) or trouble.append(r.url)
    )

    def visit(plan, **options):
        betimes.report(plan, path, **options)
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        return page

    yield visit
    page.close()
    assert trouble == []


def test_the_first_screen_and_a_walk(visit, docks):
    page = visit(docks, drift=betimes.example("drift.toml"))
    for part, text in (("where", "gate → customs"), ("worth", "5.914"), ("trust", "51 steps")):
        box = page.locator(f"#{part}").bounding_box()
        assert text in page.inner_text(f"#{part}") and box["y"] + box["height"] < 844
    for node, verdict in (("gate", "Wait"), ("yard", "Wait"), ("cold store", "Commit at step 3")):
        page.locator("#choices button", has_text=node).click()
        assert page.inner_text("#verdict").startswith(verdict)
    page.click("#back")
    assert page.locator("#history li").all_inner_texts() == ["gate", "yard"]
    assert page.locator("#map .commit rect").count() == 2


def test_a_manager_gets_the_action_the_year_the_workload_and_the_dates(visit):
    task = {"goal": "Return", "reward": 30, "cost": "steps:base=6,increase=1"}
    plan = betimes.fit(betimes.example("orders.csv"), **task, action="call", currency="€")
    page, share = visit(plan, cases_per_day=100), sum(rule.share for rule in plan.rules)
    assert page.inner_text("h1") == "When to call"
    yearly = float(f"{plan.forecast.value * 36_500:.2g}")
    assert page.inner_text("#worth .big") == f"€{yearly:,.0f} a year"
    assert page.inner_text("#workload .big") == f"{100 * share:.0f} cases a day"
    assert "1,500 cases" in page.inner_text("header") and "2025" in page.inner_text("#trust")
    assert "When to commit" not in visit(plan.problem).inner_text("h1")


def test_the_daily_rate_is_not_thinned_by_a_long_tail():
    starts = [datetime(2024, 1, 1) + timedelta(hours=i) for i in range(2400)]
    starts += [datetime(2024, 5, 1) + timedelta(days=7 * i) for i in range(30)]
    rows = [(i, name, at) for i, at in enumerate(starts) for name in ("S", "GE"[i % 2])]
    log = pl.DataFrame(rows, ["case", "activity", "time"], orient="row")
    html = betimes.report(betimes.fit(log, goal="G", reward=9, cost=1)).html
    assert "100% of about 24 new cases a day" in html


def test_a_plan_that_never_acts_is_worth_nothing_and_a_forecast_lasts_a_year_at_most():
    starts = [datetime(2010, 1, 1) + timedelta(days=10 * i) for i in range(365)]
    rows = [(i, name, at) for i, at in enumerate(starts) for name in ("S", "GE"[i % 2])]
    log = pl.DataFrame(rows, ["case", "activity", "time"], orient="row")
    plan = betimes.fit(log, goal="G", reward=3000, cost=2000)
    html = betimes.report(plan).html
    assert "neither spends nor earns" in html and "Likely from" not in html
    assert "19\u00a0Dec\u00a02020" in html
    assert re.search(r"would pay at a reward above [34]\d\d0\.", str(plan))


def test_the_warnings_of_a_fit_stay_and_rare_rules_go(visit, tmp_path):
    paths = [["S", "A", "G"], ["S", "B", "E"]] * 200 + [["S", "A"]] * 100 + [["S", "C", "G"]]
    task = {"goal": "G", "reward": 10, "cost": "steps:base=6,increase=0", "min_support": 1}
    with pytest.warns(betimes.BetimesWarning, match="look unfinished"):
        betimes.fit(made_up.log(paths), **task).save(tmp_path / "plan.json")
    page = visit(tmp_path / "plan.json")
    assert "The latest cases look unfinished" in page.inner_text("#cautions")
    assert page.locator("#rules tbody td:first-child").all_inner_texts() == ["after S → A"]
    assert "Not listed: 1 rule" in page.inner_text("#rules")


def test_a_wide_process_fits_a_phone_in_type_that_can_be_read(visit):
    paths = [["S", f"Branch number {i}", "G" if i % 3 else "E"] for i in range(14)] * 12
    page = visit(betimes.fit(made_up.log(paths), goal="G", reward=9, cost=7))
    boxes = [each.bounding_box() for each in page.locator("#map g > rect").all()]
    assert len(boxes) == 17
    assert all(0 <= box["x"] <= 390 - box["width"] and box["width"] > 70 for box in boxes)


def test_sensors_are_marked_and_the_bars_say_what_they_make_possible(visit):
    town = betimes.solve(betimes.example("town.toml")).problem.to_dict()
    page = visit(town | {"sensors": {"mill": 1}})
    assert page.locator("#map svg .sensor").count() == 1
    labels = page.locator("#against .bars > span:not(.track)").all_inner_texts()
    ours = "This plan: act at the first sighting"
    assert labels == [ours, "Never act", "With a sensor everywhere"]


@pytest.mark.long
def test_a_scored_plan_has_its_own_pictures_and_prints(visit):
    task = {"goal": "Return", "reward": 30, "cost": "table:0=14,20=5", "within": "20d"}
    plan = betimes.fit(betimes.example("orders.csv"), **task, use="all")
    page = visit(plan)
    assert all(page.locator(f"#{part} img").count() for part in ("boundary", "calibration"))
    assert plan.leans_on[0].column in page.inner_text("#leans")
    assert page.pdf(format="A4").count(b"/Type /Page\n") <= 2
    rows = plan._saved.description.calibration
    assert len(rows) > 1
    assert all(abs(row.chance - row.rate) < 1.5 / row.cases**0.5 for row in rows)

    # The line that is drawn parts the moments at which the plan commits from the others.
    line = boundary(plan._saved, None).axes[0].lines[0]
    log = read_log(betimes.example("orders.csv"), {}, wanted_by(plan))
    found = plan._policy.assessments(log, -np.inf, np.inf)
    days = (found.deadline - found.time) / 86_400
    last = np.array(log.activities)[log.paths.nodes[log.paths.offsets[found.case] + found.step - 1]]
    is_meant = (line.get_label() == "act above this") | (line.get_label() == "act at " + last)
    for left, least in list(zip(*line.get_data(), strict=True))[1:]:
        at = is_meant & (abs(days - left) < 1e-7)
        assert (found.commits[at] == (found.chance[at] >= least - 1e-6)).all()
    assert found.commits[is_meant].any() and not found.commits[is_meant].all()


@pytest.mark.parametrize(
    "kind", ["turns", "sightings", "town", "pooled", "tree", "never", "pooled problem"]
)
def test_the_walk_agrees_with_decide(visit, docks, kind):
    task = {"goal": "Return", "reward": 30, "cost": "steps:base=6,increase=1"}
    orders = betimes.example("orders.csv")
    plan = betimes.solve(
        {
            "turns": lambda: made_up.problem(3, "turns", costs=made_up.COSTS[4:]),
            "sightings": lambda: {**docks, "sensors": {"yard": 0.5, "cold store": 0.8}},
            "town": lambda: betimes.example("town.toml"),
            "pooled": lambda: betimes.fit(orders, **task),
            "tree": lambda: betimes.fit(orders, **task, min_support=1),
            "never": lambda: {**docks, "reward": 0},
            "pooled problem": lambda: betimes.fit(orders, **task).problem,
        }[kind]()
    )
    page, buttons = visit(plan, drift={"noise": {"reward": 0.1}}), "#choices button"
    assert page.locator(buttons).count()
    while page.locator(buttons).count():
        page.locator(buttons).first.click()
        decision = betimes.decide(plan, page.locator("#history li").all_inner_texts())
        assert page.inner_text("#verdict").lower() == str(decision).lower()
    assert page.locator("#held-out").count() == (kind in ("pooled", "tree"))


@pytest.mark.parametrize("mapped", [False, True])
def test_a_hostile_name_shows_as_text(visit, docks, mapped):
    docks["coordinates"] = {
        edge[side]: [i, side] for i, edge in enumerate(docks["edges"]) for side in (0, 1) if mapped
    }
    renamed = json.dumps(docks).replace("gate", HOSTILE).replace("north dock", "$x^{{7*7}}$ <b>")
    page = visit(json.loads(renamed), drift={"noise": {"edges": "1%"}})
    page.locator("#choices button").first.click()
    assert page.inner_text("#history li") == HOSTILE
    assert HOSTILE in page.inner_text("#rules") and "{{7*7}}$ <b>" in page.inner_text("h1")
    assert page.locator("img:not(.chart)").count() == 0
