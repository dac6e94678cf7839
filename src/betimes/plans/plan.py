"""`solve`, and the plan that it returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from betimes.chains.model import Model, compile_statement
from betimes.errors import BetimesError, listed, within
from betimes.files.text import FilePath
from betimes.plans import storage
from betimes.plans.break_even import break_even
from betimes.plans.chain_policy import ChainPolicy
from betimes.plans.policy import Policy
from betimes.plans.records import Alternatives, BreakEven, Reduction, Rule, RunnerUp, Training
from betimes.plans.solution import Solution, solve_model
from betimes.plans.summary import summary
from betimes.problems.problem import Problem, unwrap, wrap
from betimes.results import Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan(Result):
    """The optimal policy of a problem. `solve`, `fit` and `load` make one."""

    def __init__(self, _solution: Solution) -> None:
        self._solution = _solution

    @property
    def value(self) -> float:
        """The expected gain per case. For a fitted plan, what it earns per case of its log."""
        return self._solution.value

    @cached_property
    def commit_at(self) -> list[list[str]]:
        """The histories at which to commit. Where the node alone matters, each is that node."""
        if replay := self._solution.replay:
            return replay.commit_at
        return self._solution.commit_at(self._solution.outcome.stops)

    @property
    def runner_up(self) -> RunnerUp | None:
        """The second best policy: its `value`, its `commit_at`, and the one `change` in words."""
        return self._solution.runner_up

    @property
    def margin(self) -> float | None:
        """By how much the plan beats the runner-up."""
        return self._solution.margin

    @property
    def states(self) -> int:
        """The size of the chain that was solved."""
        return self.reduction.states[-1] if self.reduction else len(self._solution.model.chain)

    @cached_property
    def rules(self) -> list[Rule]:
        """The places to commit, the most used first."""
        return self._solution.rules()

    @property
    def alternatives(self) -> Alternatives:
        """The value of committing `at_once`, at the `last_moment` and `never`."""
        return self._solution.alternatives

    @cached_property
    def break_even(self) -> BreakEven:
        """The rewards, `low` to `high`, at which the plan is optimal, and what it `pays_above`."""
        model = self._solution.model
        return break_even(model.chain, self._solution.outcome, model.reward)

    @property
    def expected_value(self) -> float | None:
        """For a fitted plan, the gain per case on cases that were held out."""
        return self._solution.training.expected_value if self._solution.training else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% interval for `expected_value`."""
        return self._solution.training.interval if self._solution.training else None

    @property
    def reduction(self) -> Reduction | None:
        """With `reduced`, the `states` at each stage and the `collapsed_edges`."""
        return self._solution.reduction

    @property
    def unreachable(self) -> list[str]:
        """The destinations that no road leads to."""
        return self._solution.model.unreachable

    @property
    def problem(self) -> Problem:
        """The problem that the plan solves."""
        return wrap(self._solution.model.statement)

    def save(self, path: FilePath) -> None:
        """Write the plan to `path`, whole or not at all."""
        storage.save(self._solution, path)

    def plot(self) -> "Figure":
        """The value per case against the reward."""
        from betimes.plans.plots import value_against_reward

        return value_against_reward(self._solution, self.break_even)

    @cached_property
    def _policy(self) -> Policy:
        return ChainPolicy(self._solution)

    def _fields(self) -> list[str]:
        return [
            *("value", "commit_at", "runner_up", "margin", "states", "rules", "alternatives"),
            *("break_even", "expected_value", "interval", "reduction", "unreachable"),
        ]

    def _rows(self) -> list[dict[str, Any]]:
        return [plain(rule) for rule in self.rules]

    def __str__(self) -> str:
        return summary(self._solution, self.break_even)


ProblemLike = Problem | Plan | Mapping[str, Any] | FilePath


def solve(problem: ProblemLike, *, reduced: bool = False, goal: object = None) -> Plan:
    """Find the optimal plan for `problem`: a Problem, a plan, a dict, or the path of a file.

    `reduced` applies the paper's state reduction first, and `goal` replaces the problem's goal.

    >>> plan = solve(example("docks.toml"))
    >>> plan.commit_at, round(plan.value, 2)
    ([['gate', 'customs'], ['gate', 'yard', 'cold store']], 5.91)

    Raises BetimesError for bad input.
    """
    found = open_source(problem)
    if isinstance(found, Solution) and goal is None and (found.reduction or not reduced):
        return Plan(found)
    model, training = _compiled(found, goal)
    return Plan(solve_model(model, reduced, training))


def load(path: FilePath) -> Plan:
    """Open the plan that was saved at `path`.

    Raises BetimesError if the file is damaged, or is from a newer betimes.
    """
    return solve(path)


def open_source(source: ProblemLike) -> storage.Opened:
    if isinstance(source, Plan):
        return source._solution
    return unwrap(source) if isinstance(source, Problem) else storage.read(source)


def solution_of(source: ProblemLike) -> Solution:
    return solve(source)._solution


def policy_of(source: ProblemLike) -> Policy:
    return (source if isinstance(source, Plan) else solve(source))._policy


def model_of(source: ProblemLike, like: Solution | None = None) -> tuple[Model, Training | None]:
    """A problem compiled but not solved, and how it was fitted, if it was.

    Of several goals, it takes that of the plan `like`.
    """
    found = open_source(source)
    has_goals = not isinstance(found, Solution) and bool(found[1])
    return _compiled(found, like.model.statement.goal_names[0] if like and has_goals else None)


def _compiled(found: storage.Opened, goal: object) -> tuple[Model, Training | None]:
    statement, goals = (found.model.statement, ()) if isinstance(found, Solution) else found
    with within(statement.origin):
        if goal is not None:
            statement = statement.aimed_at(statement.network.find(goal, "goal"), goals)
        elif len(goals) > 1:
            names = listed(statement.network.names[each.nodes[0]] for each in goals)
            raise BetimesError(f"it has the goals {names}; make a plan for one with solve --goal")
    if isinstance(found, Solution) and statement is found.model.statement:
        return found.model, found.training
    return compile_statement(statement), None
