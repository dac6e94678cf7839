"""The manual's pictures, with the paper's Figures 4 to 8: python -m benchmarks.experiments
FOLDER.
"""

import copy
import sys
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import betimes
from benchmarks.tasks import COLUMNS
from benchmarks.worklists import INCIDENTS
from betimes.base.figures import BLUE, GREY, INK, ORANGE, RED, canvas, legend
from betimes.views.maps.figure import draw_tree

PLAN = betimes.solve(betimes.example("docks.toml"))
DOCKS = PLAN.problem.to_dict()
SIZE = (6.4, 3.9)


def changed(customs=0.0, shift=0.0):
    """The road from customs shortened, and some of its cases sent to the south dock."""
    problem = copy.deepcopy(DOCKS)
    problem["edges"][2][2] -= customs
    problem["routes"][0]["probability"] -= shift
    problem["routes"][1]["probability"] += shift
    return problem


def first_change(problem_at):
    return next(step for step in count() if not betimes.check(PLAN, problem_at(step)).still_optimal)


def best_and_runner_up():
    solution, drawing = PLAN._solution, Figure(figsize=(10, 3.6), layout="constrained")
    left, right = drawing.subplots(1, 2)
    PLAN.plot("tree", ax=left)
    draw_tree(solution, right, solution.flipped(solution.outcome.closest))
    left.set_title(f"The plan: {PLAN.value:.3f} per case")
    right.set_title(f"The runner-up: {PLAN.runner_up.value:.3f} per case")
    return drawing


def values_over(drift, steps, seed=0):
    """The first plan's value, the best other policy's, and Corollary VI.2's bound on all others."""
    # With such a tolerance, the loop never replaces the plan.
    run = betimes.simulate(PLAN, drift, steps=steps, seed=seed, tolerance=1e6)
    assert run.solves == 1
    series = run.table()
    drawing, axes = canvas("step", "value per case", SIZE)
    axes.plot(series["value"], color=BLUE, lw=2, label="the first plan")
    axes.plot(series["best_other"], "--", color=INK, label="best other policy")
    axes.plot(
        series["others_bound"], ":", color=GREY, lw=2, label="the paper's bound on the others"
    )
    return drawing, axes, run.history


def mark(axes, moments):
    colours = (ORANGE, BLUE) if len(moments) == 2 else (GREY, ORANGE, BLUE, RED)
    for (label, step), colour in zip(moments.items(), colours, strict=True):
        axes.axvline(
            step,
            color=colour,
            lw=1.4,
            ls=(0, (3, 3)) if colour == RED else "-",
            label=f"{label}: {step:.3g}",
        )
    legend(axes)


def random_changes():
    noise = dict.fromkeys(["edges", "routes", "reward"], "3%")
    # Under most seeds, the plan is not beaten so soon.
    drawing, axes, history = values_over({"noise": noise}, steps=150, seed=2)
    fails = next(moment.step for moment in history if not moment.certified)
    beaten = next(moment.step for moment in history if moment.regret)
    mark(axes, {"the certificate fails": fails, "the tight test fails": beaten})
    return drawing


def knowledge():
    """The same true change each step, of which the share κ is known and the rest only bounded."""
    drawing, axes = canvas("κ, the share of the change that is known", "sleep", SIZE)
    shares = np.linspace(0, 1, 21)

    def part(share, sign):
        edges, moved = [["customs", "north dock", sign * 0.04 * share]], 0.001 * share
        return {"edges": edges, "routes": [sign * moved, moved, 0, 0, 0, 0]}

    for method, colour in (("paper", GREY), ("tight", BLUE)):
        drifts = [{"trend": part(share, -1), "noise": part(1 - share, 1)} for share in shares]
        sleeps = [betimes.sleep(PLAN, drift, method=method).sleep for drift in drifts]
        axes.plot(
            shares, sleeps, "o-", color=colour, ms=4, label=f"{method}: {sleeps[0]} to {sleeps[-1]}"
        )
    truth = first_change(lambda step: changed(0.04 * step, 0.001 * step))
    axes.axhline(truth, color=RED, ls="--", lw=1, label=f"the plan changes: {truth}")
    axes.set_ylim(0, 1.1 * truth)
    legend(axes)
    return drawing


def worst_case():
    truth = first_change(lambda step: changed(0.05 * step))
    drawing, axes, _ = values_over(
        {"trend": {"edges": [["customs", "north dock", -0.05]]}}, truth + 12
    )
    drift = {"noise": {"edges": [["customs", "north dock", 0.05]]}}
    paper, tight = (betimes.sleep(PLAN, drift, method=method) for method in ("paper", "tight"))
    moments = {"Corollary VII.5": paper.worst_case, "the paper's sleep": paper.sleep}
    mark(axes, moments | {"tight sleep": tight.sleep, "the plan changes": truth})
    return drawing


def impact():
    """The tutorial's."""
    task = {"unless": ["Deliver", "Cancel"], "within": "promised", "reward": "amount"}
    task |= {"effect": 0.3, "cost": "table:0=14,4=3", "use": "all", "holdout": 0.25}
    plan = betimes.fit(betimes.example("orders.csv"), **task)
    log, actions = map(betimes.example, ("orders-later.csv.gz", "orders-upgraded.csv"))
    return betimes.impact(plan, log, actions=actions).plot()


def main(folder):
    for name, experiment in (
        ("figures-4-5", best_and_runner_up),
        ("figure-6", random_changes),
        ("figure-7", knowledge),
        ("figure-8", worst_case),
        ("impact", impact),
        ("cameras", betimes.sensors(betimes.example("city.toml"), add=3).plot),
        ("rush-hour", betimes.solve(betimes.example("rush.toml")).plot),
    ):
        experiment().savefig(
            path := Path(folder, f"{name}.png"), dpi=110, metadata={"Software": None}
        )
        print(f"Wrote {path}")
    if (incidents := Path("../shared/data/logs", INCIDENTS)).exists():
        task = {"goal": "Awaiting User Info", "reward": 50, "cost": "steps:base=9,increase=1.5"}
        plan = betimes.fit(incidents, **task, **COLUMNS[INCIDENTS])
        ageing = betimes.sleep(plan, log=incidents, tolerance=0.25)
        ageing.plot().savefig(Path(folder, "ageing.png"), dpi=110, metadata={"Software": None})
        print(ageing)


if __name__ == "__main__":
    main(*sys.argv[1:])
