"""Random problems, drifts and logs, each from a seed."""

from itertools import combinations, pairwise
from random import Random

import brute
import polars as pl
from hypothesis import strategies

seeds = strategies.integers(0, 2**32)

COSTS = [
    {"kind": "inverse", "scale": 10},
    {"kind": "inverse", "scale": 25, "power": 2},
    {"kind": "exponential", "scale": 12, "rate": 0.25},
    {"kind": "table", "points": [[1, 12], [3, 11], [4, 4], [9, 1]]},
    {"kind": "steps", "base": 3, "increase": 1.5},
]


def shares(random, count, zeros=0.1):
    weights = [0 if random.random() < zeros else random.randint(1, 9) for _ in range(count)]
    weights[random.randrange(count)] += 1
    return [weight / sum(weights) for weight in weights]


def problem(seed, motion="routes", sensors=False, nodes=6, costs=COSTS, plain=False):
    """Unless `plain`, it may have zero weights and probabilities, inner ends and several starts."""
    random, odd = Random(seed), 0 if plain else 1
    names = [f"n{i}" for i in range(random.randint(4, nodes))]
    pairs = {(names[random.randrange(i)], names[i]) for i in range(1, len(names))}
    pairs |= {pair for pair in combinations(names, 2) if random.random() < 0.35}
    edges = [
        [*pair, 0 if random.random() < 0.04 * odd else random.randint(1, 5)]
        for pair in sorted(pairs)
    ]
    onward = {node: [head for tail, head, _ in edges if tail == node] for node in names}
    made = {"goal": random.choice(names[-1 - odd :]), "reward": random.choice([8, 15, 20, 40])}
    made |= {"cost": random.choice(costs), "edges": edges}
    if motion == "routes":
        paths = []
        for _ in range(random.randint(2, 6)):
            path = [names[random.random() < 0.1 * odd]]
            while onward[path[-1]] and random.random() > 0.08 * odd:
                path.append(random.choice(onward[path[-1]]))
            paths += [path] * (path not in paths)
        made["routes"] = [
            {"path": path, "probability": share}
            for path, share in zip(paths, shares(random, len(paths), 0.1 * odd), strict=True)
        ]
    elif motion == "turns":
        made |= {"source": names[0], "turns": [], "ends": {}}
        for node, heads in onward.items():
            stops = bool(heads) and random.random() < 0.25 * odd
            chances = shares(random, len(heads) + stops, 0.1 * odd) if heads else []
            made["turns"] += [[node, head, p] for head, p in zip(heads, chances, strict=False)]
            made["ends"] |= {node: chances[-1]} if stops else {}
    else:
        edges += [[head, tail, weight] for tail, head, weight in edges] + [[*edges[0][:2], 2]]
        made["edges"] = [[tail, head, weight + 1] for tail, head, weight in edges]
        made |= {"source": names[0], "dispersion": random.choice([0, 0.3, 2])}
        made["destinations"] = {node: random.randint(1, 5) for node in [names[1], *names[-2:]]}
    if sensors:
        made["sensors"] = {
            node: random.choice([1, 0.5, 0.8]) for node in names if random.random() < 0.7
        }
    return made


def with_false_reports(problem, seed):
    """Any node may be reported as any other: one without a sensor, or the goal, too."""
    random = Random(seed)
    names = sorted({node for edge in problem["edges"] for node in edge[:2]})
    sensors = {node: random.choice([0.3, 0.6]) for node in names if random.random() < 0.5}
    false = [
        [node, other, random.choice([0.05, 0.2])]
        for node in random.sample(names, 3)
        for other in random.sample([x for x in names if x != node], random.randint(1, 2))
    ]
    return problem | {"sensors": sensors, "false_reports": false}


