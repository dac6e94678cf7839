"""Name each node by the streets that meet there."""

import re
from collections import Counter
from collections.abc import Iterable

# The ends of a link, and its name as the network's file or graph gives it.
Named = tuple[object, object, object]

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_LIST = re.compile(rf"\[\s*+(?:(?:{_QUOTED}|nan),?\s*+)*+\]")
_STREETS_IN_A_NAME = 2


def junction_names(links: Iterable[Named]) -> dict[str, str]:
    """Such as "Main Street & 5th Avenue", for each node that has a named link.

    OSMnx joins links, and lists their names in no order. Any of those may be the one that touches
    the node, so they are used only where there is no other, as "Main Street / Mill Lane".
    """
    sure: dict[str, Counter[str]] = {}
    possible: dict[str, Counter[str]] = {}
    for tail, head, given in links:
        if streets := _streets(given):
            for node in (tail, head):
                found = sure if len(streets) == 1 else possible
                found.setdefault(str(node).strip(), Counter()).update(streets)
    return _joined(possible, " / ") | _joined(sure, " & ")


def _joined(found: dict[str, Counter[str]], joint: str) -> dict[str, str]:
    return {
        node: joint.join(street for street, _ in streets.most_common(_STREETS_IN_A_NAME))
        for node, streets in found.items()
    }


def _streets(given: object) -> list[str]:
    """A bare number is a link's id, and no name."""
    if isinstance(given, str) and _LIST.fullmatch(given):
        given = [re.sub(r"\\(['\"\\])", r"\1", each[1:-1]) for each in re.findall(_QUOTED, given)]
    several = given if isinstance(given, list | tuple) else [given]
    texts = (" ".join(each.split()) for each in several if isinstance(each, str))
    return list(dict.fromkeys(x for x in texts if x != "nan" and any(map(str.isalpha, x))))
