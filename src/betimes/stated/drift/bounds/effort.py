"""Keep `sleep` quick where a short problem compiles to very many states.

The limits are on counts and not on a clock, so that the answer is repeatable.
"""

from betimes.base.errors import BetimesError, argument
from betimes.solver.layouts import Tree
from betimes.stated.models.legs import Sightings
from betimes.stated.models.model import Model
from betimes.stated.models.report_tree import ReportTree

MOST_TO_EXPLAIN = 400_000
MOST_TO_PAIR = 3_000_000
MOST_TO_PROVE = 4_000_000
MOST_TO_REPLAY = 2_000_000_000


def effort(model: Model) -> int:
    """The work of testing one range, in states and transitions.

    It is 0 where the model is no larger than what the user stated.
    """
    layout = model.layout
    if isinstance(layout, ReportTree):
        return len(layout.places.state) + layout.passage_count
    if model.motion.has_many_sources and model.expanded:
        size = len(model.expanded.graph.node) + len(model.expanded.graph.targets)
        own = len(layout.masses.state) if isinstance(layout, Sightings) else len(layout.node)
        return max(size, own)
    if isinstance(layout, Tree):
        # A step on the way to an ending takes about a quarter as long as the ending itself.
        is_sighted = model.statement.sensors is not None
        return len(layout.end_state) + layout.passage_count // 4 if is_sighted else 0
    is_copied = model.is_layered and model.expanded is not None
    return len(layout.node) + len(layout.targets) if is_copied else 0


def can_explain(model: Model) -> bool:
    """Whether to split ranges and look for a witness and offers, which take far longer."""
    return effort(model) <= MOST_TO_EXPLAIN


def can_pair(model: Model) -> bool:
    """Whether a tree is small enough to keep a number for each ending at each state on its way."""
    if model.statement.false_reports:
        return False  # There a cost follows no single lead.
    return not isinstance(model.layout, Tree) or model.layout.passage_count <= MOST_TO_PAIR


def can_offer(model: Model) -> bool:
    """Whether to work out what larger tolerances would buy.

    Among many sources some decision is always a near-tie, so a sleep is of no use without that.
    """
    return can_explain(model) or model.motion.has_many_sources


def require_provable(model: Model) -> None:
    if effort(model) > MOST_TO_PROVE:
        raise BetimesError(_too_many(model, "prove a sleep"))


def require_replayable(model: Model, runs: int) -> None:
    """Refuse a history that would take too long, if the model is solved in so many `runs`."""
    require_provable(model)
    if effort(model) * runs > MOST_TO_REPLAY:
        raise BetimesError(
            f"{_too_many(model, 'replay this history')}, or a shorter {argument('horizon')}"
        )


def _too_many(model: Model, task: str) -> str:
    cause, remedy = "a steps cost gives", "a cost that depends on lead"
    if isinstance(model.layout, Tree):
        cause, remedy = "the sensors give", "fewer sensors, or turns with " + remedy
    if model.statement.false_reports:
        cause, remedy = "the false reports give", "only the likeliest of them"
    elif model.motion.has_many_sources:
        return f"the sources give too many states to {task} in good time; list fewer sources"
    states = len(model.layout.node)
    return f"{cause} {states:,} states, too many to {task} in good time; use {remedy}"
