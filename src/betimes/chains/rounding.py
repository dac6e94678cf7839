"""When two values count as the same."""


def rounding(reward: float) -> float:
    """Differences of value up to this are taken for ties."""
    return 1e-11 * reward


def beyond_rounding(lead: float, reward: float) -> float:
    """By how much one value beats another, or 0 if it does not."""
    return lead if lead > rounding(reward) else 0.0
