"""The holdout: a fixed share of the cases that is never listed, as a randomised control arm."""

import hashlib
from collections.abc import Collection

import numpy as np

from betimes.base.arrays import Mask

IS_HELD = "the case is due, but it is in the holdout"
WAS_ACTED_ON = "the case has been acted on"


def draw(case: str, salt: str = "") -> float:
    """A number from 0 to 1 that depends on the id alone: the first 8 bytes of its SHA-256.

    An id of digits loses its leading zeros first, as it may in a spreadsheet.
    """
    text = (case.lstrip("0") or "0") if case.isascii() and case.isdigit() else case
    return int.from_bytes(hashlib.sha256((salt + text).encode()).digest()[:8]) / 2**64


def are_held(cases: Collection[str], share: float) -> Mask:
    if not share:
        return np.zeros(len(cases), bool)
    return np.fromiter((draw(case) < share for case in cases), bool, len(cases))
