"""`solve` and `load`, and the one way from anything that stands for a plan to its parts."""

import os
from collections.abc import Mapping
from typing import Any

from betimes.chains.compiler import compile_statement
from betimes.chains.model import Model
from betimes.errors import BetimesError, argument, listed, within
from betimes.files.text import FilePath
from betimes.logs.options import Wanted
from betimes.plans import storage
from betimes.plans.plan import Plan, solved
from betimes.plans.policy import Policy
from betimes.plans.records import Training
from betimes.plans.solution import Solution, solve_model
from betimes.problems.problem import Problem, unwrap

ProblemLike = Problem | Plan | Mapping[str, Any] | FilePath


def solve(problem: ProblemLike, *, reduced: bool = False, goal: object = None) -> Plan:
    """Find the optimal plan for a problem.

    - `problem`: a Problem, a plan, a dict, or the path of a file.
    - `reduced`: apply the paper's state reduction first.
    - `goal`: a node to aim at in place of the problem's own.

    >>> plan = solve(example("docks.toml"))
    >>> plan.commit_at, round(plan.value, 2)
    ([['gate', 'customs'], ['gate', 'yard', 'cold store']], 5.91)

    Raises BetimesError for bad input.
    """
    found = _opened(problem)
    if not isinstance(found, tuple) and goal is None and not reduced:
        return problem if isinstance(problem, Plan) else plan_of(found)
    found = _unscored(found, problem)
    if isinstance(found, Solution) and goal is None and found.reduction:
        return Plan(found)
    model, training = _compiled(found, goal)
    return Plan(solve_model(model, reduced, training))


def load(path: FilePath) -> Plan:
    """Open a saved plan.

    - `path`: a file that `Plan.save` wrote, in this or any earlier version.

    >>> solve(example("docks.toml")).save("plan.json")
    >>> round(load("plan.json").value, 2)
    5.91

    Raises BetimesError if the file is damaged, or is from a newer betimes.
    """
    return solve(path)


def plan_of(saved: storage.Saved) -> Plan:
    if isinstance(saved, Solution):
        return Plan(saved)
    from betimes.plans.scored_plan import ScoredPlan

    return ScoredPlan(saved)


def open_source(source: ProblemLike) -> Solution | storage.Stated:
    """A problem, or a plan that has one."""
    return _unscored(_opened(source), source)


def solution_of(source: ProblemLike) -> Solution:
    with within(_origin(source)):
        return solve(source)._solution


def policy_of(source: ProblemLike) -> Policy:
    return solve(source)._policy


def wanted_by(plan: Plan) -> Wanted:
    """What to read of a log that the plan is to run on."""
    training = plan._saved.training
    return Wanted(plan._policy.needs.attributes, usual=training.columns if training else {})


def _opened(source: ProblemLike) -> "storage.Saved | storage.Stated":
    if isinstance(source, Plan):
        return source._saved
    return unwrap(source) if isinstance(source, Problem) else storage.read(source)


def _unscored(
    found: "storage.Saved | storage.Stated", source: ProblemLike
) -> Solution | storage.Stated:
    with within(_origin(source)):
        return found if isinstance(found, tuple) else solved(found)


def _origin(source: ProblemLike) -> object:
    return source if isinstance(source, str | os.PathLike) else ""


def model_of(source: ProblemLike, like: Solution | None = None) -> tuple[Model, Training | None]:
    """A problem compiled but not solved, and how it was fitted, if it was.

    Of several goals, it takes that of the plan `like`.
    """
    found = open_source(source)
    has_goals = not isinstance(found, Solution) and bool(found[1])
    return _compiled(found, like.model.statement.goal_names[0] if like and has_goals else None)


def _compiled(found: Solution | storage.Stated, goal: object) -> tuple[Model, Training | None]:
    statement, goals = (found.model.statement, ()) if isinstance(found, Solution) else found
    with within(statement.origin):
        if goal is not None:
            statement = statement.aimed_at(statement.network.find(goal, "goal"), goals)
        elif len(goals) > 1:
            names = listed(statement.network.names[each.nodes[0]] for each in goals)
            raise BetimesError(
                f"it has the goals {names}; make a plan for one with {argument('goal', of='solve')}"
            )
    if isinstance(found, Solution) and statement is found.model.statement:
        return found.model, found.training
    return compile_statement(statement), None
