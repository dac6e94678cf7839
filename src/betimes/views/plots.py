"""Figures of a plan."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from betimes.base.arrays import totals
from betimes.base.figures import BLUE, GREY, MOST_BARS, ORANGE, canvas, legend, shortened
from betimes.policies.training import Training
from betimes.solver.break_even import NEARLY, BreakEven, nearly_optimal
from betimes.stated.solutions.solution import Solution, last_chances


def value_against_reward(solution: Solution, rewards: BreakEven, ax: Axes | None = None) -> Figure:
    chain, reward = solution.model.chain, solution.model.reward
    top = 2 * max(reward, rewards.pays_above if math.isfinite(rewards.pays_above) else 0) or 1.0
    corners = [x for x in (rewards.pays_above, rewards.low, rewards.high, reward) if x < top]
    grid = np.sort(np.r_[np.linspace(0, top, 21), corners])
    best = [chain.solve(x).value for x in grid]
    drawing, axes = canvas("reward", "value per case", ax=ax)
    low, high, label = rewards.low, rewards.high, "this plan is optimal"
    if solution.training and solution.outcome.value > 0:
        (low, high) = nearly_optimal(chain, solution.outcome, reward)
        label = f"it is within {NEARLY:.0%}"
    axes.axvspan(low, min(high, top), color=ORANGE, alpha=0.12, lw=0, label=label)
    axes.plot(grid, best, color=BLUE, lw=2.2, label="best plan for the reward")
    simple = [("at once", chain.open, "--"), ("last moment", last_chances(chain), ":")]
    # A pooled plan's last moment is taken from its log, and is not the model's.
    for label, commit, style in simple[: 1 if solution.in_sample else 2]:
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


def commit_times(solution: Solution, ax: Axes | None = None) -> Figure:
    """Under a schedule: when cases get to each node uncommitted, and what the plan then does."""
    model, outcome = solution.model, solution.outcome
    network, node, time = model.statement.network, model.layout.node, model.states.time
    assert time is not None
    states = np.flatnonzero(model.chain.open & (outcome.reach > 0) & (outcome.chance > 0))
    reach, commits = outcome.reach[states], outcome.commit[states]
    arriving = totals(node[states], reach * outcome.chance[states], len(network.names))
    committed = totals(node[states], reach * commits, len(network.names))
    ranked = np.lexsort((-arriving, -committed))[: min(MOST_BARS, np.count_nonzero(arriving))]
    ranked = ranked[np.argsort(-model.node_leads[ranked], kind="stable")]
    row = np.full(len(network.names), -1)
    row[ranked] = np.arange(len(ranked))
    rows = row[node[states]]
    drawing, axes = canvas("time at the node", "", (6.4, 1.4 + 0.3 * max(len(ranked), 3)), ax)
    for label, colour, chosen in (("wait", GREY, ~commits), ("commit", ORANGE, commits)):
        shown = chosen & (rows >= 0)
        size = 6 + 70 * np.sqrt(reach[shown] / reach.max(initial=0))
        axes.scatter(
            time[states[shown]],
            rows[shown],
            size,
            colour,
            lw=0,
            label=label,
            rasterized=shown.sum() > 2000,
        )
    labels = [shortened(network.spoken(network.names[v]), 28) for v in ranked]
    axes.set_yticks(range(len(ranked)), labels, parse_math=False)
    axes.set_ylim(max(len(ranked), 1) - 0.5, -0.5)
    legend(axes)
    return drawing


def held_out_periods(training: Training, ax: Axes | None = None) -> Figure:
    drawing, axes = canvas("fifth of the log that was held out", "value per case", ax=ax)
    axes.bar(["earliest", "2nd", "3rd", "4th", "latest"], training.periods, color=BLUE, width=0.6)
    if training.interval and training.expected_value is not None:
        axes.axhspan(
            *training.interval, color=ORANGE, alpha=0.15, lw=0, zorder=0, label="95% interval"
        )
        axes.axhline(training.expected_value, color=ORANGE, label="mean of the five")
    axes.axhline(0, color=GREY, lw=0.6)
    legend(axes)
    return drawing
