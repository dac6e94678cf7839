"""Find the optimal moment to commit, and prove how long that plan stays optimal.

The names listed here are the whole public interface. Each loads its module on first use.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "1.0.0"

__all__ = [
    "Ageing",
    "ArrayPlan",
    "Backtest",
    "BetimesError",
    "BetimesWarning",
    "Check",
    "Decision",
    "Decisions",
    "Design",
    "EstimatedSleep",
    "Evaluation",
    "Follower",
    "GoalTable",
    "Inspection",
    "LogCheck",
    "Monitor",
    "Plan",
    "Problem",
    "Refit",
    "Refresh",
    "Report",
    "Result",
    "ScoredPlan",
    "SensorValues",
    "Server",
    "Simulation",
    "Sleep",
    "Worklist",
    "backtest",
    "check",
    "decide",
    "design",
    "evaluate",
    "example",
    "fit",
    "follow",
    "inspect",
    "load",
    "refresh",
    "report",
    "sensors",
    "serve",
    "simulate",
    "sleep",
    "solve",
    "solve_arrays",
    "solve_goals",
    "worklist",
]

if _TYPE_CHECKING:
    from betimes.designing.inverse.answer import Design
    from betimes.designing.inverse.designing import design
    from betimes.designing.sensor_values import SensorValues
    from betimes.designing.sensors import sensors
    from betimes.drift.checking import Check
    from betimes.drift.history.sleeping import EstimatedSleep
    from betimes.drift.loop import Monitor, Refresh
    from betimes.drift.simulation import Simulation, simulate
    from betimes.drift.sleeping import Sleep
    from betimes.errors import BetimesError, BetimesWarning
    from betimes.examples import example
    from betimes.learning.ageing import Ageing
    from betimes.learning.backtesting import Backtest
    from betimes.learning.rechecking import LogCheck
    from betimes.learning.refreshing import Refit
    from betimes.learning.trust import refresh, sleep
    from betimes.live.follower import Follower, follow
    from betimes.live.worklist import Worklist
    from betimes.logs.inspection import Inspection
    from betimes.plans.arrays import ArrayPlan, solve_arrays
    from betimes.plans.evaluation import Evaluation, evaluate
    from betimes.plans.goals import GoalTable, solve_goals
    from betimes.plans.log_decisions import Decisions
    from betimes.plans.plan import Plan
    from betimes.plans.policy import Decision
    from betimes.plans.scored_plan import ScoredPlan
    from betimes.plans.solving import load, solve
    from betimes.problems.problem import Problem
    from betimes.questions import backtest, check, decide, fit, inspect, worklist
    from betimes.reports.page import Report, report
    from betimes.results import Result
    from betimes.serving.server import Server, serve
else:
    _HOMES = {
        "designing.inverse.answer": ["Design"],
        "designing.inverse.designing": ["design"],
        "designing.sensor_values": ["SensorValues"],
        "designing.sensors": ["sensors"],
        "drift.checking": ["Check"],
        "drift.history.sleeping": ["EstimatedSleep"],
        "drift.loop": ["Monitor", "Refresh"],
        "drift.simulation": ["Simulation", "simulate"],
        "drift.sleeping": ["Sleep"],
        "errors": ["BetimesError", "BetimesWarning"],
        "examples": ["example"],
        "learning.ageing": ["Ageing"],
        "learning.backtesting": ["Backtest"],
        "learning.rechecking": ["LogCheck"],
        "learning.refreshing": ["Refit"],
        "learning.trust": ["refresh", "sleep"],
        "live.follower": ["Follower", "follow"],
        "live.worklist": ["Worklist"],
        "logs.inspection": ["Inspection"],
        "plans.arrays": ["ArrayPlan", "solve_arrays"],
        "plans.evaluation": ["Evaluation", "evaluate"],
        "plans.goals": ["GoalTable", "solve_goals"],
        "plans.log_decisions": ["Decisions"],
        "plans.plan": ["Plan"],
        "plans.policy": ["Decision"],
        "plans.scored_plan": ["ScoredPlan"],
        "plans.solving": ["load", "solve"],
        "problems.problem": ["Problem"],
        "questions": ["backtest", "check", "decide", "fit", "inspect", "worklist"],
        "reports.page": ["Report", "report"],
        "results": ["Result"],
        "serving.server": ["Server", "serve"],
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"betimes.{home}"), name)
        raise AttributeError(f"module 'betimes' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
