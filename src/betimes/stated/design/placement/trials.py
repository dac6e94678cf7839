"""Two ways to find the loss with other sensors, summed over goals: compile each, or sweep."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.parallel import THREADS, parallel_map
from betimes.stated.design.placement.sweep import sweep
from betimes.stated.design.placement.traffic import Aim, Traffic
from betimes.stated.models.compiler import Compiler
from betimes.stated.models.statement import Statement

Nodes = tuple[int, ...]
Show = Callable[[float], None]

# The candidate that adds no sensor.
NONE = -1
# So many states in all compile in a moment, which spares a small problem the loading of Numba.
FEW_STATES = 200_000
# Work is counted in the steps of a sweep. These are the prices of other things in that unit.
_CALL, _COMPILED_STATE = 20_000, 100


class SensorTrial(NamedTuple):
    """The problem's sensors, with some `added` and `removed`, and then each candidate in turn."""

    added: Nodes
    candidates: Ints
    removed: Nodes = ()


class Trials:
    """Compiles every variant of the `statements`, which differ in their goals alone.

    New sensors have the given `reliability`. `work` is that done so far.
    """

    def __init__(self, compiler: Compiler, statements: list[Statement], reliability: float) -> None:
        self._compiler, self._statements, self._reliability = compiler, statements, reliability
        self.work = 0

    def sensors(self, added: Nodes, removed: Nodes = ()) -> Floats:
        installed = self._statements[0].sensors
        assert installed is not None
        sensors = installed.copy()
        sensors[list(removed)] = 0.0
        sensors[[node for node in added if node != NONE]] = self._reliability
        return sensors

    def variant(self, statement: Statement, added: Nodes, removed: Nodes = ()) -> Statement:
        """A sensor that goes takes its false reports along. A new one sees only the cases that are
        not reported elsewhere.
        """
        sensors, false = self.sensors(added, removed), statement.false_reports
        false = false and false.only(~np.isin(false.reported, removed))
        if false:
            sensors = np.minimum(sensors, np.maximum(1 - false.by_node(len(sensors)), 0))
        return replace(statement, sensors=sensors, false_reports=false)

    def losses(self, trials: list[SensorTrial], show: Show) -> list[Floats]:
        """For each trial, the loss with each candidate. `show` is told the share that is done."""
        losses = [np.zeros(len(trial.candidates)) for trial in trials]
        done, total = 0, len(self._statements) * sum(map(len, losses))
        for trial, part, found, work in self._parts(trials):
            losses[trial][part] += found
            self.work += _CALL + work
            done += len(part)
            show(done / total)
        return losses

    def _parts(self, trials: list[SensorTrial]) -> Iterator[tuple[int, Ints, Floats, int]]:
        """A trial's number, some of its candidates by place, their losses for a goal, the work."""
        for statement, (number, trial) in product(self._statements, enumerate(trials)):
            for i, node in enumerate(trial.candidates.tolist()):
                model = self._compiler(self.variant(statement, (*trial.added, node), trial.removed))
                size = len(
                    model.expanded.graph.targets if model.expanded else model.motion.probability
                )
                work = _COMPILED_STATE * (len(model.chain) + size)
                yield number, np.array([i]), np.array([model.loss]), work


class Sweeps(Trials):
    """Values all the candidates of a trial at once, on several threads."""

    def __init__(
        self, compiler: Compiler, statements: list[Statement], reliability: float, traffic: Traffic
    ) -> None:
        super().__init__(compiler, statements, reliability)
        self._traffic = traffic
        # Goals are taken one after another, so that memory does not grow with their number.
        self._aim: Callable[[Statement], Aim] = lru_cache(2 * THREADS)(traffic.aimed)

    def _parts(self, trials: list[SensorTrial]) -> Iterator[tuple[int, Ints, Floats, int]]:
        pieces = THREADS if len(trials) * len(self._statements) == 1 else 1
        jobs = (
            (statement, number, part)
            for statement, (number, trial) in product(self._statements, enumerate(trials))
            for part in np.array_split(np.arange(len(trial.candidates)), pieces)
            if len(part)
        )

        def run(job: tuple[Statement, int, Ints]) -> tuple[Floats, int]:
            aim, trial = self._aim(job[0]), trials[job[1]]
            sensors, candidates = self.sensors(trial.added, trial.removed), trial.candidates[job[2]]
            values, work = sweep(self._traffic, aim, sensors, candidates, self._reliability)
            return aim.stake - values, work

        for (_, number, part), (losses, work) in parallel_map(run, jobs):
            yield number, part, losses, work
