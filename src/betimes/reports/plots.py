"""One Matplotlib figure for each kind of result."""

import io
import math
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from betimes.drift.simulation import Simulation
from betimes.drift.sleeping import Sleep, regret_curve
from betimes.plans.plan import Plan, solution_of
from betimes.plans.records import Training
from betimes.plans.solution import last_chances
from betimes.results import Result, figure

BLUE, ORANGE, GREY, INK, RED = "#1f5fa8", "#d9730d", "#8b95a1", "#1c2733", "#b3261e"
MOST_BARS = 12


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook without pyplot, whose global state a library should leave alone."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def canvas(x: str, y: str, size: tuple[float, float] = (4.8, 3.3)) -> tuple[Figure, Axes]:
    drawing = _Figure(figsize=size, layout="constrained")
    axes = drawing.add_subplot()
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY)
    return drawing, axes


def legend(axes: Axes) -> None:
    axes.legend(frameon=False, fontsize=9, loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=2)


def as_svg(drawing: Figure) -> str:
    buffer = io.StringIO()
    with rc_context({"svg.hashsalt": "betimes"}):
        drawing.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return buffer.getvalue()


@singledispatch
def plot(result: Result) -> Figure:
    """Bars, for the results that have no figure of their own. Some live beside Polars or Spark,
    so they are told apart by their fields.
    """
    fields: Any = result
    if hasattr(result, "baselines"):
        return _bars(
            [(row["policy"], row["value"]) for row in result._rows()], "value per test case"
        )
    if hasattr(result, "most_common"):
        paths = [(" → ".join(each.path), each.cases) for each in fields.most_common]
        return _bars(paths, "cases")
    if hasattr(result, "goals"):
        values = sorted(((row.goal, row.value) for row in fields.goals), key=lambda row: -row[1])
        return _bars(values, "value per case")
    if hasattr(result, "candidates"):
        rows = [(row.node, row.worth) for row in fields.sensors[: MOST_BARS // 2]]
        return _bars(
            rows + [(f"{row.node} (new)", row.worth) for row in fields.candidates], "worth"
        )
    if hasattr(result, "optimal_value"):
        return _bars(
            [("in use", fields.value), ("optimal", fields.optimal_value)], "value per case"
        )
    if hasattr(result, "wait_value"):
        options = [("commit", fields.commit_value), ("wait", fields.wait_value)]
        return _bars([option for option in options if option[1] is not None], "value")
    if hasattr(result, "commits"):
        return _bars(
            [("commit", fields.commits), ("do not", fields.cases - fields.commits)], "cases"
        )
    if hasattr(result, "replaced"):
        return plot(fields.plan)
    return _bars(
        [("plan", fields.value), ("runner-up", fields.value - (fields.margin or 0))], "value"
    )


@plot.register
def _value_against_reward(plan: Plan) -> Figure:
    solution, rewards = solution_of(plan), plan.break_even
    chain, reward = solution.model.chain, solution.model.reward
    top = 2 * max(reward, rewards.pays_above if math.isfinite(rewards.pays_above) else 0) or 1.0
    corners = [x for x in (rewards.pays_above, rewards.low, rewards.high, reward) if x < top]
    grid = np.sort(np.r_[np.linspace(0, top, 21), corners])
    best = [chain.solve(x).value for x in grid]
    drawing, axes = canvas("reward", "value per case")
    axes.axvspan(
        rewards.low,
        min(rewards.high, top),
        color=ORANGE,
        alpha=0.12,
        lw=0,
        label="this plan is optimal",
    )
    axes.plot(grid, best, color=BLUE, lw=2.2, label="best plan for the reward")
    simple = [("at once", chain.open, "--"), ("last moment", last_chances(chain), ":")]
    # A pooled plan's last moment is taken from its log, and is not the model's.
    for label, commit, style in simple[: 1 if solution.replay else 2]:
        ends = [chain.follow(commit, x).value for x in (0.0, top)]
        axes.plot([0, top], ends, style, color=GREY, label=label)
    axes.plot(reward, solution.outcome.value, "o", color=ORANGE, ms=7, zorder=5)
    axes.annotate(
        "now",
        (reward, solution.outcome.value),
        xytext=(-6, 7),
        textcoords="offset points",
        ha="right",
    )
    height = max(best[-1], 0.01 * top)
    axes.set(xlim=(0, top), ylim=(-0.15 * height, 1.08 * height))
    axes.axhline(0, color=GREY, lw=0.6)
    legend(axes)
    return drawing


@plot.register
def _regret_against_time(result: Sleep) -> Figure:
    curve = regret_curve(result)
    drawing, axes = canvas("steps since the measurement", "regret per case")
    axes.axvspan(0, curve.tight, color=BLUE, alpha=0.1, lw=0, label=f"our sleep: {curve.tight:,}")
    axes.plot(curve.steps, curve.bounds, color=BLUE, lw=2.2, label="proven bound", clip_on=False)
    if curve.paper is not None:
        axes.axvline(curve.paper, color=GREY, ls="--", label=f"the paper's sleep: {curve.paper:,}")
    if result.breaks_at is not None and result.witness_regret is not None:
        label = f"witness: {result.breaks_at:,}"
        axes.plot(
            result.breaks_at,
            result.witness_regret,
            "X",
            color=RED,
            ms=9,
            label=label,
            clip_on=False,
        )
    if result.tolerance:
        axes.axhline(result.tolerance, color=ORANGE, ls=":", label="tolerance")
    axes.set_xlim(0, max(curve.steps[-1], 1))
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-3 * result._solution.model.reward))
    legend(axes)
    return drawing


@plot.register
def _run(result: Simulation) -> Figure:
    drawing, axes = canvas("step", "value per case")
    history = result.history
    axes.plot([m.value + m.regret for m in history], "--", color=GREY, label="optimal")
    axes.plot([m.value for m in history], color=BLUE, label="plan in use")
    for label, colour, moments in (
        ("measured, kept", INK, [m for m in history if m.measured and not m.solved]),
        ("measured, solved", ORANGE, [m for m in history if m.solved]),
    ):
        axes.plot(
            [m.step for m in moments],
            [m.value for m in moments],
            "o",
            color=colour,
            ms=4,
            label=label,
        )
    legend(axes)
    return drawing


def held_out_periods(training: Training) -> Figure:
    drawing, axes = canvas("fifth of the log that was held out", "value per case")
    axes.bar(["earliest", "2nd", "3rd", "4th", "latest"], training.periods, color=BLUE, width=0.6)
    if training.interval and training.expected_value is not None:
        axes.axhspan(*training.interval, color=ORANGE, alpha=0.15, lw=0, label="95% interval")
        axes.axhline(training.expected_value, color=ORANGE, label="expected value")
    axes.axhline(0, color=GREY, lw=0.6)
    legend(axes)
    return drawing


def _bars(rows: Sequence[tuple[str, float]], unit: str) -> Figure:
    rows = rows[:MOST_BARS]
    drawing, axes = canvas(unit, "", (7, 1.1 + 0.32 * len(rows)))
    bars = axes.barh(range(len(rows)), [value for _, value in rows], color=BLUE, height=0.65)
    labels = [text if len(text) <= 48 else f"{text[:22]} … {text[-23:]}" for text, _ in rows]
    axes.set_yticks(range(len(rows)), labels, parse_math=False)
    axes.bar_label(bars, [figure(value) for _, value in rows], padding=3, fontsize=9)
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.axvline(0, color=GREY, lw=0.6)
    return drawing
