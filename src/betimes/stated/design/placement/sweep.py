"""The value of one more sensor at each of many nodes, for about the price of a few solves.

A *post* is a state of the traffic at which a case starts or can be sighted. A *leg* leads from one
post to the next sighting. One pass from each post and one back to it give, for every state c,

    F(k, c)   the chance of getting from the post k to c with no sighting between
    B(c, t)   the chance that the next sighting after c is at the post t

and so the legs with a further sensor at c, of reliability r:

    leg(k, c) = r · F(k, c)
    leg(c, t) = B(c, t)
    leg(k, t) = B(k, t) − r · F(k, c) · B(c, t)

Each chance comes with its `steps`: the sum over the ways of their chance times their length.
A candidate is then valued by a walk over sequences of sightings, each with a mass for every origin
that can give it. Knowing the origin can only help, so the value with it known bounds the walk.
"""

import math
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints
from betimes.base.kernels import kernel, subroutine
from betimes.files import limits
from betimes.stated.design.placement.traffic import Aim, Traffic
from betimes.stated.models.sensors import check_size

# What a subtraction leaves of a leg, as a share of it, when the new sensor sees all of its cases.
_RESIDUE = 1e-14


class _PostLists(NamedTuple):
    """For each state, a linked list of posts: it begins at `first`, and goes on by `next` to -1."""

    first: Ints
    next: Ints
    post: Ints
    chance: Floats
    steps: Floats


class _Legs(NamedTuple):
    """Those from the post k are `offsets[k]` … `offsets[k + 1] − 1`, and lead to `post`."""

    offsets: Ints
    post: Ints
    chance: Floats
    steps: Floats


class _Posts(NamedTuple):
    """As in `Aim` and `Traffic`, by post. `hope` bounds what waiting there can gain."""

    node: Ints
    start: Floats
    gain: Floats
    best_gain: Floats
    hope: Floats


class _Workspace(NamedTuple):
    """Room for sequences, and for the linked list of each one's masses, which begins at `first`."""

    parent: Ints
    node: Ints
    first: Ints
    gain: Floats
    hope: Floats
    later: Floats
    next: Ints
    post: Ints
    mass: Floats
    steps: Floats


def sweep(
    traffic: Traffic, aim: Aim, sensors: Floats, candidates: Ints, reliability: float
) -> tuple[Floats, int]:
    """The value with `sensors` and each of the vacant `candidates`, and the work that it took.

    The candidate -1 adds nothing.
    """
    seen = np.append(sensors, 0.0)[traffic.node]
    states = np.flatnonzero(seen + traffic.start)
    forward = (1, traffic.offsets, traffic.targets, aim.shares)
    backward = (-1, traffic.back_offsets, traffic.back_targets, aim.back_shares)
    behind = _ways(states, np.full(len(states), reliability), seen, *forward)
    ahead = _ways(states, seen[states], seen, *backward)
    by_state = _Posts(traffic.node, traffic.start, aim.gain, aim.best_gain, np.zeros(0))
    copies = (traffic.copy_offsets, traffic.copies)
    values, room = np.zeros(len(candidates)), 16 * (len(states) + traffic.origins)
    while True:
        given = (candidates, *copies, states, traffic.origins, by_state, aim.increase)
        work = _value_each(*given, behind, ahead, room, values)
        if work >= 0:
            return values, work + len(behind.post) + len(ahead.post) + len(seen)
        if room >= limits.SIGHTING_MASSES:
            check_size(room)
        room = min(8 * room, limits.SIGHTING_MASSES)


def _ways(
    states: Ints, leaving: Floats, seen: Floats, direction: int, *moves: Ints | Floats
) -> _PostLists:
    offsets, targets, shares = moves
    room = 4 * len(seen)
    while True:
        links, amounts = np.empty((2, room), np.int32), np.empty((2, room))
        first = np.full(len(seen), -1, np.int32)
        ways = _PostLists(first, links[0], links[1], amounts[0], amounts[1])
        count = _spread(states, leaving, seen, direction, offsets, targets, shares, ways)
        if count <= room:
            return ways._replace(post=ways.post[:count])
        room = count