def layered(seed, nodes, motion):
    """Rows of nodes, each leading to some of the three below it. It is full of near-ties."""
    random, width = Random(seed), max(4, round(nodes**0.5 / 1.5))
    rows = [[f"{row}_{i}" for i in range(width)] for row in range(nodes // width)]
    onward = {"s": rows[0]} | {v: ["g" if 3 * i < width else "x"] for i, v in enumerate(rows[-1])}
    for row, below in pairwise(rows):
        for i, node in enumerate(row):
            onward[node] = [below[(i + side) % width] for side in random.sample([-1, 0, 1], 2)]
    chances = {node: shares(random, len(heads), 0) for node, heads in onward.items()}
    made = {"goal": "g", "reward": 20, "cost": {"kind": "inverse", "scale": 5 * len(rows)}}
    made["edges"] = [[a, b, random.uniform(1, 5)] for a, heads in onward.items() for b in heads]
    if motion == "turns":
        turns = [[a, b, p] for a in onward for b, p in zip(onward[a], chances[a], strict=True)]
        return made | {"source": "s", "turns": turns}
    paths = [["s"] for _ in range(nodes)]
    for path in paths:
        while path[-1] in onward:
            path += random.choices(onward[path[-1]], chances[path[-1]])
    return made | {"routes": [{"path": path, "probability": 1 / nodes} for path in paths]}


def numbers(problem):
    """The weights, the probabilities and the reward."""
    chances = [r["probability"] for r in problem.get("routes", [])]
    chances += [turn[2] for turn in problem.get("turns", [])]
    return [edge[2] for edge in problem["edges"]], chances, [problem["reward"]]


def groups(problem):
    """The probabilities that sum to 1 together, and whether an end takes what they leave."""
    if "routes" in problem:
        return [(list(range(len(problem["routes"]))), False)]
    tails = [turn[0] for turn in problem["turns"]]
    return [
        ([i for i, tail in enumerate(tails) if tail == node], node in problem["ends"])
        for node in dict.fromkeys(tails)
    ]


def with_numbers(problem, weights, chances, reward):
    made = {**problem, "reward": reward[0]}
    made["edges"] = [[*edge[:2], w] for edge, w in zip(problem["edges"], weights, strict=True)]
    if "routes" in problem:
        made["routes"] = [
            {**r, "probability": p} for r, p in zip(problem["routes"], chances, strict=True)
        ]
    else:
        made["turns"] = [[*turn[:2], p] for turn, p in zip(problem["turns"], chances, strict=True)]
        made["ends"] = {
            node: max(1 - sum(p for tail, _, p in made["turns"] if tail == node), 0)
            for node in problem["ends"]
        }
    return made


class Drift:
    """Random rates for a problem, as a drift file and as ranges."""

    def __init__(self, problem, seed):
        random, self.problem = Random(seed), problem
        self.start = numbers(problem)
        self.noise = [
            [random.choice([0.004 * x, 0.004 * x, 0.002]) if moving else 0 for x in part]
            for part in self.start
            for moving in [random.random() < 0.7]
        ]
        self.steps = [self._trend(random) for _ in range(random.choice([1, 1, 40]))]

    def _trend(self, random):
        size = random.choice([0, 0.005])
        weights, chances, reward = (
            [size * random.uniform(-x, x) for x in part] for part in self.start
        )
        for members, may_end in groups(self.problem):
            live = [i for i in members if self.start[1][i] > 0.05]
            mean = sum(chances[i] for i in live) / max(len(live), 1)
            for i in members:
                chances[i] = (-abs(chances[i]) if may_end else chances[i] - mean) * (i in live) / 4
        return weights, chances, reward

    def file(self):
        def entry(weights, chances, reward):
            made = with_numbers(self.problem, weights, chances, reward)
            moves = {"routes": chances} if "routes" in made else {"turns": made["turns"]}
            return {"edges": made["edges"], **moves, "reward": reward[0]}

        trend = [entry(*step) for step in self.steps]
        return {"noise": entry(*self.noise), "trend": trend if len(trend) > 1 else trend[0]}

    def range(self, step):
        trends = self.steps[:step] if len(self.steps) > 1 else self.steps * step
        return [
            [
                (max(centre - step * noise, 0), max(centre + step * noise, 0))
                for i, noise in enumerate(self.noise[part])
                for centre in [self.start[part][i] + sum(trend[part][i] for trend in trends)]
            ]
            for part in range(3)
        ]

    def corner(self, step, random):
        """A problem at a random vertex of the range, or now and then with weights inside it."""
        weights, bounds, reward = self.range(step)
        chances = [low for low, _ in bounds]
        for members, may_end in groups(self.problem):
            spare = 1 - sum(chances[i] for i in members)
            for i in random.sample(
                members, random.randint(0, len(members)) if may_end else len(members)
            ):
                extra = min(spare, bounds[i][1] - bounds[i][0])
                chances[i], spare = chances[i] + extra, spare - extra
        inside = random.random() < 0.2
        weights = [random.uniform(*ends) if inside else random.choice(ends) for ends in weights]
        return with_numbers(self.problem, weights, chances, [random.choice(reward[0])])

    def holds(self, other, step):
        return all(
            low - 1e-9 <= x <= high + 1e-9
            for part, bounds in zip(numbers(other), self.range(step), strict=True)
            for x, (low, high) in zip(part, bounds, strict=True)
        )


def regret(problem, commits):
    return brute.optimum(problem) - brute.value(problem, commits)


def log(paths, gap=1.0):
    """A frame with one case for each path, in order."""
    rows = [
        (f"c{case}", activity, 1000.0 * case + gap * step)
        for case, path in enumerate(paths)
        for step, activity in enumerate(path)
    ]
    return pl.DataFrame(rows, ["case", "activity", "time"], orient="row")


def noisy_paths(seed, cases, signal=True):
    """Filler, then G or E. With `signal`, G is likely just where X has followed Y."""
    random, paths = Random(seed), []
    for _ in range(cases):
        path = ["S", *random.choices("abcdXY", k=random.randint(2, 7))]
        warned = signal and "Y" in path and "X" in path[path.index("Y") :]
        paths.append([*path, "G" if random.random() < (0.9 if warned else 0.08) else "E"])
    return paths
