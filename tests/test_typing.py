"""What a user's type checker sees, and the keys of a problem as attributes."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import betimes
from betimes.logs.values.scalars import UNITS, Unit
from betimes.stated.keys import ProblemKeys

ROOT = Path(__file__).parents[1]
PROGRAM = """\
from typing import assert_type
import betimes as b
problem = b.Problem(goal="g", reward=1, cost=lambda lead: 1 / lead, edges=[("s", "g", 1)],
    source="s", turns=[("s", "g", 1)], sensors={"s": 0.5})
assert_type(problem.source, str | None)
assert_type(b.sleep(problem, "drift.toml", method="paper"), b.Sleep)
assert_type(b.sleep(problem, history="past.csv"), b.EstimatedSleep)
assert_type(b.sleep("plan.json", log="log.csv", case="id"), b.Ageing)
assert_type(b.refresh("plan.json", problem, "drift.toml"), b.Refresh)
assert_type(b.refresh("plan.json", log="log.csv"), b.Refit)
assert_type(b.check("plan.json", problem), b.Check)
assert_type(b.check("plan.json", log="log.csv"), b.LogCheck)
assert_type(b.decide("plan.json", ["s"]), b.Decision)
assert_type(b.decide("plan.json", log="log.csv"), b.Decisions)
b.Problem(rewrad=1)  # wrong
b.Problem(reward="1")  # wrong
problem.source = "g"  # wrong
b.sleep(problem, "drift.toml", method="tigth")  # wrong
b.simulate(problem, "drift.toml", steps=9, method="tigth")  # wrong
b.Monitor(lambda: problem, "drift.toml", method="tigth")  # wrong
b.fit("log.csv", goal="g", reward=1, cost=1, unit="day")  # wrong
b.backtest("log.csv", goal="g", reward=1, cost=1, test="last")  # wrong
b.design(problem, ["s"], vary="rewards")  # wrong
b.inspect("log.csv", case_id="id")  # wrong
b.solve(problem).plot("trees")  # wrong
"""


@pytest.mark.long
def test_mypy_finds_each_mistake_and_nothing_else(needs, tmp_path):
    needs(importlib.util.find_spec("mypy"), "mypy")
    (path := tmp_path / "program.py").write_text(PROGRAM)
    # From the root, to share the settings and the cache of `make lint`.
    command = [sys.executable, "-m", "mypy", path]
    env = os.environ | {"MYPYPATH": str(ROOT / "src")}
    printed = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True).stdout
    wrong = {str(i) for i, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(re.findall(r"program\.py:(\d+): error", printed)) == wrong, printed


def test_the_typed_units_are_those_that_are_accepted():
    assert list(get_args(Unit)) == list(UNITS)


@pytest.mark.parametrize("name", ["docks", "town", "city", "rush"])
def test_a_problem_shows_each_key_and_cannot_be_changed(name):
    problem = betimes.solve(betimes.example(f"{name}.toml")).problem
    stated = problem.to_dict()
    problem.edges.clear()
    for key in ProblemKeys.__annotations__.keys() - {"version"}:
        assert getattr(problem, key) == stated.get(key)
        with pytest.raises(AttributeError):
            setattr(problem, key, 1)