@kernel(work=lambda states, leaving, seen, *_: 20 * len(seen))
def _spread(
    states: Ints,
    leaving: Floats,
    seen: Floats,
    direction: int,
    offsets: Ints,
    targets: Ints,
    shares: Floats,
    ways: _PostLists,
) -> int:
    """Follow what is `leaving` each post while it is unseen. Returns the room that `ways` needs."""
    mass, steps, count = np.zeros(len(seen)), np.zeros(len(seen)), 0
    for post in range(len(states)):
        state, pending = states[post], int(leaving[post] > 0)
        mass[state] = leaving[post]
        while pending:
            if mass[state] > 0:
                passing = 1.0
                if state != states[post]:
                    passing -= seen[state]
                    if count < len(ways.post):
                        ways.next[count], ways.first[state] = ways.first[state], count
                        ways.post[count] = post
                        ways.chance[count], ways.steps[count] = mass[state], steps[state]
                    count += 1
                for edge in range(offsets[state], offsets[state + 1]):
                    target, share = targets[edge], passing * shares[edge]
                    if share * mass[state] > 0:
                        pending += int(mass[target] == 0)
                        mass[target] += share * mass[state]
                        steps[target] += share * (steps[state] + mass[state])
                mass[state], steps[state] = 0.0, 0.0
                pending -= 1
            state += direction
    return count


@kernel(work=lambda candidates, offsets, copies, states, *_: 40 * len(candidates) * len(states))
def _value_each(
    candidates: Ints,
    copy_offsets: Ints,
    all_copies: Ints,
    states: Ints,
    origins: int,
    by_state: _Posts,
    increase: float,
    behind: _PostLists,
    ahead: _PostLists,
    room: int,
    values: Floats,
) -> int:
    """Fill `values`. Returns the work, or -1 if a walk needs more `room`.

    The posts are the `states`, followed by the candidate's copies.
    """
    old, size = len(states), len(states) + origins
    most = len(ahead.post) + size
    before, legs = _new_legs(size, most), _new_legs(size, most)
    _append_ways(states, 0, ahead, before)
    floats = np.empty((4, size))
    posts = _Posts(np.empty(size, np.int32), floats[0], floats[1], floats[2], floats[3])
    walk = _new_walk(room)
    child_at, work = np.full(len(copy_offsets), -1, np.int32), 0
    _describe(states, 0, by_state, posts)
    for i in range(len(candidates)):
        # The first stretch of `all_copies` is empty, and is that of the candidate -1.
        copies = all_copies[copy_offsets[candidates[i] + 1] : copy_offsets[candidates[i] + 2]]
        _describe(copies, old, by_state, posts)
        _divert(old, copies, behind, ahead, before, legs)
        _append_ways(copies, old, ahead, legs)
        _bound(old, legs, posts)
        masses = _walk(old, legs, posts, increase, child_at, walk)
        if masses < 0:
            return -1
        values[i] = walk.later[0]
        work += masses + old + int(legs.offsets[old + len(copies)])
    return work


@subroutine
def _new_legs(posts: int, room: int) -> _Legs:
    offsets, heads = np.zeros(posts + 1, np.uint32), np.empty(room, np.uint32)
    return _Legs(offsets, heads, np.empty(room), np.empty(room))


@subroutine
def _new_walk(room: int) -> _Workspace:
    ints, floats = np.empty((5, room), np.int32), np.empty((5, room))
    return _Workspace(
        ints[0], ints[1], ints[2], floats[0], floats[1], floats[2],
        ints[3], ints[4], floats[3], floats[4],
    )  # fmt: skip


@subroutine
def _describe(states: Ints, first: int, by_state: _Posts, posts: _Posts) -> None:
    for i in range(len(states)):
        post, state = first + i, states[i]
        posts.node[post], posts.start[post] = by_state.node[state], by_state.start[state]
        posts.gain[post], posts.best_gain[post] = by_state.gain[state], by_state.best_gain[state]


@subroutine
def _append_ways(states: Ints, first: int, ahead: _PostLists, legs: _Legs) -> None:
    """Lay the legs of the posts from `first` on, which are at these states."""
    count = int(legs.offsets[first])
    for i in range(len(states)):
        way = ahead.first[states[i]]
        while way >= 0:
            legs.post[count] = ahead.post[way]
            legs.chance[count], legs.steps[count] = ahead.chance[way], ahead.steps[way]
            count, way = count + 1, ahead.next[way]
        legs.offsets[first + i + 1] = count


