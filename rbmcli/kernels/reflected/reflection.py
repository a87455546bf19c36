"""One coordinate's part in a step's reflection: how much its face must push, given what others cost it.

Projection (`bridged` false) pushes just enough to end the step in the orthant; `state` already holds the
increment. A bridge pushes enough to keep each coordinate's whole path above zero, taking the others' pushes
as spread evenly over the step. `spread` is `2 * variance * E` for a standard exponential E, which fixes the
minimum of the coordinate's Brownian bridge. With no spread the two rules agree.

The same spread gives the bridge's maximum, and what that has beyond `upper` is lost. Each extreme then has
its true law, so this errs only in a step that touches both walls.

A bridge's push is counted from `step.idle`, its long-run size. A very fast coordinate pushes far more than
a slow one moves, and the slow one's drift would otherwise be lost in the float32 difference of the two.
"""

from __future__ import annotations

import math

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import (
    Lanes,
    fma,
    lane_function,
    load,
    load_splat,
    maximum,
    minimum,
    positive_part,
    size,
    splat,
    sqrt,
    store,
    where,
)
from rbmcli.kernels.reflected.step import Move, Scratch, Step
from rbmcli.kernels.reflected.structure import Feedback, Triangular

NOISE = 2.0**-22
"""Two roundings: a change smaller than this share of a push is noise."""
TINY = 1e-30
"""Keeps a divisor above zero."""


@lane_function
def resolve(move: Move, bridged: bool, i: int, loss: Lanes) -> tuple[Lanes, Lanes]:
    """Coordinate i's push and new state, given what it loses to the others."""
    state = load(move.state, i)
    if not bridged:
        return positive_part(loss - state), positive_part(state - loss)
    centred, idle, spread = load(move.increment, i) - loss, load_splat(move.idle, i), load(move.spread, i)
    net = centred - idle
    root = sqrt(fma(net, net, spread))
    # From the bridge's minimum to its end, and from its start to its maximum. This form never cancels.
    rise = 0.5 * where(net < 0, spread / (root - net), root + net)
    settled, upper = maximum(state + net, rise), move.upper[i]
    if upper < math.inf:
        settled = minimum(maximum(settled - maximum(state + rise - upper, 0), 0), upper)
    return maximum(rise - state - centred, 0 - idle), settled


@lane_function
def push_slope(move: Move, bridged: bool, i: int, loss: Lanes, needed: Lanes) -> Lanes:
    """The derivative in the loss of the push `needed` that `resolve` gave."""
    if not bridged:
        return where(needed > 0, 1, 0)
    idle = load_splat(move.idle, i)
    net = load(move.increment, i) - loss - idle
    root = sqrt(fma(net, net, load(move.spread, i)))
    return where(needed > 0 - idle, 0.5 - 0.5 * net / maximum(root, TINY), 0)


@lane_function
def excess(needed: Lanes, before: Lanes, loss: Lanes, slack: float) -> Lanes:
    """Positive where a push moved too much for an iteration to stop."""
    return size(needed - before) - fma(size(needed) + size(loss), NOISE, slack)


@lane_function
def row_loss(pushes: Triangular | Feedback, row: int, push: Array) -> Lanes:
    """What the coordinate of a sparse row loses to the others' pushes."""
    loss = splat(0)
    for entry in range(pushes.starts[row], pushes.starts[row + 1]):
        loss = fma(pushes.values[entry], load(push, pushes.columns[entry]), loss)
    return loss


def reflect_triangular(pushes: Triangular, move: Move, bridged: bool, step: Step, scratch: Scratch) -> None:
    """Upstream first, one pass is exact."""
    needed, branches = splat(0), len(pushes.columns) > 0
    for row in range(pushes.dim):
        i = pushes.order[row]
        loss = fma(
            load_splat(pushes.from_last, row),
            needed,
            row_loss(pushes, row, scratch.push) if branches else splat(0),
        )
        needed, settled = resolve(move, bridged, i, loss)
        if branches:
            store(scratch.push, i, needed)
        store(move.state, i, settled)
