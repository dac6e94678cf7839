"""A policy's regret at many values of the parameters at once."""

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask, ratio
from betimes.base.errors import error_context
from betimes.base.kernels import kernel
from betimes.solver.layouts import Tree
from betimes.stated.drift.history.series import Points
from betimes.stated.models.model import Model


def regrets(model: Model, commit: Mask, points: Points) -> Floats:
    """The policy's regret at each point: infinite where it commits though no lead is left."""
    count, chain = len(points.reward), model.chain
    probability, arrival = (
        np.array(np.broadcast_to(each, (count, each.shape[1])), np.float64, order="C")
        for each in _moves(model, points.probabilities)
    )
    found, losses = np.zeros(count), np.zeros((2, len(chain)))
    moves = chain.offsets, chain.targets, probability, arrival
    _regrets(*moves, _costs(model, points.weights), points.reward.copy(), commit, losses, found)
    return found


def _moves(model: Model, probabilities: Floats) -> tuple[Floats, Floats]:
    layout, chain = model.layout, model.chain
    padded = np.c_[probabilities, np.full(len(probabilities), float(isinstance(layout, Tree)))]
    if not isinstance(layout, Tree):
        return padded[:, layout.parameter] + layout.fixed, layout.arrival[None]
    from scipy.sparse import csr_array

    shares, (ending, state) = padded[:, layout.end_route] * layout.end_factor, layout.passages
    shape, every = (shares.shape[1], len(chain)), np.arange(shares.shape[1])
    mass = shares @ csr_array((np.ones(len(state)), (ending, state)), shape)
    arriving = shares @ csr_array((layout.end_arrives * 1.0, (every, layout.end_state)), shape)
    return ratio(mass[:, chain.targets], mass[:, chain.sources]), ratio(arriving, mass)


def _costs(model: Model, weights: Floats) -> Floats:
    network, goal, layout = model.statement.network, model.statement.goal, model.layout
    at_first = np.append(np.where(model.statement.is_goal, 0, np.inf), np.inf)
    leads = np.repeat(at_first[:, None], len(weights), axis=1)
    # In the order of today's leads, a pass or two over the edges settles nearly all.
    usable = np.isfinite(
        network.passable(goal.nodes, network.weights) + model.node_leads[network.heads]
    )
    order = np.flatnonzero(usable)[
        np.argsort(model.node_leads[network.tails[usable]], kind="stable")
    ]
    _relax(order, network.tails, network.heads, np.ascontiguousarray(weights.T), leads)
    with error_context(model.statement.origin):
        costs = goal.cost.at(leads[layout.node].T.ravel(), np.tile(layout.step, len(weights)))
    return costs.reshape(len(weights), -1)


@kernel(work=lambda order, tails, heads, weights, leads: 4 * weights.size)
def _relax(order: Ints, tails: Ints, heads: Ints, weights: Floats, leads: Floats) -> None:
    """Each column is one value of the weights, and the processor takes several at once."""
    lowered = 1
    while lowered:
        lowered = 0
        for edge in order:
            tail, head = tails[edge], heads[edge]
            for column in range(leads.shape[1]):
                old, lead = leads[tail, column], weights[edge, column] + leads[head, column]
                lowered += lead < old
                leads[tail, column] = lead if lead < old else old


@kernel(work=lambda offsets, targets, probability, *_: 8 * probability.size)
def _regrets(
    offsets: Ints,
    targets: Ints,
    probability: Floats,
    arrival: Floats,
    cost: Floats,
    reward: Floats,
    commit: Mask,
    losses: Floats,
    found: Floats,
) -> None:
    """The backward pass, for the best policy and for ours side by side."""
    for row in range(len(found)):
        for state in range(len(commit) - 1, -1, -1):
            best = ours = reward[row] * arrival[row, state]
            for edge in range(offsets[state], offsets[state + 1]):
                if probability[row, edge] > 0:
                    best += probability[row, edge] * losses[0, targets[edge]]
                    ours += probability[row, edge] * losses[1, targets[edge]]
            losses[0, state] = min(cost[row, state], best)
            losses[1, state] = cost[row, state] if commit[state] else ours
        found[row] = losses[1, 0] - losses[0, 0]
