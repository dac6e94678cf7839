"""The problem solved from its definition, by listing routes, sightings and policies.

Nothing here uses betimes.
"""

import math
from itertools import pairwise, product


def leads(problem):
    lead, barred = {problem["goal"]: 0.0}, set(problem.get("zones", [])) - {problem["goal"]}
    for _ in problem["edges"]:
        for tail, head, weight in problem["edges"]:
            if head in lead and head not in barred:
                lead[tail] = min(lead.get(tail, math.inf), weight + lead[head])
    return lead


def cost(problem, lead, step):
    """None where committing is not possible."""
    spec = problem["cost"]
    if not 0 < lead < math.inf:
        return None
    if callable(spec):
        return spec(lead)
    if spec["kind"] == "inverse":
        return spec["scale"] / lead ** spec.get("power", 1)
    if spec["kind"] == "exponential":
        return spec["scale"] * math.exp(-spec["rate"] * lead)
    if spec["kind"] == "steps":
        return spec["base"] + spec["increase"] * (step - 1)
    for (x, y), (next_x, next_y) in pairwise(spec["points"]):
        if x <= lead <= next_x:
            return y + (next_y - y) * (lead - x) / (next_x - x)
    return spec["points"][0 if lead < spec["points"][0][0] else -1][1]


def routes(problem):
    if "sources" in problem:
        return _from_all_sources(problem)
    if "routes" in problem:
        return [(tuple(route["path"]), route["probability"]) for route in problem["routes"]]
    if "destinations" in problem:
        return _outward_routes(problem)
    found, stack = [], [((problem["source"],), 1.0)]
    while stack:
        path, share = stack.pop()
        turns = [(head, p) for tail, head, p in problem["turns"] if tail == path[-1]]
        stack += [((*path, head), share * p) for head, p in turns]
        if (ending := 1 - sum(p for _, p in turns)) > 1e-12:
            found.append((path, share * ending))
    return found


def _from_all_sources(problem):
    rest, sources = {k: v for k, v in problem.items() if k != "sources"}, problem["sources"]
    if "turns" in problem:
        own = {s: {"turns": problem["turns"][s]} for s in sources}
    else:
        table = problem["destinations"]
        own = {s: {"destinations": table[s]} for s in (table if sources == "all" else sources)}
        sources = {s: sum(table[s].values()) for s in own}
    return [
        (path, chance * share / sum(sources.values()))
        for source, share in sources.items()
        if share
        for path, chance in routes({**rest, "source": source, **own[source]})
    ]


def _outward_routes(problem):
    source = problem["source"]
    edges = [e for e in problem["edges"] if e[0] == source or e[0] not in problem.get("zones", [])]
    far = leads({"goal": source, "edges": [(head, tail, w) for tail, head, w in edges]})
    ways, stack = [], [((source,), 0.0)]
    while stack:
        ways.append(way := stack.pop())
        stack += [
            ((*way[0], head), way[1] + weight)
            for tail, head, weight in edges
            if tail == way[0][-1] and far[head] > far[tail]
        ]
    shares = {node: share for node, share in problem["destinations"].items() if node in far}
    found = []
    for node, share in shares.items():
        odds = [(p, math.exp(-problem["dispersion"] * w)) for p, w in ways if p[-1] == node]
        total = sum(x for _, x in odds) * sum(shares.values())
        found += [(path, share * x / total) for path, x in odds]
    return found


def gains(problem):
    """For each open history, or sequence of sightings, what committing there earns in all."""
    if problem.get("false_reports"):
        return _gains_by_reports(problem)
    lead, sensors, earned = leads(problem), problem.get("sensors"), {}
    for path, share in routes(problem):
        arrives = problem["goal"] in path
        path = path[: path.index(problem["goal"])] if arrives else path
        chances = [1 if sensors is None else sensors.get(node, 0) for node in path]
        for seen in product(*([(True, c)] * (c > 0) + [(False, 1 - c)] * (c < 1) for c in chances)):
            mass, history = share * math.prod(chance for _, chance in seen), ()
            for step, (node, (is_seen, _)) in enumerate(zip(path, seen, strict=True), 1):
                history += (node,) * is_seen
                if is_seen and (paid := cost(problem, lead.get(node, math.inf), step)) is not None:
                    earned[history] = earned.get(history, 0) + mass * (
                        problem["reward"] * arrives - paid
                    )
    return earned


def _gains_by_reports(problem):
    """Each node that a case passes gives its own report, a false one, or none."""
    lead, earned, closed = leads(problem), {}, set()
    for path, share in routes(problem):
        arrives = problem["goal"] in path
        ways = [((), share)]
        for step, node in enumerate(path[: path.index(problem["goal"])] if arrives else path, 1):
            heard = [(node, problem["sensors"].get(node, 0))]
            heard += [(said, chance) for at, said, chance in problem["false_reports"] if at == node]
            silent = 1 - sum(chance for _, chance in heard)
            reports = [((*way, x), mass * p) for way, mass in ways for x, p in heard if p]
            for history, mass in reports:
                said, true = lead.get(history[-1], math.inf), lead.get(node, math.inf)
                if said == math.inf or (paid := cost(problem, min(said, true), step)) is None:
                    closed |= {history} if mass else set()
                else:
                    gain = mass * (problem["reward"] * arrives - paid)
                    earned[history] = earned.get(history, 0) + gain
            ways = reports + [(way, mass * silent) for way, mass in ways if silent > 1e-12]
    return {history: gain for history, gain in earned.items() if history not in closed}


def policies(histories):
    """Every set of histories in which none begins another."""
    if not histories:
        return [()]
    first, *rest = sorted(histories)
    apart = [history for history in rest if history[: len(first)] != first]
    return policies(rest) + [(first, *policy) for policy in policies(apart)]


def ranked(problem):
    """The value of every policy, best first."""
    earned = gains(problem)
    return sorted(
        (sum(earned[h] for h in policy) for policy in policies(list(earned))), reverse=True
    )


def optimum(problem):
    """The best value, where the policies are too many to list."""
    return best_of(gains(problem))


def best_of(earned):
    later = {}
    for history in sorted(earned, key=len, reverse=True):
        above = next(
            (history[:k] for k in range(len(history) - 1, 0, -1) if history[:k] in earned), ()
        )
        later[above] = later.get(above, 0) + max(earned[history], later.get(history, 0))
    return later.get((), 0)


def value(problem, commits):
    """The value of committing at the first open history for which `commits` is true."""
    earned = gains(problem)
    chosen = {history for history in earned if commits(history)}
    return sum(earned[h] for h in chosen if not any(h[:k] in chosen for k in range(len(h))))
