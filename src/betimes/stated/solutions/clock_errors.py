"""Bound what a schedule's clock can be off by.

A policy's value never falls as a probability or a reward rises, or as a cost falls. So the true
optimum lies between those of two chains that take the worst and the best of each, over the true
times that each state stands for.
"""

from dataclasses import dataclass, replace

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.policies.costs import Function
from betimes.solver.layouts import Tree
from betimes.solver.ties import beyond_rounding
from betimes.stated.models import node_graph, sensors
from betimes.stated.models.clock import TimeExpandedNetwork
from betimes.stated.models.model import Model
from betimes.stated.models.reduction import hopeful
from betimes.stated.models.time_expansion import SAME_TIME
from betimes.stated.models.timetable import Timetable


@dataclass(frozen=True)
class ClockErrors:
    """What a schedule's clock of that `resolution` can be off by, both proven: a state's time by
    `time_error`, and the optimal value by `value_error`. The latter is None where sightings hide a
    case's source or step, as exact times might then tell more than ticks do, and for a Python cost.
    """

    resolution: float
    time_error: float
    value_error: float | None


def clock_errors(model: Model, value: float) -> ClockErrors | None:
    """None where no clock is used. `value` is the optimum on the clock."""
    clocked, schedule = model.expanded, model.statement.schedule
    if not (schedule and isinstance(clocked, TimeExpandedNetwork)):
        return None
    assert clocked.copies.time is not None
    off = abs(clocked.spans - clocked.copies.time)[:, :-1].max(initial=0)
    time_error = float(off) if off > SAME_TIME * np.nanmax(abs(clocked.spans)) else 0.0
    if isinstance(model.layout, Tree) or isinstance(model.statement.goal.cost, Function):
        return ClockErrors(schedule.resolution, time_error, None)
    if not time_error:
        return ClockErrors(schedule.resolution, 0.0, 0.0)
    leads = _lead_spans(model, clocked)
    low, high = (_optimum(model, clocked, side, leads[side]) for side in (0, 1))
    return ClockErrors(
        schedule.resolution,
        time_error,
        beyond_rounding(max(high - value, value - low), model.stake),
    )


def _optimum(model: Model, clocked: TimeExpandedNetwork, side: int, leads: Floats) -> float:
    """Side 0 is the worst, and side 1 the best."""
    statement, copies = model.statement, clocked.copies
    assert statement.schedule
    pays = copies.of(statement.is_goal).astype(float)
    if curve := statement.schedule.reward:
        rewards = curve.between(*clocked.spans[:, pays > 0])[side]
        pays[pays > 0] = np.maximum(rewards / model.reward, 1e-300)
    graph = node_graph.stop_at(replace(clocked.graph, fixed=clocked.chances[side]), pays)
    if model.is_layered:
        graph = node_graph.layered(graph)
    elif statement.sensors is not None:
        steps = node_graph.step_range(graph)[0] - 1 if statement.counts_steps else graph.step
        graph = sensors.sighted_graph(replace(graph, step=steps), copies.of(statement.sensors))
    costs = statement.goal.cost.at(leads[graph.node], graph.step)
    return graph.chain(np.zeros(0), costs).solve(model.reward).value


def _lead_spans(model: Model, clocked: TimeExpandedNetwork) -> Floats:
    """The least and the greatest lead of each copy, over its true times.

    The earliest arrival never falls as time goes on. So between two times at which it is known,
    the lead lies between the first arrival less the second time, and the other way round.
    """
    statement, goals = model.statement, model.statement.goal.nodes
    assert statement.schedule
    timetable, network = Timetable(statement.network, statement.schedule), statement.network
    graph = node_graph.stop_at(clocked.graph, clocked.copies.of(statement.is_goal))
    chain = graph.chain(np.zeros(0), np.zeros(len(graph.node)))
    spans = np.full((2, len(clocked.copies.node)), np.inf)
    wanted = graph.node[1:][hopeful(chain, graph.arrival > 0)[1:]]
    nodes = clocked.copies.node[wanted]
    known, place = np.unique(nodes + 1j * clocked.spans[:, wanted], return_inverse=True)
    (first, last), times = place.reshape(2, -1), known.imag.copy()
    leads = timetable.leads(goals, known.real.astype(np.int32), times)
    gaps, following = np.diff(times, append=times[-1:]), np.append(leads[1:], 0.0)
    spans[0, wanted] = np.maximum(
        _over(np.minimum, leads - gaps, first, last, leads),
        network.leads(goals, timetable.quickest)[nodes],
    )
    spans[1, wanted] = np.minimum(
        _over(np.maximum, following + gaps, first, last, leads),
        network.leads(goals, timetable.slowest)[nodes],
    )
    return spans


def _over(extreme: np.ufunc, between: Floats, first: Ints, last: Ints, at: Floats) -> Floats:
    """The extreme of what holds `between` the known times from each first to its last."""
    if not len(first):
        return np.zeros(0)
    order = np.argsort(first)
    found = np.empty(len(first))
    found[order] = extreme.reduceat(between, np.c_[first, last][order].ravel())[::2]
    return np.where(first == last, at[first], found)
