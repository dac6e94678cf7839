"""How often the sleep from a history is late, and how long it is, on made-up and on real
changes.
"""

from itertools import pairwise

import numpy as np
import polars as pl

import betimes
from betimes.plans.sources import solution_of
from betimes.stated.drift.history.regrets import regrets
from betimes.stated.drift.history.series import Points

PROCESSES = ("random walk", "reversion", "trend", "common factor", "heavy tails")
STEPS, FUTURES, FAR = 730, 300, 200


def network(random, layers=3, width=3):
    """Turns through layers of nodes to the goal or past it, with a plan that commits somewhere."""
    while True:
        rows = [["s"], *([f"n{i}{j}" for j in range(width)] for i in range(layers)), ["g", "x"]]
        edges, turns = [], []
        for nodes, onward in pairwise(rows):
            for node in nodes:
                for head, share in zip(onward, random.dirichlet([0.7] * len(onward)), strict=True):
                    edges.append([node, head, random.uniform(1, 4)])
                    turns.append([node, head, share])
        keys = {"goal": "g", "reward": 20, "cost": "inverse:scale=30", "source": "s"}
        problem = keys | {"edges": edges, "turns": turns}
        if betimes.solve(problem).value > 1:
            return problem


def failures(problem, tolerance, weights):
    """For runs of weights, each with a row for each step from 1 on, the first step that fails."""
    solution = solution_of(problem)
    flat, point = weights.reshape(-1, weights.shape[2]), solution.model.point
    points = Points(flat, point.probabilities[None], np.full(len(flat), point.reward))
    failed = regrets(solution.model, solution.outcome.commit, points) > tolerance
    return np.c_[failed.reshape(weights.shape[:2]), np.ones(len(weights))].argmax(axis=1) + 1


def history_of(problem, times, weights):
    tails, heads, _ = zip(*problem["edges"], strict=True)
    columns = {"from": tails * len(times), "to": heads * len(times), "weight": weights.ravel()}
    return pl.DataFrame({"time": np.repeat(times, len(tails)), **columns})


def logarithms(process, random, start, slope, shape):
    """Runs of the logarithms of the weights, from `start`."""
    shocks = (
        random.standard_t(3, shape) / 3**0.5
        if process == "heavy tails"
        else random.normal(size=shape)
    )
    if process == "common factor":
        shocks = 0.5 * shocks + 0.87 * random.normal(size=(*shape[:2], 1))
    if process != "reversion":
        return start + np.cumsum(0.02 * shocks + slope * (process == "trend"), axis=1)
    runs, level = np.zeros(shape), start
    for step in range(shape[1]):
        level = runs[:, step] = 0.98 * level + 0.03 * shocks[:, step]
    return runs


def made_up(process, trials):
    """The share of true futures in which the sleep is late, and its median share of the
    safe one.
    """
    random, late, shares = np.random.default_rng(PROCESSES.index(process)), [], []
    while len(late) < trials:
        problem = network(random)
        today, tolerance = (
            np.array([row[2] for row in problem["edges"]]),
            0.01 * betimes.solve(problem).value,
        )
        slope = random.normal(0, 0.003, len(today))
        past = logarithms(process, random, 0, slope, (1, STEPS, len(today)))[0]
        futures = logarithms(process, random, past[-1], slope, (FUTURES, FAR, len(today)))
        failed = failures(problem, tolerance, today * np.exp(futures - past[-1]))
        safe = np.quantile(failed, 0.1, method="higher")
        if safe <= STEPS // 5:
            history = history_of(problem, np.arange(STEPS), today * np.exp(past - past[-1]))
            sleep = betimes.sleep(problem, history=history, tolerance=tolerance).sleep
            late.append(np.mean(failed < sleep))
            shares.append(sleep / safe)
    return np.mean(late), np.median(shares)


def on_roads(data, networks=12, every=24, far=288):
    """Each edge takes the time of one detector's mile. The history is the first five days.

    Returns the share of late sleeps on the last two, their median, and the fixed schedule that is
    late no more often.
    """
    speeds = pl.read_csv(data / "histories" / "los_angeles_speeds.csv.gz", try_parse_dates=True)
    times, pace = speeds["time"].to_numpy(), 60 / speeds.drop("time").to_numpy()
    random, sleeps, failed, learned = np.random.default_rng(0), [], [], 5 * 288
    for _ in range(networks):
        problem = network(random)
        lengths = np.array([row[2] for row in problem["edges"]])
        weights = lengths * pace[:, random.choice(pace.shape[1], len(lengths), replace=False)]
        tolerance = 0.02 * betimes.solve(problem).value
        for now in range(learned, len(times) - 72, every):
            edges = [[*row[:2], x] for row, x in zip(problem["edges"], weights[now], strict=True)]
            # A history ends now, so it is cut to the same time of day as now has.
            end = learned - 288 + now % 288 + 1
            history = history_of(problem, times[:end], weights[:end])
            today = problem | {"edges": edges}
            sleeps.append(betimes.sleep(today, history=history, tolerance=tolerance).sleep)
            ahead = weights[np.minimum(np.arange(now + 1, now + far), len(times) - 1)]
            failed.append(failures(today, tolerance, ahead[None])[0])
    late = np.mean(np.array(failed) < sleeps)
    return late, np.median(sleeps), np.quantile(failed, late, method="higher")
