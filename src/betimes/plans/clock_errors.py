"""Bound what a schedule's clock can be off by.

A policy's value never falls as a probability or a reward rises, or as a cost falls. So the true
optimum lies between those of two chains that take the worst and the best of each, over the true
times that each state stands for.
"""

from dataclasses import replace

import numpy as np

from betimes.arrays import Floats, Ints
from betimes.chains import sensors, turns
from betimes.chains.clock import Clocked
from betimes.chains.layouts import Tree
from betimes.chains.model import Model, counts_steps
from betimes.chains.reduction import hopeful
from betimes.chains.rounding import beyond_rounding
from betimes.chains.timetable import Timetable
from betimes.chains.unfolding import SAME_TIME
from betimes.plans.records import Clock
from betimes.problems.costs import Function


def clock_errors(model: Model, value: float) -> Clock | None:
    """None where no clock is used. `value` is the optimum on the clock."""
    clocked, schedule = model.unfolded, model.statement.schedule
    if not (schedule and isinstance(clocked, Clocked)):
        return None
    assert clocked.copies.time is not None
    off = abs(clocked.spans - clocked.copies.time)[:, :-1].max(initial=0)
    time_error = float(off) if off > SAME_TIME * np.nanmax(abs(clocked.spans)) else 0.0
    if isinstance(model.layout, Tree) or isinstance(model.statement.goal.cost, Function):
        return Clock(schedule.resolution, time_error, None)
    if not time_error:
        return Clock(schedule.resolution, 0.0, 0.0)
    leads = _lead_spans(model, clocked)
    low, high = (_optimum(model, clocked, side, leads[side]) for side in (0, 1))
    return Clock(
        schedule.resolution,
        time_error,
        beyond_rounding(max(high - value, value - low), model.stake),
    )


def _optimum(model: Model, clocked: Clocked, side: int, leads: Floats) -> float:
    """Side 0 is the worst, and side 1 the best."""
    statement, copies = model.statement, clocked.copies
    assert statement.schedule
    pays = copies.of(statement.is_goal).astype(float)
    if curve := statement.schedule.reward:
        rewards = curve.between(*clocked.spans[:, pays > 0])[side]
        pays[pays > 0] = np.maximum(rewards / model.reward, 1e-300)
    graph = turns.stop_at(replace(clocked.graph, fixed=clocked.chances[side]), pays)
    if model.is_layered:
        graph = turns.layered(graph)
    elif statement.sensors is not None:
        steps = turns.step_range(graph)[0] - 1 if counts_steps(statement) else graph.step
        graph = sensors.sighted_graph(replace(graph, step=steps), copies.of(statement.sensors))
    costs = statement.goal.cost.at(leads[graph.node], graph.step)
    return graph.chain(np.zeros(0), costs).solve(model.reward).value


def _lead_spans(model: Model, clocked: Clocked) -> Floats:
    """The least and the greatest lead of each copy, over its true times.

    The earliest arrival never falls as time goes on. So between two times at which it is known,
    the lead lies between the first arrival less the second time, and the other way round.
    """
    statement, goals = model.statement, model.statement.goal.nodes
    assert statement.schedule
    timetable, network = Timetable(statement.network, statement.schedule), statement.network
    graph = turns.stop_at(clocked.graph, clocked.copies.of(statement.is_goal))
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
