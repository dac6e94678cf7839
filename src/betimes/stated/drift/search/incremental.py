"""The regret as a circuit of cells, so that trying a move only costs the cells that it changes.

The first cells are the nodes' leads, from the goal outward. The rest are the states' least losses,
from the last state to the first. Each cell reads only earlier ones. A node has a *place* from 0 to
1, which puts all of its edges that far up their range.
"""

import math
from typing import NamedTuple

import numpy as np

from betimes.base.arrays import Floats, Ints, Mask
from betimes.base.kernels import kernel, subroutine

_BLOCK = 5


class IncrementalRegret(NamedTuple):
    """The regret as a graph of cells, for incremental evaluation.

    Cell c reads `inputs[offsets[c]:offsets[c + 1]]`, and is read by the like stretch of `readers`.

    An input's `amount` is an edge's least weight, which its `spread` can add to, or a move's
    probability. The rest have a row for each state's cell: the cell of its `node`, the loss that is
    `due` there, the share of cases that our plan has `paid` for there, and its `costs` at leads
    that begin at `near` and lie `1 / density` apart.
    """

    offsets: Ints
    inputs: Ints
    amount: Floats
    spread: Floats
    reader_offsets: Ints
    readers: Ints
    node: Ints
    due: Floats
    paid: Floats
    costs: Floats
    near: Floats
    density: Floats


@kernel(work=lambda circuit, place, starts, *_: 100 * len(starts) + len(circuit.inputs))
def try_moves(circuit: IncrementalRegret, place: Floats, starts: Ints, paths: Ints) -> None:
    """Try the moves in turn, and keep in `place` each one that adds to the regret.

    Move m sends the nodes `paths[starts[m]:starts[m + 1]]` to the end of their range that is
    further from the first one's place.
    """
    cells = len(circuit.offsets) - 1
    now, trial, tried = np.zeros(cells), np.zeros(cells), np.zeros(len(place))
    # By hand: a memoryview has no `copy`, and `np.asarray` would load Numba's compiler.
    for node in range(len(place)):
        tried[node] = place[node]
    stale, blocks = np.ones(cells, np.bool_), np.ones((cells >> _BLOCK) + 1, np.bool_)
    changed = np.empty(cells, np.int64)
    _settle(circuit, tried, now, trial, stale, blocks, changed)
    now[:] = trial
    for move in range(len(starts) - 1):
        first, last = starts[move], starts[move + 1]
        end = 1.0 if place[paths[first]] < 0.5 else 0.0
        for entry in range(first, last):
            node = paths[entry]
            tried[node], stale[node], blocks[node >> _BLOCK] = end, True, True
        gain, count = _settle(circuit, tried, now, trial, stale, blocks, changed)
        is_kept = gain > 0
        for entry in range(first, last):
            node = paths[entry]
            place[node] = tried[node] = end if is_kept else place[node]
        for entry in range(count):
            cell = changed[entry]
            now[cell] = trial[cell] = trial[cell] if is_kept else now[cell]


@subroutine
def _settle(
    circuit: IncrementalRegret,
    place: Floats,
    now: Floats,
    trial: Floats,
    stale: Mask,
    blocks: Mask,
    changed: Ints,
) -> tuple[float, int]:
    """Work out the stale cells anew in `trial`. Returns the regret's gain over `now`, and how many
    cells have `changed`. `blocks` marks where stale cells are.
    """
    offsets, inputs, amount, spread = circuit[:4]
    reader_offsets, readers, node, due, paid, costs, near, density = circuit[4:]
    nodes, gain, count = len(place), 0.0, 0
    for block in range(len(blocks)):
        if not blocks[block]:
            continue
        for cell in range(block << _BLOCK, min((block + 1) << _BLOCK, len(now))):
            if not stale[cell]:
                continue
            stale[cell] = False
            if cell < nodes:
                value = math.inf if offsets[cell + 1] > offsets[cell] else 0.0
                for e in range(offsets[cell], offsets[cell + 1]):
                    value = min(value, trial[inputs[e]] + amount[e] + spread[e] * place[cell])
            else:
                state = cell - nodes
                value = due[state]
                for e in range(offsets[cell], offsets[cell + 1]):
                    value += amount[e] * trial[inputs[e]]
                if node[state] >= 0:
                    lead, least, scale = node[state], near[state], density[state]
                    cost = _between(costs, state, (trial[lead] - least) * scale)
                    value = min(value, cost)
                    if paid[state]:
                        before = _between(costs, state, (now[lead] - least) * scale)
                        gain += paid[state] * (cost - before)
            if value != now[cell]:
                trial[cell], changed[count] = value, cell
                count += 1
                for e in range(reader_offsets[cell], reader_offsets[cell + 1]):
                    stale[readers[e]] = blocks[readers[e] >> _BLOCK] = True
        blocks[block] = False
    return gain - (trial[-1] - now[-1]), count


@subroutine
def _between(table: Floats, row: int, column: float) -> float:
    column = min(max(column, 0.0), table.shape[1] - 1.000001)
    left = int(column)
    return float(table[row, left] + (column - left) * (table[row, left + 1] - table[row, left]))
