"""One step's reflection: how much each face must push, given that each push costs the others.

Projection (`bridged` false) pushes just enough to end the step in the orthant; `state` already holds the
increment. A bridge pushes enough to keep each coordinate's whole path above zero, taking the others' pushes
as spread evenly over the step. `spread` is `2 * variance * E` for a standard exponential E, which fixes the
minimum of the coordinate's Brownian bridge. With no spread the two rules agree.
"""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import Lanes, any_lane, fma, lane_function, load, maximum, splat, sqrt, store, where
from rbmcli.kernels.reflected.blocks import BLOCK, add_column, zero_sums
from rbmcli.kernels.reflected.direct import solve_directly
from rbmcli.kernels.reflected.step import Scratch, Step
from rbmcli.kernels.reflected.structure import DENSE, TRIANGULAR, Pushes

# Two roundings: a change smaller than this share of a push is noise.
_STILL = 1 - 2.0**-22
_TINY = 1e-30

Move = tuple[Array, Array, Array]
"""The state, the increment and the spread."""


@lane_function
def _needed(move: Move, bridged: bool, i: int, loss: Lanes) -> Lanes:
    dip = loss
    if bridged:
        net = load(move[1], i) - loss
        dip = 0.5 * (sqrt(fma(net, net, load(move[2], i))) - net)
    return maximum(dip - load(move[0], i), 0)


@lane_function
def _settle(move: Move, bridged: bool, i: int, loss: Lanes) -> None:
    if bridged:
        net, spread = load(move[1], i) - loss, load(move[2], i)
        root = sqrt(fma(net, net, spread))
        # The rise from the bridge's minimum to its end, written so that it never cancels.
        rise = 0.5 * where(net < 0, spread / (root - net), root + net)
        store(move[0], i, maximum(load(move[0], i) + net, rise))
    else:
        store(move[0], i, maximum(load(move[0], i) - loss, 0))


@lane_function
def _loss(pushes: Pushes, row: int, push: Array) -> Lanes:
    loss = splat(0)
    for entry in range(pushes.starts[row], pushes.starts[row + 1]):
        loss = fma(pushes.values[entry], load(push, pushes.columns[entry]), loss)
    return loss


@lane_function
def _update(move: Move, bridged: bool, i: int, loss: Lanes, step: Step, scratch: Scratch) -> Lanes:
    """Stores coordinate i's new push, and returns a number that is positive if it moved too much."""
    needed, before = _needed(move, bridged, i, loss), load(scratch.push, i)
    store(scratch.push, i, needed)
    store(scratch.loss, i, loss)
    return fma(needed, _STILL, 0 - before) - step.slack[i]


@lane_function
def _sweep_rows(pushes: Pushes, move: Move, bridged: bool, step: Step, scratch: Scratch) -> Lanes:
    moved = splat(0)
    for row in range(len(pushes.order)):
        loss = _loss(pushes, row, scratch.push)
        moved = maximum(moved, _update(move, bridged, pushes.order[row], loss, step, scratch))
    return moved


@lane_function
def _sweep_blocks(pushes: Pushes, move: Move, bridged: bool, step: Step, scratch: Scratch) -> Lanes:
    """Multiplies by the columns of only those faces that push in some lane."""
    dim, count, moved = len(pushes.order), 0, splat(0)
    for j in range(dim):
        scratch.active[count] = j
        count += any_lane(load(scratch.push, j) > 0)
    for first in range(0, dim, BLOCK):
        sums, start = zero_sums(), pushes.blocks.starts[first // BLOCK]
        for k in range(count):
            j = scratch.active[k]
            sums = add_column(sums, pushes.blocks.values, start + j, load(scratch.push, j))
        for offset in range(min(BLOCK, dim - first)):
            moved = maximum(moved, _update(move, bridged, first + offset, sums[offset], step, scratch))
    return moved


@lane_function
def reflect_general(pushes: Pushes, move: Move, bridged: bool, step: Step, scratch: Scratch) -> None:
    """Gauss-Seidel upward from no push. In a triangular matrix's order, one pass is exact."""
    dim = len(pushes.order)
    if pushes.kind == TRIANGULAR:
        for row in range(dim):
            i, loss = pushes.order[row], _loss(pushes, row, scratch.push)
            store(scratch.push, i, _needed(move, bridged, i, loss))
            _settle(move, bridged, i, loss)
        return
    for i in range(dim):
        store(scratch.push, i, _needed(move, bridged, i, splat(0)))
    for _ in range(pushes.most_sweeps):
        if pushes.kind == DENSE:
            moved = _sweep_blocks(pushes, move, bridged, step, scratch)
        else:
            moved = _sweep_rows(pushes, move, bridged, step, scratch)
        if not any_lane(moved > 0):
            break
    else:
        solve_directly(pushes, move[0], move[1], move[2], bridged, scratch)
    for i in range(dim):
        _settle(move, bridged, i, load(scratch.loss, i))


@lane_function
def project_rank_one(pushes: Pushes, state: Array, shift: Lanes, step: Step) -> None:
    """Projects `state + shift`. Every coordinate loses one amount, found by growing the active set."""
    dim, loss = len(pushes.order), splat(0)
    for _ in range(dim + 1):
        level = loss - shift
        deficit = gain = splat(0)
        for i in range(dim):
            below = level - load(state, i)
            weight = where(below > 0, pushes.weights[i], 0)
            deficit, gain = fma(weight, below, deficit), gain + weight
        rise = maximum((deficit - loss) / (1 - gain), 0)
        loss += rise
        # Coordinates that this rise takes below zero can add at most `echo` times as much again.
        if not any_lane(rise * pushes.echo > fma(loss, 1 - _STILL, step.slack[0])):
            break
    level = loss - shift
    for i in range(dim):
        store(state, i, maximum(load(state, i) - level, 0))


@lane_function
def bridge_rank_one(pushes: Pushes, move: Move, step: Step, scratch: Scratch) -> None:
    """Newton's method. Coordinate i loses `total - shares[i] * push[i]`, so one division solves a round."""
    dim, total = len(pushes.order), splat(0)
    for i in range(dim):
        store(scratch.push, i, 0)
        store(scratch.slope, i, 0)
    for _ in range(60):
        constant = gain = moved = splat(0)
        for i in range(dim):
            share, guess = pushes.shares[i], fma(load(scratch.slope, i), total, load(scratch.push, i))
            loss = total - share * guess
            net = load(move[1], i) - loss
            root = sqrt(fma(net, net, load(move[2], i))) + _TINY
            dip = 0.5 * (root - net)
            needed = maximum(dip - load(move[0], i), 0)
            moved = maximum(moved, fma(needed, _STILL, 0 - guess) - step.slack[i] - 2.0**-22 * loss)
            dip = where(needed > 0, dip, 0)
            scale = 1 / fma(dip, share, root)
            slope, intercept = dip * scale, (needed * root - dip * loss) * scale
            store(scratch.slope, i, slope)
            store(scratch.push, i, intercept)
            store(scratch.loss, i, loss)
            constant, gain = fma(share, intercept, constant), fma(share, slope, gain)
        if not any_lane(moved > 0):
            break
        total = constant / (1 - gain)
    for i in range(dim):
        _settle(move, True, i, load(scratch.loss, i))
