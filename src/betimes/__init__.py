"""Find the optimal moment to commit, and prove how long that plan stays optimal.

The names listed here are the whole public interface. Each loads its module on first use.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "1.0.0"

__all__ = [
    "BetimesError",
    "BetimesWarning",
    "Monitor",
    "Plan",
    "Problem",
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
    "simulate",
    "sleep",
    "solve",
    "solve_arrays",
    "solve_goals",
    "worklist",
]

if _TYPE_CHECKING:
    from betimes.designing.inverse.designing import design
    from betimes.designing.sensors import sensors
    from betimes.drift.loop import Monitor
    from betimes.drift.simulation import simulate
    from betimes.errors import BetimesError, BetimesWarning
    from betimes.examples import example
    from betimes.learning.trust import refresh, sleep
    from betimes.live.follower import follow
    from betimes.plans.arrays import solve_arrays
    from betimes.plans.evaluation import evaluate
    from betimes.plans.goals import solve_goals
    from betimes.plans.plan import Plan
    from betimes.plans.solving import load, solve
    from betimes.problems.problem import Problem
    from betimes.questions import backtest, check, decide, fit, inspect, worklist
    from betimes.reports.page import report
else:
    _HOMES = {
        "designing.inverse.designing": ["design"],
        "designing.sensors": ["sensors"],
        "drift.loop": ["Monitor"],
        "drift.simulation": ["simulate"],
        "learning.trust": ["refresh", "sleep"],
        "errors": ["BetimesError", "BetimesWarning"],
        "examples": ["example"],
        "live.follower": ["follow"],
        "plans.arrays": ["solve_arrays"],
        "plans.goals": ["solve_goals"],
        "plans.plan": ["Plan"],
        "plans.solving": ["load", "solve"],
        "plans.evaluation": ["evaluate"],
        "problems.problem": ["Problem"],
        "questions": ["backtest", "check", "decide", "fit", "inspect", "worklist"],
        "reports.page": ["report"],
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"betimes.{home}"), name)
        raise AttributeError(f"module 'betimes' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
