"""The seeded generator of orders.csv, a made-up log of a web shop.

Orders that are delayed, and above all those that then draw a complaint, are often returned.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from random import Random

TITLE = "Made-up orders from a seeded generator: no real data"


def orders_csv(cases: int = 1500, seed: int = 1) -> str:
    random, lines = Random(seed), [TITLE, "case,activity,timestamp"]
    for case in range(1, cases + 1):
        moment = datetime(2025, 1, 6, 8) + timedelta(hours=3 * case)
        for activity, hours in _order(random):
            moment += timedelta(hours=hours * (0.5 + random.random()))
            lines.append(f"{case},{activity},{moment:%Y-%m-%d %H:%M}")
    return "\n".join(lines) + "\n"


def _order(random: Random) -> Iterator[tuple[str, float]]:
    """Each activity with the usual hours before it."""
    risk = 0.04
    yield "Order", 1
    if random.random() < 0.2:
        risk += 0.08
        yield "Change size", 2
    if random.random() < 0.07:
        yield "Cancel", 6
        return
    yield "Pay", 3
    yield "Pack", 10
    delayed = random.random() < 0.2
    if delayed:
        risk += 0.3
        yield "Delay", 30
    yield "Ship", 8
    yield "Deliver", 40
    if random.random() < (0.45 if delayed else 0.1):
        risk += 0.45
        yield "Complain", 20
    yield ("Return", 70) if random.random() < risk else ("Close", 200)
