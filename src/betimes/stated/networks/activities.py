"""The places of a fitted problem: a log's activities, each with its lead."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from betimes.files.documents import name, shaped
from betimes.stated.networks.amounts import by_node
from betimes.stated.networks.network import Places


@dataclass(frozen=True, eq=False)
class Activities(Places):
    """A log's activities as places. Any may follow any other, and each weight is a lead."""

    noun: ClassVar[str] = "activity"

    @classmethod
    def read(cls, activities: object, leads: object, goals: list[Any]) -> "Activities":
        """From the keys of a problem. Without `leads`, each lead is 1."""
        listed = shaped(activities, list[Any], "activities")
        none = np.zeros(0, np.int32)
        names = tuple(dict.fromkeys(name(each, "activities") for each in listed))
        bare = cls(names, none, none, np.zeros(0))
        goal = bare.find_all(goals, "goal")
        weights = np.ones(len(names)) if leads is None else by_node(leads, bare, "leads")
        weights[goal] = 0
        tails = np.flatnonzero(weights).astype(np.int32)
        return cls(names, tails, np.full_like(tails, goal[0]), weights[tails])

    def spoken(self, node: str) -> str:
        return node

    def weight_name(self, index: int) -> str:
        return f"the lead of {self.names[self.tails[index]]}"

    def to_dict(self, goals: tuple[int, ...]) -> dict[str, Any]:
        document: dict[str, Any] = {"activities": list(self.names)}
        if len(self.tails) + len(goals) < len(self.names) or (self.weights != 1).any():
            leads = zip(self.tails.tolist(), self.weights.tolist(), strict=True)
            document["leads"] = {self.names[activity]: lead for activity, lead in leads}
        return document
