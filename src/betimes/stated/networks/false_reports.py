"""Sensors that report a case at another node than the one that it passes."""

from dataclasses import dataclass

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, totals
from betimes.base.errors import BetimesError
from betimes.stated.networks.amounts import read_pairs
from betimes.stated.networks.network import Places

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FalseReports:
    """A case that passes `actual[i]` is reported as at `reported[i]`, with that `chance`."""

    actual: Ints
    reported: Ints
    chance: Floats

    def only(self, kept: Mask) -> "FalseReports | None":
        if not kept.any():
            return None
        return FalseReports(self.actual[kept], self.reported[kept], self.chance[kept])

    def by_node(self, nodes: int) -> Floats:
        """The chance that a case which passes each node is reported falsely."""
        return totals(self.actual, self.chance, nodes)


def read_false_reports(
    value: object, network: Places, sensors: Floats | None
) -> FalseReports | None:
    """None if no false report has a chance above 0."""
    found = FalseReports(*read_pairs(value, network, "false_reports"))
    keys = network.key(found.actual, found.reported)
    is_repeated = np.ones(len(keys), bool)
    is_repeated[np.unique(keys, return_index=True)[1]] = False
    for is_faulty, cause in (
        (found.actual == found.reported, "is a true report; give its chance under 'sensors'"),
        (is_repeated, "is given twice"),
    ):
        if is_faulty.any():
            entry = int(is_faulty.argmax())
            pair = network.spell([found.actual[entry], found.reported[entry]])
            raise BetimesError(f"false_reports, entry {entry + 1}: {pair} {cause}")
    if not found.chance.any():
        return None
    if sensors is None:
        raise BetimesError(
            "false_reports: without 'sensors' every node is seen as it is; add those"
        )
    chances = sensors + found.by_node(len(sensors))
    if chances.max() > 1 + _ROUNDING:
        node = int(chances.argmax())
        raise BetimesError(
            f"false_reports: the chances of a report from {network.names[node]!r}, its own "
            f"sensor's included, sum to {chances[node]:.10g}; a case gives one report at most"
        )
    return found.only(found.chance > 0)
