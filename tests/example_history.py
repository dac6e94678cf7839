"""The seeded generator of docks-history.csv: a year of made-up daily times on the port's roads."""

from datetime import date, timedelta
from random import Random

ROADS = {("customs", "north dock"): 7, ("yard", "cold store"): 2, ("cold store", "north dock"): 5}


def history_csv() -> str:
    """The times wander, and end at those of docks.toml."""
    random, times, lines = Random(1), {road: float(time) for road, time in ROADS.items()}, []
    for days_ago in range(365):
        for (tail, head), time in times.items():
            lines.append(f"{date(2025, 8, 4) - timedelta(days_ago)},{tail},{head},{time:.2f}")
            times[tail, head] = (
                time * random.lognormvariate(0, 0.06) * (ROADS[tail, head] / time) ** 0.003
            )
    return "\n".join(["time,from,to,weight", *reversed(lines), ""])
