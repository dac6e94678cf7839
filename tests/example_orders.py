"""The seeded generator of the examples' made-up exports of a web shop.

Orders that are delayed, and above all those that then draw a complaint, are often returned. Shoes
are returned more than other goods, and one carrier is slow.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from random import Random

TITLE = "Made-up orders from a seeded generator: no real data"
HEADER = "case,activity,timestamp,amount,goods,carrier,promised,closed_at"
FIRST_DAY = datetime(2025, 1, 6, 8)
TODAY = datetime(2025, 8, 4, 8)
# The share of the late orders that an upgrade brings in on time.
EFFECT = 0.6


def orders_csv(cases: int = 1500, seed: int = 1) -> str:
    """Orders that have all ended."""
    starts = [FIRST_DAY + timedelta(hours=3 * case) for case in range(1, cases + 1)]
    return _export(dict(enumerate(starts, 1)), seed, datetime.max)


def todays_csv() -> str:
    """The orders of the last fortnight, as they stand on the morning of TODAY."""
    starts = [TODAY - timedelta(hours=hours) for hours in range(14 * 24, 0, -2)]
    return _export(dict(enumerate(starts, 2001)), 2, TODAY)


def later_csv(upgrades: dict[int, datetime]) -> str:
    """The half year after TODAY, in which those orders had their shipping upgraded then."""
    starts = [TODAY + timedelta(hours=2 * case) for case in range(2200)]
    return _export(dict(enumerate(starts, 3001)), 3, starts[-1], upgrades)


def _hurried(events, upgrade, promised):
    """All that was to come after the upgrade comes sooner, so that delivery is in time."""
    arrival = events.get("Deliver") or events["Cancel"]
    if arrival <= promised:
        return events
    pace = 0.9 * (promised - upgrade) / (arrival - upgrade)
    return {name: min(time, upgrade + (time - upgrade) * pace) for name, time in events.items()}


def _export(starts: dict[int, datetime], seed: int, now: datetime, upgrades=()) -> str:
    # Attributes have their own stream of numbers, so that they change no order's events.
    random, other, lines = Random(seed), Random(-seed - 1000), [TITLE, HEADER]
    for case, moment in starts.items():
        events = {}
        for activity, hours in _order(random):
            moment += timedelta(hours=hours * (0.5 + random.random()))
            events[activity] = moment
        attributes = _attributes(events, other)
        if case in upgrades and Random(case).random() < EFFECT:
            events = _hurried(events, upgrades[case], datetime.fromisoformat(attributes[-16:]))
            moment = max(events.values())
        attributes += f",{f'{moment:%Y-%m-%d %H:%M}' * (moment <= now)}"
        lines += [
            f"{case},{activity},{time:%Y-%m-%d %H:%M},{attributes}"
            for activity, time in events.items()
            if time <= now
        ]
    return "\n".join(lines) + "\n"


def _attributes(events: dict[str, datetime], random: Random) -> str:
    """Drawn to suit what became of the order, which comes to the same as their causing it."""
    shoes = 6 if "Return" in events else 1.5
    goods = random.choices(["shoes", "clothes", "books"], [shoes, 3, 2 if shoes > 2 else 5])[0]
    is_slow = events.get("Deliver", datetime.min) - events.get("Ship", datetime.min) > timedelta(
        hours=45
    )
    carrier = random.choices(["road", "rail", "air"], [7, 2, 0.3] if is_slow else [1, 4, 5])[0]
    promised = events["Order"] + timedelta(days=random.choice([3, 3, 4]))
    return f"{random.lognormvariate(4.3, 0.6):.2f},{goods},{carrier},{promised:%Y-%m-%d %H:%M}"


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
