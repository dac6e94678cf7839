import json
import os
import subprocess
import sys

import made_up
import pytest

import betimes
from betimes.base import kernels


def answers():
    found = []
    for seed, motion in enumerate(["routes", "turns", "destinations"] * 4):
        problem = made_up.problem(
            seed, motion, sensors=seed > 8, costs=made_up.COSTS[: 5 - (seed > 8)]
        )
        drift = {"noise": {"edges": "1%", "routes" if motion == "routes" else "turns": "1%"}}
        found += [
            betimes.solve(problem, reduced=True).to_dict(),
            betimes.sleep(problem, drift).to_dict(),
        ]
    return [*found, betimes.inspect(betimes.example("orders.csv")).to_dict()]


def test_compiled_kernels_agree_with_interpreted_ones_to_the_last_bit(monkeypatch):
    interpreted = answers()
    for name in ("SMALL", "WORTH_LOADING", "WORTH_COMPILING"):
        monkeypatch.setattr(kernels, name, -1)
    assert answers() == interpreted


@pytest.mark.parametrize(
    "arguments", [["solve"], ["sleep", "--drift", betimes.example("drift.toml")]]
)
def test_a_small_problem_loads_nothing_heavy(arguments):
    code = "import sys, betimes.cli; betimes.cli.main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, *arguments, betimes.example("docks.toml")]
    loaded = set(subprocess.check_output(command, text=True).splitlines()[-1].split())
    assert "betimes.solver.passes" in loaded
    assert not loaded & {"numba", "polars", "scipy", "matplotlib", "jinja2"}


@pytest.mark.long
def test_a_damaged_cache_is_passed_over_and_filled_anew(tmp_path):
    code = (
        "import numpy as np; from betimes import kernels; from betimes.chains import layouts;"
        "kernels.WORTH_LOADING = 0; print(layouts.sum_up(np.arange(3000) - 1, np.ones(3000))[0])"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
        assert (done.stdout.strip(), done.stderr) == (b"3000.0", b"")

    run()
    for pattern in ("*.nbc", "*.nbi"):
        [path] = tmp_path.rglob(pattern)
        path.write_bytes(damaged := path.read_bytes()[:40])
        run()
        run()
        assert path.read_bytes() != damaged


@pytest.mark.long
def test_every_kernel_runs_from_the_cache_without_the_compiler():
    """The first process fills the cache, if need be."""
    code = (
        "import json, sys, test_kernels as t; k = t.kernels;"
        "k.SMALL = k.WORTH_LOADING = k.WORTH_COMPILING = -1; found = t.answers(); import numba;"
        "known = numba.version_info.short <= k._KNOWN_NUMBA[1];"
        "print(json.dumps([found, known and 'numba.np.arraymath' in sys.modules]))"
    )
    paths = os.pathsep.join(filter(None, [os.path.dirname(__file__), os.environ.get("PYTHONPATH")]))
    for _ in range(2):
        printed = subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths}
        )
    assert json.loads(printed) == [answers(), False]
