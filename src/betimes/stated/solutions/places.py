"""Where a plan commits, in words: one state, or those of a node that differ in source or time."""

from collections.abc import Iterator

import numpy as np

from betimes.base.arrays import Ints, totals
from betimes.base.words import counted, figure
from betimes.solver.chain import Outcome
from betimes.solver.layouts import Tree
from betimes.stated.models.model import Model
from betimes.stated.motions.pooled import Pooled
from betimes.stated.solutions.phrases import group_phrase

_NAMED_SOURCES = 2


def _rule_numbers(model: Model, outcome: Outcome) -> Ints:
    """For each state, the number of the rule that it would belong to.

    On a graph, a rule holds for a run of times at a node, or else for many sources.
    """
    layout, states = model.layout, model.states
    if isinstance(layout, Tree) or (states.source is None and states.time is None):
        return np.arange(len(layout.node))
    keys = [layout.node, layout.step * model.is_layered]
    order = np.lexsort(keys)
    if states.time is not None:
        keys += [] if states.source is None else [states.source]
        order = np.lexsort([states.time, *keys])
        order = order[outcome.visited[order]]
        keys.append(outcome.commit)
    group = np.zeros(len(layout.node), np.int64)
    group[order[1:]] = np.cumsum(np.diff(np.array(keys)[:, order]).any(axis=0))
    return group


def stops_by_rule(model: Model, outcome: Outcome) -> Iterator[Ints]:
    """The states of each rule. The busiest rule comes first, and so does its busiest state."""
    stops = np.flatnonzero(outcome.stops)
    group = np.unique(_rule_numbers(model, outcome)[stops], return_inverse=True)[1]
    shares, reach = totals(group, outcome.reach[stops], 0), outcome.reach[stops]
    order = np.lexsort((-reach, group, -shares[group]))
    ends = np.flatnonzero(np.diff(group[order], append=-1)) + 1
    for start, end in zip(np.r_[0, ends].tolist(), ends.tolist(), strict=False):
        yield stops[order[start:end]]


def phrase(model: Model, states: Ints) -> str:
    """The states of one rule, in words that can follow "commit" or "wait"."""
    return where(model, int(states[0])) + _from_and_when(model, states)


def where(model: Model, state: int) -> str:
    """A state in words, without its source and time."""
    layout, network = model.layout, model.statement.network
    sighted = model.statement.sensors is not None
    if isinstance(layout, Tree):
        history = layout.history(state)
        if len(history) > 1:
            return f"{'on sighting' if sighted else 'after'} {network.spell(history)}"
        first = network.spoken(network.spell(history))
        return f"{'on first sighting' if sighted else 'at'} {first}"
    node = network.spoken(network.names[layout.node[state]])
    if sighted:
        return f"on a sighting at {node}"
    if isinstance(model.motion, Pooled):
        return group_phrase(model.motion, network.names, state)
    return f"at {node}" + (f" at step {layout.step[state]}" if model.is_layered else "")


def _from_and_when(model: Model, states: Ints) -> str:
    text, names = "", model.statement.network.names
    if model.states.source is not None:
        sources = [names[v] for v in dict.fromkeys(model.states.source[states].tolist())]
        if len(sources) > _NAMED_SOURCES + 1:
            sources[_NAMED_SOURCES:] = [counted(len(sources) - _NAMED_SOURCES, "other source")]
        text += ", coming from " + " or ".join(filter(None, [", ".join(sources[:-1]), sources[-1]]))
    if model.states.time is not None:
        first, last = (figure(float(f(model.states.time[states]))) for f in (np.min, np.max))
        text += f", at time {first}" if first == last else f", at times {first} to {last}"
    return text
