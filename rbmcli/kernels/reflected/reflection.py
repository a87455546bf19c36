"""One step's reflection: how much each face must push, given that each push costs the others.

Projection (`bridged` false) pushes just enough to end the step in the orthant; `state` already holds the
increment. A bridge pushes enough to keep each coordinate's whole path above zero, taking the others' pushes
as spread evenly over the step. `spread` is `2 * variance * E` for a standard exponential E, which fixes the
minimum of the coordinate's Brownian bridge. With no spread the two rules agree.

A bridge's push is counted from `step.idle`, its long-run size. A very fast coordinate pushes far more than
a slow one moves, and the slow one's drift would otherwise be lost in the float32 difference of the two.
"""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import Lanes, any_lane, fma, lane_function, load, maximum, splat, sqrt, store, where
from rbmcli.kernels.reflected.blocks import BLOCK, add_column, zero_sums
from rbmcli.kernels.reflected.direct import solve_directly
from rbmcli.kernels.reflected.step import Move, Scratch, Step
from rbmcli.kernels.reflected.structure import DENSE, TRIANGULAR, Pushes

# Two roundings: a change smaller than this share of a push is noise.
_NOISE = 2.0**-22
_TINY = 1e-30


@lane_function
def _size(x: Lanes) -> Lanes:
    return maximum(x, 0 - x)


@lane_function
def _rise(net: Lanes, spread: Lanes) -> tuple[Lanes, Lanes]:
    """From the bridge's minimum to its end, written so that it never cancels; and twice that, less `net`."""
    root = sqrt(fma(net, net, spread))
    return 0.5 * where(net < 0, spread / (root - net), root + net), root


@lane_function
def _resolve(move: Move, bridged: bool, i: int, loss: Lanes) -> tuple[Lanes, Lanes]:
    """Coordinate i's push and new state, given what it loses to the others."""
    state = load(move[0], i)
    if not bridged:
        return maximum(loss - state, 0), maximum(state - loss, 0)
    centred = load(move[1], i) - loss
    net = centred - move[3][i]
    rise, _ = _rise(net, load(move[2], i))
    return maximum(rise - state - centred, -move[3][i]), maximum(state + net, rise)


@lane_function
def _excess(needed: Lanes, before: Lanes, loss: Lanes, slack: float) -> Lanes:
    """Positive where a push moved too much for the iteration to stop."""
    return _size(needed - before) - fma(_size(needed) + _size(loss), _NOISE, slack)


@lane_function
def _loss(pushes: Pushes, row: int, push: Array) -> Lanes:
    loss = splat(0)
    for entry in range(pushes.starts[row], pushes.starts[row + 1]):
        loss = fma(pushes.values[entry], load(push, pushes.columns[entry]), loss)
    return loss


@lane_function
def _update(move: Move, bridged: bool, i: int, loss: Lanes, step: Step, scratch: Scratch) -> Lanes:
    (needed, settled), before = _resolve(move, bridged, i, loss), load(scratch.push, i)
    store(scratch.push, i, needed)
    store(scratch.settled, i, settled)
    return _excess(needed, before, loss, step.slack[i])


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
        count += any_lane(_size(load(scratch.push, j)) > 0)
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
    """Gauss-Seidel. In a triangular matrix's order, one pass is exact."""
    dim = len(pushes.order)
    if pushes.kind == TRIANGULAR:
        for row in range(dim):
            i = pushes.order[row]
            needed, settled = _resolve(move, bridged, i, _loss(pushes, row, scratch.push))
            store(scratch.push, i, needed)
            store(move[0], i, settled)
        return
    for i in range(dim):
        store(scratch.push, i, _resolve(move, bridged, i, splat(0))[0])
    for _ in range(pushes.most_sweeps):
        if pushes.kind == DENSE:
            moved = _sweep_blocks(pushes, move, bridged, step, scratch)
        else:
            moved = _sweep_rows(pushes, move, bridged, step, scratch)
        if not any_lane(moved > 0):
            break
    else:
        solve_directly(pushes, move, bridged, scratch)
    for i in range(dim):
        store(move[0], i, load(scratch.settled, i))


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
        if not any_lane(rise * pushes.echo > fma(loss, _NOISE, step.slack[0])):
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
            needed, settled = _resolve(move, True, i, loss)
            store(scratch.settled, i, settled)
            moved = maximum(moved, _excess(needed, guess, loss, step.slack[i]))
            net = load(move[1], i) - loss - move[3][i]
            root = _rise(net, load(move[2], i))[1] + _TINY
            dip = where(settled > load(move[0], i) + net, 0.5 * (root - net), 0)
            scale = 1 / fma(dip, share, root)
            slope, intercept = dip * scale, (needed * root - dip * loss) * scale
            store(scratch.slope, i, slope)
            store(scratch.push, i, intercept)
            constant, gain = fma(share, intercept, constant), fma(share, slope, gain)
        if not any_lane(moved > 0):
            break
        total = constant / (1 - gain)
    for i in range(dim):
        store(move[0], i, load(scratch.settled, i))
