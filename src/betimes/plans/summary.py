"""A plan in plain words."""

import math

from betimes.chains.rounding import rounding
from betimes.plans.records import BreakEven, Rule, Training
from betimes.plans.solution import Solution
from betimes.words import columns, counted, figure, percent

SHOWN_RULES = 8


def summary(solution: Solution, rewards: BreakEven) -> str:
    lines = [*_rules(solution), "", _worth(solution), *_alternatives(solution), ""]
    if solution.training:
        lines.append(held_out(solution.training))
    lines.append(runner_up(solution))
    lines.append(reward_range(rewards))
    if solution.reduction:
        full, anchors, kept = solution.reduction.states
        edges = len(solution.reduction.collapsed_edges)
        digraph = f"; the collapsed digraph has {counted(edges, 'edge')}" if edges else ""
        lines.append(f"Reduced from {full:,} states to {anchors:,}, then {kept:,}{digraph}.")
    return "\n".join(lines)


def runner_up(solution: Solution) -> str:
    margin, closest = solution.outcome.margin, solution.outcome.closest
    if closest < 0:
        return "There is no other policy."
    less = f"{figure(margin)} less" if margin > 1e-6 * solution.model.reward else "almost the same"
    return f"The runner-up would {solution.change(closest)}, and earn {less}."


def main_rules(solution: Solution, most: int) -> list[Rule]:
    """The rules worth a reader's first look: those used at least 1% as much as the busiest."""
    rules = solution.rules(most)
    return [rule for rule in rules if rule.share >= 0.01 * rules[0].share]


def held_out(training: Training) -> str:
    if training.expected_value is None or training.interval is None:
        return "There are too few cases to hold any out, so committing shows no gain yet."
    low, high = map(figure, training.interval)
    text = (
        f"On held-out cases it earns {figure(training.expected_value)} per case "
        f"(95% interval {low} to {high})."
    )
    return text if training.interval[0] > 0 else f"{text} Committing shows no gain on this log."


def reward_range(rewards: BreakEven) -> str:
    if math.isinf(rewards.pays_above):
        return "No reward would make committing pay."
    upper = "upward" if math.isinf(rewards.high) else f"to {figure(rewards.high)}"
    return (
        f"The plan is optimal for rewards from {figure(rewards.low)} {upper}; "
        f"committing pays above {figure(rewards.pays_above)}."
    )


def goal_phrase(solution: Solution) -> str:
    statement = solution.model.statement
    return " or ".join(map(statement.network.spoken, statement.goal_names))


def _rules(solution: Solution) -> list[str]:
    rules = main_rules(solution, SHOWN_RULES)
    if not rules:
        return [f"Never commit to {goal_phrase(solution)}: nowhere does it pay."]
    rows = [["", "cases", "chance", "cost", "gain"]]
    for rule in rules:
        cases = percent(rule.share) if rule.cases is None else f"{rule.cases:,}"
        rows.append([rule.when, cases, percent(rule.chance), figure(rule.cost), figure(rule.gain)])
    lines = [f"Commit to {goal_phrase(solution)}:", *columns(rows)]
    if (more := solution.rule_count - len(rules)) > 0:
        lines.append(f"  and by {counted(more, 'rarer rule')} (--json lists all)")
    return lines


def _worth(solution: Solution) -> str:
    training = solution.training
    of_log = f" of the log ({counted(training.cases, 'case')})" if training else ""
    return f"The plan is worth {figure(solution.value)} per case{of_log}. That is"


def _alternatives(solution: Solution) -> list[str]:
    others, lines = solution.alternatives, []
    for label, value in (
        ("committing at once", others.at_once),
        ("committing at the last moment", others.last_moment),
        ("never committing", others.never),
    ):
        lead = solution.value - value
        if abs(lead) <= rounding(solution.model.reward):
            lines.append(f"  the same as {label}")
        else:
            lines.append(f"  {figure(abs(lead))} {'more' if lead > 0 else 'less'} than {label}")
    return lines
