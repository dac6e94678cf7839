"""`decide` for one history."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from betimes.chains.tracking import NOWHERE
from betimes.errors import BetimesError, suggestion
from betimes.files.documents import name
from betimes.plans.decider import ARRIVED, COMMIT, Decider, Position
from betimes.results import Bars, Result
from betimes.words import figure, percent


@dataclass(frozen=True, repr=False)
class Decision(Result):
    """What to do about one case.

    `step` is the event at which to commit, counted from 1. `chance` is that of the goal. `cost` and
    `commit_value` belong to committing there, and `wait_value` to waiting and acting optimally
    later. `seen` is false if the plan does not know the history.
    """

    action: str
    step: int | None
    seen: bool
    chance: float | None
    cost: float | None
    commit_value: float | None
    wait_value: float | None
    reason: str

    def _bars(self) -> Bars:
        options = [("commit", self.commit_value), ("wait", self.wait_value)]
        return [(label, value) for label, value in options if value is not None], "value"

    def __str__(self) -> str:
        opening = f"commit at step {self.step}" if self.action == COMMIT else self.action
        return f"{opening}: {self.reason}"


def decide_history(decider: Decider, history: Iterable[object]) -> Decision:
    names = [name(node, "the history") for node in history]
    if not names and decider.solution.model.problem.sensors is None:
        raise BetimesError("the history is empty; give the nodes that the case has passed")
    position = decider.walk(names)
    return explain(decider, position, names[: position.step])


def explain(decider: Decider, position: Position, names: list[str]) -> Decision:
    outcome, reward = decider.solution.outcome, decider.solution.model.reward
    action, seen, state = position.action, position.seen, position.state
    doubt = "" if seen else f" {_unseen(decider, names, state)}"
    if action == ARRIVED:
        reason = "the case reached the goal before any commitment."
        return Decision(action, None, seen, 1.0, None, None, None, reason)
    if state == NOWHERE:
        reason = f"there are no figures to go by.{doubt}"
        return Decision(action, None, seen, None, None, None, None, reason)
    chance = float(outcome.chance[state])
    later = max(reward * chance - float(outcome.wait[state]), 0.0)
    later = later if later > 1e-12 * reward * chance else 0.0
    reason = f"the chance of the goal is {percent(chance)}"
    if math.isinf(position.cost):
        why = "too few cases were like this one" if chance else "the goal is not ahead"
        why = (
            why
            if decider.solution.model.layout.node[state] < 0 or not chance
            else "no lead is left"
        )
        reason += f", and committing here is not possible: {why}.{doubt}"
        return Decision(action, None, seen, chance, None, None, later, reason)
    now = reward * chance - position.cost
    reason += (
        f"; committing costs {figure(position.cost)} and is worth {figure(now)}, "
        f"and waiting is worth {figure(later)}.{doubt}"
    )
    step = position.step if action == COMMIT else None
    return Decision(action, step, seen, chance, position.cost, now, later, reason)


def _unseen(decider: Decider, names: list[str], state: int) -> str:
    problem = decider.solution.model.problem
    network = problem.network
    text = "The plan has never seen this history"
    for node in names:
        if node not in network.index:
            text += f" ({node!r} is unknown; {suggestion(node, network.names)})"
            break
        if problem.sensors is not None and not problem.sensors[network.index[node]]:
            text += f" ({node!r} has no sensor)"
            break
    return text + (", so it waits." if state == NOWHERE else ", and goes by where the case is now.")
