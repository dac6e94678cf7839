"""The tree of sightings for turns, where the last sighting does not tell all.

Earlier sightings tell from which source a case has likely come, or with a steps cost how many
steps it has taken. But given the source, what follows a sighting depends on its node alone. So the
*legs* from each *post* (the start, or a state with a sensor) to the next sighting are found once,
and the tree is made of those, with no route listed. Each sequence of sightings has a *mass* for
each source that can give it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, offsets_of, ratio, spans, totals
from betimes.base.errors import BetimesError
from betimes.base.kernels import kernel
from betimes.files import limits
from betimes.solver.chain import Chain
from betimes.solver.layouts import Graph, Tree
from betimes.stated.models.sensors import check_size

# The columns of a post's endings, which come before any further sighting.
ELSEWHERE, AT_GOAL = range(2)


class Walk(NamedTuple):
    """A forward pass over the cases that no sensor has seen since the last sighting.

    For each state: the `mass` that gets there unseen, that `weighted` by its steps, the `fewest`
    steps that it can take, and the chance of `passing` on unseen.
    """

    mass: Floats
    weighted: Floats
    fewest: Floats
    passing: Floats


@dataclass(frozen=True, eq=False)
class Posts:
    """The states at which a case can be sighted, and the start.

    `seen` is each state's chance of a sighting, and `owner` the number of its source.

    Post 0 is the start. States of different sources never meet, so one pass over the graph serves a
    whole *round* of posts, one of each source.
    """

    graph: Graph
    seen: Floats
    owner: Ints

    @cached_property
    def states(self) -> Ints:
        return np.append(0, np.flatnonzero(self.seen))

    @cached_property
    def rounds(self) -> list[Ints]:
        """The start alone, then each source's first post, then its second, and so on."""
        owner = self.owner[self.states[1:]]
        order = np.argsort(owner, kind="stable")
        rank = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
        by_rank = order[np.argsort(rank, kind="stable")] + 1
        return [np.zeros(1, np.int64), *np.split(by_rank, np.cumsum(np.bincount(rank)))[:-1]]

    def post_before(self, posts: Ints) -> Ints:
        """For each state, the post of this round that belongs to its source, or else 0."""
        of_owner = np.zeros(self.owner.max() + 1, np.int64)
        of_owner[self.owner[self.states[posts]]] = posts
        return np.asarray(of_owner[self.owner])

    def walk(self, posts: Ints, shares: Floats) -> Walk:
        graph, starts, size = self.graph, self.states[posts], len(self.seen)
        found = Walk(np.zeros(size), np.zeros(size), np.full(size, np.inf), 1 - self.seen)
        # From the start, a first node counts as a step, and can be seen.
        steps = float(not posts[0] and graph.node[0] >= 0)
        found.mass[starts], found.weighted[starts], found.fewest[starts] = 1.0, steps, steps
        if posts[0]:
            found.passing[starts] = 1.0
        _walk_unseen(int(starts.min()), graph.offsets, graph.targets, shares, *found)
        return found


