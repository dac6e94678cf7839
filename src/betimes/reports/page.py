"""`report`: a plan as one HTML page that needs nothing else."""

import base64
import hashlib
from dataclasses import dataclass
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, Unpack

from betimes.drift.reading import DriftLike
from betimes.drift.sleeping import Sleep
from betimes.errors import BetimesError
from betimes.files.atomic import write_atomically
from betimes.files.text import FilePath
from betimes.learning.trust import sleep
from betimes.logs.options import LogOptions, LogSource
from betimes.plans.chain_policy import ChainPolicy
from betimes.plans.headline import effect_caveat, main_rules, outlook
from betimes.plans.plan import Plan
from betimes.plans.scored import summary as scored_summary
from betimes.plans.scored.scorer import Scored
from betimes.plans.solution import Solution
from betimes.plans.solving import ProblemLike, solve
from betimes.plans.summary import clock_line, goal_phrase, reward_range, runner_up
from betimes.plans.task import Cutoff
from betimes.reports import maps
from betimes.reports.walk import walk_of
from betimes.results import Result
from betimes.words import counted, figure, money, percent

SHOWN_RULES = 12
LISTED_RULES = 500
CLOSEST_CALLS = 5


@dataclass(frozen=True, repr=False)
class Report(Result):
    """The page's `html`, and the `path` that it was written to, if any."""

    path: str | None
    html: str
    _plan: Any

    def plot(self) -> Any:
        return self._plan.plot()

    def _fields(self) -> list[str]:
        return ["path"]

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 720px; border: 0"
        page = escape(self.html)
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'

    def __str__(self) -> str:
        return f"Wrote {self.path}; open it in a browser." if self.path else "A report, not saved."


def report(
    plan: ProblemLike,
    output: FilePath | None = None,
    *,
    drift: DriftLike | None = None,
    tolerance: float | None = None,
    history: Any = None,
    confidence: float | None = None,
    season: str | float | None = None,
    log: LogSource = None,
    cutoff: Cutoff = None,
    **options: Unpack[LogOptions],
) -> Report:
    """Make the report of `plan`, and write it to `output`.

    With a `drift`, a `history` or a `log`, it also says how long to trust the plan. Those are as in
    `sleep`, and so are `tolerance`, `confidence`, `season`, `cutoff` and the `options`.

    >>> report(example("docks.toml"), "report.html").path
    'report.html'

    Raises BetimesError for bad input, or if the file cannot be written.
    """
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    from betimes.drawing import as_svg
    from betimes.plans.plots import held_out_periods, value_against_reward

    future: dict[str, Any] = {
        "history": history,
        "log": log,
        "confidence": confidence,
        "season": season,
    }
    future |= {"drift": drift, "cutoff": cutoff, **options}
    is_asked = any(value is not None for value in future.values())
    if tolerance and not is_asked:
        raise BetimesError("a tolerance goes only with a drift, a history or a log")
    solved = solve(plan)
    saved, training = solved._saved, solved._saved.training
    rest = sleep(solved, tolerance=tolerance, **future) if is_asked else None
    charts = {"plan": solved.plot(), "regret": rest.plot() if rest else None}
    charts["periods"] = held_out_periods(training) if training and training.periods else None
    is_timed = isinstance(saved, Solution) and saved.model.states.time is not None
    charts["times"] = charts["plan"] if is_timed else None
    if is_timed:
        charts["plan"] = value_against_reward(solved._solution, solved.break_even)
    folder = Path(__file__).parent
    templates = Environment(
        loader=FileSystemLoader(folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(figure=figure, percent=percent, counted=counted)
    templates.filters["money"] = partial(money, currency=training.currency if training else "")
    own = _of_solution(saved, solved) if isinstance(saved, Solution) else _of_scored(saved)
    html = templates.get_template(own["template"]).render(
        plan=solved,
        shown_rules=SHOWN_RULES,
        main_rules=main_rules(own["rules"], 3),
        bars=_bars(solved),
        training=training,
        held_out=outlook(training) if training else "",
        caveats=effect_caveat(training.effect) if training else [],
        sleep=rest if isinstance(rest, Sleep) else None,
        estimate=None if isinstance(rest, Sleep) else rest,
        charts={key: chart and _base64(as_svg(chart).encode()) for key, chart in charts.items()},
        **own,
    )
    if output is not None:
        write_atomically(output, html.encode())
    return Report(None if output is None else str(output), html, solved)


def _of_solution(solution: Solution, plan: Plan) -> dict[str, Any]:
    script = Path(__file__).with_name("page.js").read_text(encoding="utf-8")
    return {
        "template": "solved.html",
        "goal": goal_phrase(solution),
        "reward": solution.model.reward,
        "rules": solution.rules(LISTED_RULES),
        "rule_count": solution.rule_count,
        "committed": _committed(solution),
        "reward_range": reward_range(solution, plan.break_even),
        "runner_up": runner_up(solution) if solution.margin is not None else "",
        "clock": clock_line(solution.clock) if solution.clock else "",
        "calls": _calls(solution),
        "map": maps.map_of(solution),
        "box": (maps.BOX_WIDTH, maps.BOX_HEIGHT),
        "sighted": solution.model.statement.sensors is not None,
        "walk": walk_of(ChainPolicy(solution)),
        "script": script,
        "script_hash": _base64(hashlib.sha256(script.encode()).digest()),
    }


def _of_scored(scored: Scored) -> dict[str, Any]:
    task, found = scored.scorer.setting.inputs.task, scored.description
    return {
        "template": "scored.html",
        "goal": scored_summary.goal_phrase(task),
        "reward": task.reward if isinstance(task.reward, str) else task.secured,
        "rules": found.rules,
        "rule_count": len(found.rules),
        "committed": sum(rule.share for rule in found.rules),
        "about_the_rules": scored_summary.about_the_rules(found),
        "doubts": found.doubts,
        "script_hash": "",
    }


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _committed(solution: Solution) -> float:
    if solution.replay:
        return sum(rule.share for rule in solution.rules())
    return float(solution.outcome.reach @ solution.outcome.stops)


def _bars(plan: Plan) -> list[dict[str, Any]]:
    """The plan and the simple policies, placed in percent on one scale."""
    others = plan.alternatives
    values = {
        "This plan": plan.value,
        "At once": others.at_once,
        "Last moment": others.last_moment,
        "Never": others.never,
    }
    low, high = min(values.values()), max(values.values())
    scale = 100 / (high - low or 1)
    return [
        {"label": label, "value": x, "left": (min(x, 0) - low) * scale, "width": abs(x) * scale}
        for label, x in values.items()
    ]


def _calls(solution: Solution) -> list[dict[str, Any]]:
    outcome, cost = solution.outcome, solution.model.chain.cost
    return [
        {
            "place": solution.place(state),
            "choice": "commit" if outcome.commit[state] else "wait",
            "share": outcome.reach[state],
            "gap": abs(cost[state] - outcome.wait[state]),
        }
        for state in solution.closest_calls(CLOSEST_CALLS).tolist()
    ]
