"""The plan file, and the one way in for anything that is taken as a problem.

A plan file holds the problem in full and is solved again as it opens, which takes less time than
reading the decisions would.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from betimes.chains.model import compile_statement
from betimes.errors import BetimesError, within
from betimes.files.atomic import write_atomically
from betimes.files.documents import keyed, read_document, shaped
from betimes.files.text import FilePath
from betimes.files.versions import Format
from betimes.plans.records import Training
from betimes.plans.solution import Solution, solve_model
from betimes.problems.problem import Goal, Statement, read_problem

FORMAT = "betimes plan"
PLAN = Format[Mapping[str, Any]]("plan", {})

# A saved plan, or a problem and its list of goals.
Opened = Solution | tuple[Statement, tuple[Goal, ...]]


def save(solution: Solution, path: FilePath) -> None:
    write_atomically(path, encode(solution))


def encode(solution: Solution) -> bytes:
    document = {
        "format": FORMAT,
        "version": PLAN.version,
        "reduced": solution.reduction is not None,
        "problem": solution.model.statement.to_dict(),
        "training": solution.training,
    }
    return msgspec.json.encode(document) + b"\n"


def decode(content: bytes) -> Solution:
    return _from_plan(json.loads(content), Path(), "")


def read(source: FilePath | Mapping[str, Any]) -> Opened:
    origin = source if isinstance(source, str | os.PathLike) else ""
    with within(origin):
        if not origin and not isinstance(source, Mapping):
            raise BetimesError(f"expected a problem, a plan or the path of one, got {source!r:.60}")
        document = source if isinstance(source, Mapping) else read_document(source)
        if "format" in document:
            return _from_plan(document, Path(origin).parent, origin)
        return read_problem(document, Path(origin).parent, origin)


def _from_plan(document: Mapping[str, Any], folder: Path, origin: FilePath) -> Solution:
    if document.get("format") != FORMAT:
        raise BetimesError(f"format: expected {FORMAT!r}, got {document.get('format')!r:.60}")
    document = PLAN.upgraded(document, document.get("version"))
    keys = keyed(document, "", ["format", "version", "problem"], ["reduced", "training"])
    with within("problem"):
        statement = replace(read_problem(keys["problem"], folder)[0], origin=str(origin))
    training: Training | None = shaped(keys.get("training"), Training | None, "training")
    if training and training.replay:
        known = range(len(statement.network.names))
        variants = training.replay.variants
        if not all(path and min(path) in known and max(path) in known for path, _ in variants):
            raise BetimesError("training: its variants do not fit the activities")
    reduced = shaped(keys.get("reduced", False), bool, "reduced")
    return solve_model(compile_statement(statement), reduced, training)