@dataclass(frozen=True, eq=False)
class Legs:
    """The transitions from one sighting to the next.

    Leg i leads from the post `tails[i]` to the next sighting, at `heads[i]`.
    """

    posts: Posts
    tails: Ints
    heads: Ints

    def by_round(self, ends: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The posts of each round, and the legs whose `ends` are among them."""
        for posts in self.posts.rounds:
            yield posts, np.flatnonzero(np.isin(ends, posts))

    def measured(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """The chance of each leg, and of each post's endings."""
        posts, graph = self.posts, self.posts.graph
        shares, chance = graph.spread(probabilities), np.zeros(len(self.tails))
        endings, ends = np.zeros((len(posts.states), 2)), _ends(graph, shares)
        for starts, legs in self.by_round(self.tails):
            walk, reached = posts.walk(starts, shares), posts.states[self.heads[legs]]
            chance[legs] = walk.mass[reached] * posts.seen[reached]
            endings += _endings(posts, starts, walk, ends)
        return chance, endings

    def gradient(self, probabilities: Floats, by_leg: Floats, by_ending: Floats) -> Floats:
        """How Σ chance · `by_leg` + Σ endings · `by_ending` changes with each probability."""
        posts, graph = self.posts, self.posts.graph
        shares, slopes = graph.spread(probabilities), np.zeros(len(graph.targets))
        # A post's chances sum to 1, so all else can be measured from ending elsewhere.
        base = by_ending[:, ELSEWHERE]
        for starts, legs in self.by_round(self.tails):
            walk, reached = posts.walk(starts, shares), posts.states[self.heads[legs]]
            due = (by_ending[:, AT_GOAL] - base)[posts.post_before(starts)] * (graph.arrival > 0)
            due[reached] = posts.seen[reached] * (by_leg[legs] - base[self.tails[legs]])
            passing, never = walk.passing[graph.sources], np.full(len(due), np.inf)
            ahead = Chain(graph.offsets, graph.targets, shares * passing, due, never).chance
            slopes += walk.mass[graph.sources] * passing * ahead[graph.targets]
        return totals(graph.parameter + 1, slopes, len(probabilities) + 1)[1:]


@dataclass(frozen=True, eq=False)
class Masses:
    """The forward variables of the hidden Markov model: where a sequence of sightings may be.

    Mass i is of the tree's `state[i]`, and stands at `post[i]`. It is the part of the mass
    `parent[i]` that takes `leg[i]`. Each of the `levels` holds the sequences of one length.
    """

    state: Ints
    post: Ints
    parent: Ints
    leg: Ints
    levels: list[slice]

    def along(self, combine: np.ufunc, first: float, by_leg: Floats) -> Floats:
        """For each mass, the amounts of the legs on its way, combined."""
        amounts = np.full(len(self.state), first)
        for level in self.levels[1:]:
            amounts[level] = combine(amounts[self.parent[level]], by_leg[self.leg[level]])
        return amounts


@dataclass(frozen=True, eq=False, kw_only=True)
class Sightings(Tree):
    """The tree of sighting sequences, whose probabilities follow from the turns.

    A tree whose endings follow from the turns. `end_factor` is for those `stated`.
    """

    legs: Legs
    masses: Masses
    stated: Floats

    def shares(self, probabilities: Floats) -> Floats:
        if np.array_equal(probabilities, self.stated):
            return self.end_factor
        return self.shares_from(*self.legs.measured(probabilities))

    def shares_from(self, chance: Floats, endings: Floats) -> Floats:
        """The probability of each ending. It never falls as one of the chances rises."""
        by_state = _by_state(self.masses, chance, endings, len(self.parent))
        return np.asarray(by_state[self.end_state, self.end_arrives.astype(int)])

    def gradient(self, probabilities: Floats, losses: Floats) -> Floats:
        masses, (chance, endings) = self.masses, self.legs.measured(probabilities)
        by_state = np.zeros((len(self.parent), 2))
        by_state[self.end_state, self.end_arrives.astype(int)] = losses
        mass, own = masses.along(np.multiply, 1.0, chance), by_state[masses.state]
        ahead = (endings[masses.post] * own).sum(axis=1)
        for level in masses.levels[:0:-1]:
            np.add.at(ahead, masses.parent[level], chance[masses.leg[level]] * ahead[level])
        by_leg = totals(masses.leg[1:], mass[masses.parent[1:]] * ahead[1:], len(chance))
        by_ending = np.array([totals(masses.post, mass * each, len(endings)) for each in own.T]).T
        return self.legs.gradient(probabilities, by_leg, by_ending)


def tree_of_legs(
    graph: Graph, probabilities: Floats, sensors: Floats, source: Ints | None, label: Ints
) -> Sightings:
    """Build the tree of sighting sequences.

    `sensors`, `source` and `label` go by the graph's nodes. A sighting shows only the label.
    """
    seen = np.where(graph.reachable() & (graph.arrival == 0), sensors[graph.node], 0.0)
    owner = np.zeros(len(seen), np.int64) if source is None else source[graph.node] + 1
    posts = Posts(graph, seen, owner)
    legs, steps, can_arrive, paid = _all_legs(posts, graph.spread(probabilities))
    # Each label is stood for by the first post that has it.
    _, first, labels = np.unique(
        np.append(-1, label[graph.node[posts.states[1:]]]), return_index=True, return_inverse=True
    )
    masses, parent, last = _sequences(legs, first[labels])
    (chance, endings), size = legs.measured(probabilities), len(parent)
    by_state = _by_state(masses, chance, endings, size)
    mass, step = masses.along(np.multiply, 1.0, chance), masses.along(np.add, 0.0, steps)
    # A sequence that no case has today has no expected step, and takes that of one of its masses.
    mean, total = np.zeros(size), totals(masses.state, mass, size)
    mean[masses.state] = step
    mean += ratio(totals(masses.state, mass * (step - mean[masses.state]), size), total)
    is_possible = np.c_[np.ones(size), totals(masses.state, can_arrive[masses.post], size)] > 0
    ending, arrives = np.nonzero(is_possible)
    worth = ratio(totals(masses.state, mass * paid[masses.post], size), by_state[:, AT_GOAL])
    tree = Sightings(
        parent=parent,
        node=np.append(-1, graph.node[posts.states[1:]]).astype(np.int32)[last],
        step=mean,
        end_state=ending.copy(),
        end_route=np.full(len(ending), -1),
        end_factor=by_state[ending, arrives],
        end_arrives=arrives == AT_GOAL,
        legs=legs,
        masses=masses,
        stated=probabilities,
    )
    is_plain = np.isin(graph.arrival, (0, 1)).all()
    return tree if is_plain else replace(tree, end_worth=worth[ending])


def _all_legs(posts: Posts, shares: Floats) -> tuple[Legs, Floats, Mask, Floats]:
    """The legs with their expected steps; and for each post whether the goal can come next, and
    the share of the reward that is then due.

    They are found from the last round on, so that too many sequences are refused early.
    """
    states, arrival, found = posts.states, posts.graph.arrival, []
    sequences = np.zeros(len(states))
    paid = np.zeros(len(states))
    can_arrive = np.zeros(len(states), bool)
    goals, count = np.flatnonzero(arrival), 0
    for starts in posts.rounds[::-1]:
        walk, before = posts.walk(starts, shares), posts.post_before(starts)
        is_next = walk.fewest[states] < np.inf
        is_next[0] = is_next[starts] = False
        heads = np.flatnonzero(is_next)
        reached = states[heads]
        tails, mass = before[reached], walk.mass[reached]
        steps = np.where(mass > 0, ratio(walk.weighted[reached], mass), walk.fewest[reached])
        found.append((tails, heads, steps))
        can_arrive[before[goals[walk.fewest[goals] < np.inf]]] = True
        paid += totals(before[goals], walk.mass[goals] * arrival[goals], len(paid))
        sequences[starts] = 1 + totals(tails, sequences[heads], len(states))[starts]
        count += len(heads)
        _check_masses(max(count, sequences[starts].sum()), posts)
    tails, heads, steps = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(tails, kind="stable")
    return Legs(posts, tails[order], heads[order]), steps[order], can_arrive, paid


def _check_masses(count: float, posts: Posts) -> None:
    if not posts.owner[-1]:
        check_size(count)
    elif count > limits.SIGHTING_MASSES:
        raise BetimesError(
            f"sensors: a sighting does not show the source, and the sequences of sightings from "
            f"each source number {count:.3g} or more, past the limit of "
            f"{limits.SIGHTING_MASSES:,}; use fewer sensors, above all of those that can miss, or "
            "fewer sources"
        )


def _sequences(legs: Legs, shown: Ints) -> tuple[Masses, Ints, Ints]:
    """The masses, and for each state of the tree its parent and the post `shown` by its last
    sighting.
    """
    offsets = offsets_of(np.bincount(legs.tails, minlength=len(shown)))
    state, post, parent, leg = np.array([[0], [0], [-1], [-1]])
    above, last = np.array([-1]), np.array([0])
    levels, states, count, size = [], [], 0, 0
    while len(post):
        levels.append(np.array([state, post, parent, leg], np.int32))
        states.append((above, last))
        degree, size = offsets[post + 1] - offsets[post], size + len(last)
        leg, parent = spans(offsets[post], degree), np.arange(len(post)).repeat(degree)
        keys = state[parent] * len(shown) + shown[legs.heads[leg]]
        parent, count, post = parent + count, count + len(post), legs.heads[leg]
        keys, state = np.unique(keys, return_inverse=True)
        (above, last), state = np.divmod(keys, len(shown)), state + size
        check_size(size + len(keys))
    ends = offsets_of(np.array([level.shape[1] for level in levels])).tolist()
    state, post, parent, leg = np.hstack(levels)
    above, last = map(np.concatenate, zip(*states, strict=True))
    masses = Masses(state, post, parent, leg, list(map(slice, ends, ends[1:])))
    return masses, above.astype(np.int32), last


def _by_state(masses: Masses, chance: Floats, endings: Floats, size: int) -> Floats:
    mass = masses.along(np.multiply, 1.0, chance)
    return np.array([totals(masses.state, mass * each[masses.post], size) for each in endings.T]).T


def _ends(graph: Graph, shares: Floats) -> Floats:
    """The chance that a case ends in each state: a row for elsewhere, and one for the goal."""
    left = 1 - totals(graph.sources, shares, len(graph.node))
    return np.where((left > 1e-12) & np.array([graph.arrival == 0, graph.arrival > 0]), left, 0.0)


def _endings(posts: Posts, starts: Ints, walk: Walk, ends: Floats) -> Floats:
    before, passed = posts.post_before(starts), walk.mass * walk.passing
    return np.array([totals(before, passed * each, len(posts.states)) for each in ends]).T


@kernel
def _walk_unseen(
    first: int,
    offsets: Ints,
    targets: Ints,
    shares: Floats,
    mass: Floats,
    weighted: Floats,
    fewest: Floats,
    passing: Floats,
) -> None:
    """Fill a `Walk`. `fewest` counts turns of probability 0 too."""
    for state in range(first, len(mass)):
        if fewest[state] < math.inf and passing[state] > 0:
            for edge in range(offsets[state], offsets[state + 1]):
                target, share = targets[edge], passing[state] * shares[edge]
                mass[target] += share * mass[state]
                weighted[target] += share * (weighted[state] + mass[state])
                fewest[target] = min(fewest[target], fewest[state] + 1)