@subroutine
def _divert(
    old: int, copies: Ints, behind: _PostLists, ahead: _PostLists, before: _Legs, legs: _Legs
) -> None:
    """Lay the legs of the `old` posts, with what the new sensor sees led to its copies.

    Each post belongs to one origin, and so has a way to or from one copy at most.
    """
    copy_of, way_to, way_from = np.full((3, old), -1, np.int32)
    for i in range(len(copies)):
        way = behind.first[copies[i]]
        while way >= 0:
            copy_of[behind.post[way]], way_to[behind.post[way]] = old + i, way
            way = behind.next[way]
        way = ahead.first[copies[i]]
        while way >= 0:
            way_from[ahead.post[way]] = way
            way = ahead.next[way]
    count = 0
    for post in range(old):
        there = way_to[post]
        if there >= 0:
            legs.post[count] = copy_of[post]
            legs.chance[count], legs.steps[count] = behind.chance[there], behind.steps[there]
            count += 1
        for leg in range(before.offsets[post], before.offsets[post + 1]):
            chance, steps = before.chance[leg], before.steps[leg]
            onward = way_from[before.post[leg]]
            if there >= 0 and onward >= 0:
                chance -= behind.chance[there] * ahead.chance[onward]
                steps -= behind.steps[there] * ahead.chance[onward]
                steps -= behind.chance[there] * ahead.steps[onward]
            if chance > _RESIDUE * before.chance[leg]:
                legs.post[count] = before.post[leg]
                legs.chance[count], legs.steps[count] = chance, steps
                count += 1
        legs.offsets[post + 1] = count


@subroutine
def _bound(old: int, legs: _Legs, posts: _Posts) -> None:
    """Fill `hope`, from the last post on. A copy's turn comes when a leg is found to lead to it."""
    for post in range(old - 1, -1, -1):
        hope = 0.0
        for leg in range(legs.offsets[post], legs.offsets[post + 1]):
            target = legs.post[leg]
            if target >= old:
                posts.hope[target] = 0.0
                for onward in range(legs.offsets[target], legs.offsets[target + 1]):
                    best = max(posts.best_gain[legs.post[onward]], posts.hope[legs.post[onward]])
                    posts.hope[target] += legs.chance[onward] * best
            hope += legs.chance[leg] * max(posts.best_gain[target], posts.hope[target])
        posts.hope[post] = hope


@subroutine
def _walk(
    old: int, legs: _Legs, posts: _Posts, increase: float, child_at: Ints, walk: _Workspace
) -> int:
    """Leave the value in `walk.later[0]`. Returns the number of masses, or -1 for want of room.

    Sequence 0 is the empty one. A sequence earns its `gain` if the plan commits there, and else
    what its children earn `later`, which is at most its `hope`.
    """
    walk.first[0], walk.gain[0], walk.hope[0], walk.later[0] = -1, -math.inf, 0.0, 0.0
    masses = 0
    for post in range(old):
        if posts.start[post] > 0:
            walk.next[masses], walk.first[0] = walk.first[0], masses
            walk.post[masses], walk.mass[masses], walk.steps[masses] = post, posts.start[post], 0.0
            walk.hope[0] += posts.start[post] * posts.hope[post]
            masses += 1
    sequence, count = -1, 1
    while sequence + 1 < count:
        sequence += 1
        held, first_child = walk.first[sequence], count
        if walk.hope[sequence] <= max(walk.gain[sequence], 0.0):
            continue
        if increase == 0 and walk.next[held] < 0:  # The origin is known, so the bound is exact.
            walk.later[sequence] = walk.hope[sequence]
            continue
        while held >= 0:
            for leg in range(legs.offsets[walk.post[held]], legs.offsets[walk.post[held] + 1]):
                post, mass = legs.post[leg], walk.mass[held] * legs.chance[leg]
                if mass == 0:
                    continue
                if masses == len(walk.mass):
                    return -1
                child = child_at[posts.node[post]]
                if child < 0:
                    child = child_at[posts.node[post]] = count
                    walk.parent[child], walk.node[child] = sequence, posts.node[post]
                    walk.gain[child], walk.hope[child], walk.later[child] = 0.0, 0.0, 0.0
                    walk.first[child] = -1
                    count += 1
                steps = walk.steps[held] * legs.chance[leg] + walk.mass[held] * legs.steps[leg]
                walk.next[masses], walk.first[child] = walk.first[child], masses
                walk.post[masses], walk.mass[masses], walk.steps[masses] = post, mass, steps
                walk.gain[child] += mass * posts.gain[post] - increase * steps
                walk.hope[child] += mass * posts.hope[post]
                masses += 1
            held = walk.next[held]
        for child in range(first_child, count):
            child_at[walk.node[child]] = -1
    for sequence in range(count - 1, 0, -1):
        walk.later[walk.parent[sequence]] += max(walk.gain[sequence], walk.later[sequence])
    return masses
