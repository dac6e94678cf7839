"""Figures as the tables show them."""


def span(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def cost(one):
    return f"{span(one.seconds)}, {one.megabytes:,.0f} MB"


def ratio(top, bottom):
    return f"**{top / bottom:,.0f}**" if top / bottom >= 100 else f"**{top / bottom:.3g}**"


def compared(label, first, second):
    """A row with the first run's time and memory, and each of those over the second's."""
    return [label, cost(first), *ratios(first, second)]


def grown(label, small, large):
    return [label, cost(small), *ratios(large, small)]


def ratios(top, bottom):
    return ratio(top.seconds, bottom.seconds), ratio(top.megabytes, bottom.megabytes)
