"""The policy of a stated or pooled plan: it follows a case through the chain by name alone."""

import math
from collections.abc import Collection, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, ratio, totals
from betimes.base.errors import BetimesError, suggestion
from betimes.base.paths import Histories, Paths
from betimes.base.words import apart, percent
from betimes.logs.event import Event
from betimes.policies.costs import Steps
from betimes.policies.interface import (
    ARRIVED,
    COMMIT,
    WAIT,
    Assessments,
    Commitments,
    Decision,
    Needs,
    Position,
    walk,
    weighing,
)
from betimes.solver.passes import TIE
from betimes.stated.models.report_tree import ReportTree
from betimes.stated.motions.pooled import Pooled
from betimes.stated.solutions.solution import Solution
from betimes.stated.solutions.trackers import NOWHERE, tracker_for

if TYPE_CHECKING:
    import polars as pl

    from betimes.logs.log import Log


_REMEMBERED_MOVES = 50_000
_PSEUDO_COUNTS = 20


class Place(NamedTuple):
    """A chain policy's context for one case.

    That is its `state`, the `cost` of committing there, its tracker's context, and under a schedule
    the `time` of its last event.
    """

    state: int
    cost: float
    tracker_state: Hashable
    time: float | None = None


class ChainPolicy:
    """The `Policy` of a `Solution`: it tracks a case to a state, and looks up the choice there."""

    def __init__(self, solution: Solution) -> None:
        model = solution.model
        self.solution = solution
        self.activities: Collection[str] = model.statement.network.index
        self._tracker = tracker_for(model)
        self._index, self._goals = model.statement.network.index, model.statement.goal.nodes
        # A sensor may report a case at the goal that has not got there.
        self._may_mislead = model.statement.false_reports is not None
        self._commit, self._wait = solution.outcome.commit.data, solution.outcome.wait.data
        self._cost, self._step = model.chain.cost.data, model.layout.step.data
        cost, pooled = model.statement.goal.cost, isinstance(model.motion, Pooled)
        self._increase = cost.increase if pooled and isinstance(cost, Steps) else 0.0
        self._moves: dict[tuple[Position, int, float | None], Position] = {}
        self.start = Position(WAIT, 0, True, Place(NOWHERE, math.inf, self._tracker.start))
        self.needs = Needs()

    def start_of(self, case: str) -> Position:
        return self.start

    def advance(self, position: Position, event: Event) -> Position:
        if position.action != WAIT:
            return position
        time = event.time if self.needs.timed else None
        key = (position, self._index.get(event.activity, -1), time)
        moved = self._moves.get(key)
        if moved is None:
            if len(self._moves) >= _REMEMBERED_MOVES:
                self._moves.clear()
            moved = self._moves[key] = self._move(*key)
        return moved

    def elapse(self, position: Position, time: float) -> Position:
        return position

    def commitment(self, position: Position) -> dict[str, Any]:
        return {"action": COMMIT, "step": position.step}

    def explain(self, position: Position, history: Sequence[Event]) -> Decision:
        if not position.step and self.solution.model.statement.sensors is None:
            raise BetimesError("the history is empty; give the nodes that the case has passed")
        names = [event.activity for event in history[: position.step]]
        outcome, reward = self.solution.outcome, self.solution.model.reward
        action, seen, (state, cost, *_) = position.action, position.seen, position.context
        doubt = "" if seen else f" {self._unseen(names, state)}"
        doubt += self._remark(position)
        if action == ARRIVED:
            reason = "the case reached the goal before any commitment."
            return Decision(action, None, seen, 1.0, None, None, None, reason)
        if state == NOWHERE:
            reason = f"there are no figures to go by.{doubt}"
            return Decision(action, None, seen, None, None, None, None, reason)
        chance = float(self.solution.model.chance[state])
        due = reward * float(outcome.chance[state])
        later = max(due - float(outcome.wait[state]), 0.0)
        later = later if later > 1e-12 * due else 0.0
        reason = f"the chance of the goal is {percent(chance)}"
        if math.isinf(cost):
            why = "too few cases were like this one" if chance else "the goal is not ahead"
            if chance and self.solution.model.layout.node[state] >= 0:
                why = self._why_closed(state)
            reason += f", and committing here is not possible: {why}.{doubt}"
            return Decision(action, None, seen, chance, None, None, later, reason)
        now = due - cost
        reason += f"; {weighing(cost, now, later)}.{doubt}"
        step = position.step if action == COMMIT else None
        return Decision(action, step, seen, chance, cost, now, later, reason)

    def _why_closed(self, state: int) -> str:
        model = self.solution.model
        if isinstance(tree := model.layout, ReportTree):
            if (node := tree.without_lead(model.node_leads, model.motion.probability)[state]) >= 0:
                return f"the case may be at {model.statement.network.names[node]}, with no lead"
            if model.node_leads[tree.node[state]] == math.inf:
                return "no way leads from the reported node to the goal"
        return "no lead is left"

    def decisions(
        self, log: "Log", until: float = -math.inf, reasons: bool = False
    ) -> "pl.DataFrame":
        import polars as pl

        paths, variant = log.variants
        final = self._final_positions(paths, log.activities)
        rows = {
            "action": pl.Series([at.action for at in final], dtype=pl.String),
            "step": pl.Series(
                [at.step if at.action == COMMIT else None for at in final], dtype=pl.Int64
            ),
            "seen": pl.Series([at.seen for at in final], dtype=pl.Boolean),
        }
        if reasons:
            histories = (list(map(Event, path)) for path in paths.spelt(log.activities))
            explained = [self.explain(walk(self, events), events) for events in histories]
            rows["reason"] = pl.Series([each.reason.removesuffix(".") for each in explained])
        return pl.DataFrame(rows)[variant]

    def commitments(self, log: "Log") -> Commitments:
        paths, variant = log.variants
        found = self._commitments_at(self._final_positions(paths, log.activities))
        return Commitments(*(each[variant] for each in found))

    def assessments(self, log: "Log", since: float, until: float) -> Assessments:
        times, paths = log.times_for("a worklist"), log.paths
        model, outcome = self.solution.model, self.solution.outcome
        histories, positions = self._along_log(log, final=False)
        arrived = np.array([position.action == ARRIVED for position in positions])[histories.at]
        events, arrival = np.flatnonzero(~arrived), paths.first_step(arrived)
        history = histories.at[events]
        state = np.array([position.context.state for position in positions])[history]
        costs = np.array([position.context.cost for position in positions])[history]
        chance, wait = (np.append(each, 0.0)[state] for each in (outcome.chance, outcome.wait))
        wait_value = np.maximum(model.reward * chance - wait, 0)
        counted, plain = (
            np.append(each, 0.0)[state] for each in (self._counted_chances(), model.chance)
        )
        last = paths.nodes[events]
        return Assessments(
            case=log.case_of[events],
            step=histories.step[history],
            time=times[events],
            deadline=np.full(len(events), np.nan),
            commits=np.array([position.action == COMMIT for position in positions])[history],
            chance=counted,
            stake=self._stakes()[state],
            wait_value=wait_value * ratio(counted, plain),
            closes=np.where(arrival > 0, times[paths.offsets[:-1] + arrival - 1], np.inf),
            arrives=arrival > 0,
            cost=lambda index, _: costs[index],
            causes=lambda index: [self._cause(state[i], log.activities[last[i]]) for i in index],
        )

    def along_tree(
        self,
        parent: Ints,
        node: Ints,
        names: Sequence[str],
        times: Floats | None = None,
        final: bool = True,
    ) -> list[Position]:
        """The position at each history of a tree in which parents come first.

        Unless a commitment is `final`, the case goes on as if it had waited.
        """
        positions: list[Position] = []
        events = [Event(name) for name in names]
        for above, last in zip(parent.data, node.data, strict=True):
            position = positions[above] if above >= 0 else self.start
            if not final and position.action == COMMIT:
                position = position._replace(action=WAIT)
            if last >= 0:
                time = math.nan if times is None else float(times[len(positions)])
                event = events[last] if math.isnan(time) else Event(names[last], time)
                position = self.advance(position, event)
            positions.append(position)
        return positions

    def _final_positions(self, paths: Paths, names: Sequence[str]) -> list[Position]:
        final = []
        for some in paths.chunks():
            histories = paths.take(some).histories
            positions = self.along_tree(histories.parent, histories.node, names)
            final += [positions[last] for last in histories.last.data]
        return final

    def _commitments_at(self, final: list[Position]) -> Commitments:
        step = np.array([at.step * (at.action == COMMIT) for at in final], np.int64)
        state = np.array([at.context.state for at in final], np.int64)
        cost = np.array([at.context.cost for at in final], np.float64)
        chance = np.append(self.solution.model.chance, 0.0)[state]
        return Commitments(step, np.full(len(step), np.nan), cost, self._stakes()[state], chance)

    def _stakes(self) -> Floats:
        """What an arrival is expected to pay from each state, and last from NOWHERE."""
        model = self.solution.model
        share = np.where(model.chance > 0, ratio(self.solution.outcome.chance, model.chance), 1.0)
        return np.asarray(model.reward * np.append(share, 1.0))

    def _along_log(self, log: "Log", final: bool) -> tuple[Histories, list[Position]]:
        tree = log.paths.histories
        return tree, self.along_tree(tree.parent, tree.node, log.activities, final=final)

    def _remark(self, position: Position) -> str:
        """What a reason ends with, after a space."""
        return ""

    def _move(self, position: Position, node: int, time: float | None) -> Position:
        step = position.step + 1
        arrived = Position(ARRIVED, step, position.seen, Place(NOWHERE, math.inf, None))
        if node in self._goals and not self._may_mislead:
            return arrived
        context, state, known = self._tracker.advance(
            position.context.tracker_state, node, step, time
        )
        if node in self._goals and not known:
            return arrived
        seen = position.seen and known
        if state == NOWHERE:
            return Position(WAIT, step, seen, Place(state, math.inf, context, time))
        commit, cost = bool(self._commit[state]), float(self._cost[state])
        if self._increase and step > self._step[state]:
            # A case longer than the plan's last step is judged there, at its true cost.
            cost += self._increase * (step - self._step[state])
            commit = commit and cost <= self._wait[state] * (1 + TIE)
        return Position(COMMIT if commit else WAIT, step, seen, Place(state, cost, context, time))

    def _unseen(self, names: list[str], state: int) -> str:
        statement = self.solution.model.statement
        network = statement.network
        text = "The plan has never seen this history"
        for node in names:
            if node not in network.index:
                text += f" ({node!r} is unknown; {suggestion(node, network.names)})"
                break
            if not statement.is_reported[network.index[node]]:
                text += f" ({node!r} has no sensor)"
                break
        return text + (
            ", so it waits." if state == NOWHERE else ", and goes by where the case is now."
        )

    def _counted_chances(self) -> Floats:
        """Each state's chance of the goal, as counted on a pooled plan's own cases.

        The chain's may be well off. It forgets what made no difference to any decision, such as a
        delay after which the plan has committed anyway.
        """
        model = self.solution.model
        in_sample = self.solution.in_sample
        chance = self.solution.model.chance
        if in_sample is None or not isinstance(model.motion, Pooled):
            return chance
        paths = Paths.of(path for path, _ in in_sample.variants)
        histories, names = paths.histories, model.statement.network.names
        positions = self.along_tree(histories.parent, histories.node, names, final=False)
        state = np.array([position.context.state for position in positions])[histories.at]
        cases = np.repeat([count for _, count in in_sample.variants], paths.sizes) * (
            state != NOWHERE
        )
        arriving = cases * np.repeat(model.statement.is_goal[paths.lasts], paths.sizes)
        visits, won = (totals(np.maximum(state, 0), x, len(chance)) for x in (cases, arriving))
        group = (np.arange(len(chance)) - 1) % len(model.motion.activity)
        usual = (np.bincount(group, won)[group] + chance) / (np.bincount(group, visits)[group] + 1)
        return np.asarray((won + _PSEUDO_COUNTS * usual) / (visits + _PSEUDO_COUNTS))

    def _cause(self, state: int, activity: str) -> str:
        if isinstance(self.solution.model.motion, Pooled):
            return f"the last activity is {apart(activity)}"
        return f"the plan commits {self.solution.place(state)}"
