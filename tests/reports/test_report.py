import json
import shutil

import made_up
import pytest

import betimes

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser(needs):
    needs(chromium := shutil.which("chromium"), "Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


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
