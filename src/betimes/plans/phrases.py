"""A pooled plan's groups in words."""

from collections.abc import Sequence

from betimes.problems.pooling import Pooled, Question, Split

Condition = tuple[Question, bool]


def leaf_conditions(splits: Sequence[Split]) -> list[list[Condition]]:
    """For each leaf, the answers that lead to it."""
    leaves: list[list[Condition]] = [[]]
    for leaf, question in splits:
        leaves.append([*leaves[leaf], (question, True)])
        leaves[leaf] = [*leaves[leaf], (question, False)]
    return leaves


def phrase(activity: int, conditions: Sequence[Condition], names: Sequence[str]) -> str:
    """Such as "once Ship has followed Pay, if Refund has not occurred"."""
    opening, clauses = "", []
    for (kind, other, times), answer in conditions:
        name = names[other]
        if kind == "previous" and answer:
            opening = opening or f"once {names[activity]} has directly followed {name}"
            if name not in opening:
                clauses.append(f"it directly follows {name}")
        elif kind == "previous":
            clauses.append(f"it does not directly follow {name}")
        elif kind == "last" or (times == 1 and other == activity):
            continue
        elif times > 1:
            clauses.append(f"{name} has occurred {'at least' if answer else 'under'} {times} times")
        elif answer and not opening:
            opening = f"once {names[activity]} has followed {name}"
        else:
            clauses.append(f"{name} has {'' if answer else 'not '}occurred")
    return (opening or f"at {names[activity]}") + (
        f", if {' and '.join(clauses)}" if clauses else ""
    )


def group_phrase(pooled: Pooled, names: Sequence[str], state: int) -> str:
    step, group = divmod(state - 1, len(pooled.activity))
    conditions = leaf_conditions(pooled.splits)[pooled.leaf[group]]
    activity = pooled.activity[group]
    if sum(pooled.activity == activity) == 1:
        conditions = []
    if len(conditions) > 2:
        return f"at {names[activity]} at step {step + 1}, for one kind of history"
    return f"{phrase(activity, conditions, names)}, at step {step + 1}"
