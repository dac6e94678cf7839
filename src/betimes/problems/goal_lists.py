"""The goals that a question is asked for."""

from collections.abc import Iterable
from dataclasses import replace

from betimes.errors import BetimesError, within
from betimes.problems.problem import Goal, Statement, destinations


def for_each_goal(
    statement: Statement, own: tuple[Goal, ...], goals: Iterable[object] | str | None
) -> list[Statement]:
    """The problem aimed at each of `goals`: nodes, "all", or by default its `own`."""
    network = statement.network
    with within(statement.origin):
        if goals is None:
            return [replace(statement, goal=goal) for goal in own] or [statement]
        if isinstance(goals, str) and goals == "all":
            nodes = destinations(network, statement.motion)
        else:
            names = goals if isinstance(goals, Iterable) and not isinstance(goals, str) else [goals]
            nodes = list(dict.fromkeys(network.find(node, "goal") for node in names))
        if not nodes:
            raise BetimesError("goals: there are none")
        return [statement.aimed_at(node, own) for node in nodes]
