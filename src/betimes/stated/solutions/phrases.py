"""A pooled plan's groups in words."""

from collections.abc import Sequence

from betimes.base.words import apart
from betimes.stated.motions.pooled import Pooled, Question, Split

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
    opening, clauses, bare, names = "", [], names[activity], list(map(apart, names))
    for (kind, other, detail), answer in conditions:
        name, has = names[other], "has" if answer else "has not"
        if kind == "last" or (kind, other, detail) == ("count", activity, 1):
            continue
        if kind == "count" and detail > 1:
            clauses.append(
                f"{name} has occurred {'at least' if answer else 'under'} {detail} times"
            )
        elif answer and not opening and (kind != "after" or other == activity):
            earlier = names[detail] if kind == "after" else name
            opening = (
                f"once {names[activity]} has {'directly ' * (kind == 'previous')}followed {earlier}"
            )
        elif kind == "after":
            clauses.append(f"{name} {has} followed {names[detail]}")
        elif kind == "previous":
            clauses.append(f"it {has} directly followed {name}")
        else:
            clauses.append(f"{name} {has} occurred")
    if not clauses:
        return opening or f"at {bare}"
    return f"{opening or f'at {names[activity]}'}, if {' and '.join(clauses)}"


def group_phrase(pooled: Pooled, names: Sequence[str], state: int) -> str:
    step, group = divmod(state - 1, len(pooled.activity))
    conditions = leaf_conditions(pooled.splits)[pooled.leaf[group]]
    activity = pooled.activity[group]
    if sum(pooled.activity == activity) == 1:
        conditions = []
    if len(conditions) > 2:
        return f"at {names[activity]} at step {step + 1}, for one kind of history"
    return f"{phrase(activity, conditions, names)}, at step {step + 1}"
