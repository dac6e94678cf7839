"""Today's commands beside those of the last release, from this clone's history."""

import shutil
import subprocess
from pathlib import Path

from benchmarks import inputs
from benchmarks.cells import ratios
from benchmarks.processes import BETIMES, best
from benchmarks.speed import COLLECTION, FINES, fit_command
from betimes import example

RELEASE = "35137c4"
ROOT = Path(__file__).parents[1]
HEADER = [f"today / {RELEASE}", "time", "memory"]


def rows(options, folder):
    """Both run on the same libraries. The first of three rounds also compiles the release."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    released = [shutil.which("env"), f"PYTHONPATH={folder / 'src'}"]
    stream = inputs.write_stream(folder / "stream.jsonl", 300_000)
    (drift := folder / "drift.json").write_text('{"noise": {"edges": "0.001%", "turns": "0.001%"}}')
    grid = inputs.write_grid(folder / "grid.json", 30_000)
    log, fines = inputs.write_log(folder / "log.csv", 10**6), options.data / "logs" / FINES

    def commands(name):
        pooled, scored = folder / f"{name}-pooled.json", folder / f"{name}-scored.json"
        fresh = ["/bin/sh", "-c", 'rm -f "$0"*; exec "$@" --state "$0"', folder / "state.db"]
        yield "`solve` on the demo", [*BETIMES, "solve", example("docks.toml")]
        proof = ["--drift", drift, "--tolerance", 0.001]
        yield "`sleep`, 30,000 nodes", [*BETIMES, "sleep", grid, *proof]
        yield "`fit`, 10^6 events", fit_command(log, inputs.GOAL, pooled)
        yield "`decide --log`, 10^6 events", [*BETIMES, "decide", pooled, "--log", log]
        yield "`follow`, 300,000 events", [*fresh, *BETIMES, "follow", pooled]
        if fines.exists():
            yield (
                "scored `fit` on the fines",
                fit_command(fines, COLLECTION, scored, "--use", "all"),
            )
            yield "`worklist` on the fines", [*BETIMES, "worklist", scored, "--log", fines]

    for (label, today), (_, then) in zip(commands("today"), commands("then"), strict=True):
        yield [label, *ratios(*best(today, [*released, *then], stdin=stream))]
