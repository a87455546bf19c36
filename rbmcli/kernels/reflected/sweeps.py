"""The reflection for pushes with feedback and no structure, by Gauss-Seidel sweeps."""

from __future__ import annotations

from rbmcli.kernels.lanes import Lanes, any_lane, lane_function, load, maximum, size, splat, store
from rbmcli.kernels.reflected.blocks import BLOCK, add_column, zero_sums
from rbmcli.kernels.reflected.direct import solve_directly
from rbmcli.kernels.reflected.reflection import excess, resolve, row_loss
from rbmcli.kernels.reflected.step import Move, Scratch, Step
from rbmcli.kernels.reflected.structure import Feedback


@lane_function
def _update(move: Move, bridged: bool, i: int, loss: Lanes, step: Step, scratch: Scratch) -> Lanes:
    (needed, settled), before = resolve(move, bridged, i, loss), load(scratch.push, i)
    store(scratch.push, i, needed)
    store(scratch.settled, i, settled)
    return excess(needed, before, loss, step.slack[i])


@lane_function
def _sweep_rows(pushes: Feedback, move: Move, bridged: bool, step: Step, scratch: Scratch) -> Lanes:
    moved = splat(0)
    for i in range(pushes.dim):
        moved = maximum(moved, _update(move, bridged, i, row_loss(pushes, i, scratch.push), step, scratch))
    return moved


@lane_function
def _sweep_blocks(pushes: Feedback, move: Move, bridged: bool, step: Step, scratch: Scratch) -> Lanes:
    """Multiplies by the columns of only those faces that push in some lane."""
    dim, count, moved = pushes.dim, 0, splat(0)
    for j in range(dim):
        scratch.active[count] = j
        count += any_lane(size(load(scratch.push, j)) > 0)
    for first in range(0, dim, BLOCK):
        sums, start = zero_sums(), pushes.blocks.starts[first // BLOCK]
        for k in range(count):
            j = scratch.active[k]
            sums = add_column(sums, pushes.blocks.values, start + j, load(scratch.push, j))
        for offset in range(min(BLOCK, dim - first)):
            moved = maximum(moved, _update(move, bridged, first + offset, sums[offset], step, scratch))
    return moved


def reflect_by_sweeps(pushes: Feedback, move: Move, bridged: bool, step: Step, scratch: Scratch) -> None:
    """Sweeps until the pushes stand still, and solves directly if they are slow to."""
    for i in range(pushes.dim):
        store(scratch.push, i, resolve(move, bridged, i, splat(0))[0])
    for _ in range(pushes.most_sweeps):
        if len(pushes.blocks.values):
            moved = _sweep_blocks(pushes, move, bridged, step, scratch)
        else:
            moved = _sweep_rows(pushes, move, bridged, step, scratch)
        if not any_lane(moved > 0):
            break
    else:
        solve_directly(pushes, move, bridged, scratch)
    for i in range(pushes.dim):
        store(move.state, i, load(scratch.settled, i))
