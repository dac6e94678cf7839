"""Figures of a plan as time passes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from betimes.base.figures import BLUE, GREY, INK, ORANGE, RED, canvas, legend
from betimes.stated.drift.curves import RegretCurve, SimulatedStep


def regret_against_time(curve: RegretCurve, ax: Axes | None = None) -> Figure:
    drawing, axes = canvas("steps since the measurement", "regret per case", ax=ax)
    sleeps = [("the tight sleep", curve.tight), ("the paper's sleep", curve.paper)]
    (name, sleep), (other, its_sleep) = sleeps[::-1] if curve.method == "paper" else sleeps
    axes.axvspan(0, sleep or 0, color=BLUE, alpha=0.1, lw=0, label=f"{name}: {sleep:,}")
    axes.plot(curve.steps, curve.bounds, color=BLUE, lw=2.2, label="proven bound", clip_on=False)
    if its_sleep is not None:
        axes.axvline(its_sleep, color=GREY, ls="--", label=f"{other}: {its_sleep:,}")
    if curve.breaks_at is not None and curve.witness_regret is not None:
        label = f"witness: {curve.breaks_at:,}"
        axes.plot(
            curve.breaks_at,
            curve.witness_regret,
            "X",
            color=RED,
            ms=9,
            label=label,
            clip_on=False,
        )
    if curve.tolerance:
        axes.axhline(curve.tolerance, color=ORANGE, ls=":", label="tolerance")
    axes.set_xlim(0, max(curve.steps[-1], 1))
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-3 * curve.reward))
    legend(axes)
    return drawing


def value_against_time(history: list[SimulatedStep], ax: Axes | None = None) -> Figure:
    drawing, axes = canvas("step", "value per case", ax=ax)
    for label, style, colour, series in (
        ("best other policy", "--", INK, [m.best_other for m in history]),
        ("the paper's bound on others", ":", GREY, [m.others_bound for m in history]),
    ):
        if any(value is not None for value in series):
            axes.plot(np.array(series, float), style, color=colour, lw=1.2, label=label)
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


def risk_against_time(
    risk: list[float], sleep: int, confidence: float, proven: int, ax: Axes | None = None
) -> Figure:
    drawing, axes = canvas("steps since the measurement", "past starts that failed, %", ax=ax)
    axes.axvspan(0, sleep, color=BLUE, alpha=0.1, lw=0, label=f"estimated sleep: {sleep:,}")
    failed = [100 * share for share in [0.0, *risk]]
    axes.step(range(len(failed)), failed, where="post", color=BLUE, lw=2.2, clip_on=False)
    axes.axhline(100 * (1 - confidence), color=ORANGE, ls=":", label="the risk that you accept")
    if proven <= 1.1 * sleep:
        axes.axvline(proven, color=GREY, ls="--", label=f"proven sleep: {proven:,}")
    axes.set(xlim=(0, 1.1 * sleep), ylim=(0, 1.2 * max(*failed, 100 * (1 - confidence))))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)
    return drawing
