"""Problems with sources or a schedule: made from a seed, and solved without betimes."""

import math
from itertools import pairwise, product
from random import Random

import brute
import made_up


def city(seed, sensors=False, costs=(*made_up.COSTS, {"kind": "steps", "base": 4, "increase": 0})):
    made, random = made_up.problem(seed, "demand", sensors, costs=costs), Random(seed + 1)
    names = sorted({edge[0] for edge in made["edges"]})
    del made["source"]
    table = {
        origin: {node: random.randint(0, 5) for node in random.sample(names, 3)} | {names[-1]: 2}
        for origin in random.sample(names, random.randint(1, 4))
    }
    if len(table) > 1 and random.random() < 0.3:
        table[min(table)] = dict.fromkeys(table[min(table)], 0)
    return made | {"sources": "all", "destinations": table}


def with_schedule(problem, seed):
    random, period = Random(seed + 2), Random(seed).choice([None, None, 12])
    schedule = {"departures": [[0, 0.5], [3.5, 0.3], [random.uniform(4, 14), 0.2]], "edges": []}
    for tail, head in dict.fromkeys((tail, head) for tail, head, _ in problem["edges"]):
        if random.random() < 0.6:
            level, peak = random.randint(1, 4), random.uniform(2, 6)
            points = [[0, level], [peak, level + random.uniform(0, 4)], [peak + 5, level]]
            schedule["edges"].append([tail, head, points])
    if random.random() < 0.6:
        schedule["reward"] = [[2, problem["reward"]], [11, random.choice([0, 60])]]
    if "turns" in problem:
        # One turn of a node changes. The others and the end share the rest.
        firsts = {turn[0]: turn for turn in problem["turns"] if turn[2] < 0.99}.values()
        curves = [[a, b, [[1, p], [8, random.random()], [12, p]]] for a, b, p in firsts]
        schedule["turns"] = [curve for curve in curves if random.random() < 0.5]
    return problem | {"schedule": schedule | ({"period": period} if period else {})}


def at(points, time, schedule):
    time = time % schedule["period"] if "period" in schedule else time
    for (x, y), (next_x, next_y) in pairwise(points):
        if x <= time <= next_x:
            return y + (next_y - y) * (time - x) / (next_x - x)
    return points[0 if time < points[0][0] else -1][1]


def arrival(problem, tail, head, time):
    for a, b, points in problem["schedule"].get("edges", []):
        if (a, b) == (tail, head):
            return time + at(points, time, problem["schedule"])
    return time + min(w for a, b, w in problem["edges"] if (a, b) == (tail, head))


def lead(problem, node, time):
    best = {node: time}
    for _ in {edge[0] for edge in problem["edges"]}:
        for tail, head, _ in problem["edges"]:
            if tail in best:
                best[head] = min(best.get(head, math.inf), arrival(problem, tail, head, best[tail]))
    return best.get(problem["goal"], math.inf) - time


def trips(problem):
    """Each way that a case can take, as pairs of node and time, with its probability."""
    schedule = problem["schedule"]
    for start, share in schedule["departures"]:
        if schedule.get("turns"):
            yield from _by_turns(problem, [(problem["source"], start)], share)
            continue
        for path, chance in brute.routes(problem):
            times = [start]
            for tail, head in pairwise(path):
                times.append(arrival(problem, tail, head, times[-1]))
            yield list(zip(path, times, strict=True)), share * chance


def _by_turns(problem, way, share):
    (node, time), schedule = way[-1], problem["schedule"]
    stated = {head: p for tail, head, p in problem["turns"] if tail == node}
    moved = {b: at(points, time, schedule) for a, b, points in schedule["turns"] if a == node}
    scale = (1 - sum(moved.values())) / (1 - sum(stated[head] for head in moved))
    now = {head: moved.get(head, p * scale) for head, p in stated.items()}
    yield way, share * max(1 - sum(now.values()), 0)
    for head, p in now.items():
        yield from _by_turns(problem, [*way, (head, arrival(problem, node, head, time))], share * p)


def gains(problem):
    """For each sequence of sightings with their times, what committing there earns in all."""
    sensors, schedule, earned, leads = problem.get("sensors"), problem["schedule"], {}, {}
    for way, share in trips(problem):
        nodes, reward = [node for node, _ in way], 0
        if problem["goal"] in nodes:
            *way, (_, time) = way[: nodes.index(problem["goal"]) + 1]
            reward = at(schedule.get("reward", [[0, problem["reward"]]]), time, schedule)
        chances = [1 if sensors is None else sensors.get(node, 0) for node, _ in way]
        for seen in product(*([(True, c)] * (c > 0) + [(False, 1 - c)] * (c < 1) for c in chances)):
            mass, history = share * math.prod(chance for _, chance in seen), ()
            for step, (place, (is_seen, _)) in enumerate(zip(way, seen, strict=True), 1):
                if is_seen:
                    history += ((place[0], round(place[1], 9)),)
                    if place not in leads:
                        leads[place] = lead(problem, *place)
                    if (paid := brute.cost(problem, leads[place], step)) is not None:
                        earned[history] = earned.get(history, 0) + mass * (reward - paid)
    return earned


def optimum(problem):
    return brute.best_of(gains(problem))
