"""What a plan has learned about acting from the actions in its log, as plain data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effect:
    """What one action does, in a 95% interval. It may be unknown.

    It is the share of the goals that acting prevented, or the mean change in an amount.
    """

    value: float | None
    low: float
    high: float


@dataclass(frozen=True)
class Subgroup:
    """The effect of acting `when` something holds, by so many `actions`.

    Groups in time lie `at` a place on the evidence's `clock`.
    """

    when: str
    value: float
    low: float
    high: float
    actions: int
    at: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """The mean `effect` of so many `actions`, beside the cases that were `left_alone`.

    - `outcome`: the column, if the effect is on an amount.
    - `is_shown`: whether the effect can be told from 0 anywhere.
    - `by_time`: the effect along the `clock`, which is an axis in words. It may have a clear
      `trend`.
    - `by_kind`: pairs of groups between which the effect clearly differs.
    - `never_acted`, `always_acted`: where the log has no evidence, the commonest first.
    - `chosen_by`: the columns that staff went by, if any beside the timing.
    - `overlooked`: others that they seem to have gone by, which the plan may not look at.
    - `break_even`: the share of the learned effect at which the plan's gain would be gone.
    - `effect_on_chosen`: the mean effect where the plan commits.
    """

    effect: Effect
    actions: int
    left_alone: int
    outcome: str | None
    is_shown: bool
    clock: str
    trend: bool
    by_time: list[Subgroup]
    by_kind: list[tuple[Subgroup, Subgroup]]
    never_acted: list[str]
    always_acted: list[str]
    chosen_by: list[str]
    overlooked: list[str]
    break_even: float | None
    effect_on_chosen: float | None
