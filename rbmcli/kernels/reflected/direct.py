"""The direct solve behind the iterations, which slow down as the spectral radius nears 1."""

from __future__ import annotations

import math

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import LANES, lane_kernel
from rbmcli.kernels.reflected.step import Move, Scratch
from rbmcli.kernels.reflected.structure import Pushes


@lane_kernel
def solve_directly(pushes: Pushes, move: Move, bridged: bool, scratch: Scratch) -> None:
    """Newton's method on each lane, in double precision, leaving the answer in `scratch.settled`.

    A push is convex and increasing in the others, so after one round the iterates rise to the solution.
    Without bridges it is piecewise linear, and this is the growing active set, exact in finitely many rounds.
    """
    dim, system, slot = len(pushes.order), scratch.system, scratch.active
    push, residual, slope = system[dim], system[dim + 1], system[dim + 2]
    for lane in range(LANES):
        for i in range(dim):
            push[i] = 0.0
        for _ in range(dim + 60):
            size, done = 0, True
            for row in range(dim):
                i, loss = pushes.order[row], 0.0
                for entry in range(pushes.starts[row], pushes.starts[row + 1]):
                    loss += pushes.values[entry] * push[pushes.columns[entry]]
                needed, scratch.settled[i, lane], slope[i] = _resolve(move, bridged, i, lane, loss)
                residual[i] = needed - push[i]
                done &= abs(residual[i]) <= 1e-11 * (abs(push[i]) + abs(loss))
                slot[i] = size if slope[i] > 0 or residual[i] != 0 else -1
                size += slot[i] >= 0
            if done:
                break
            _fill_system(pushes, slot, slope, residual, system, size)
            _eliminate(system, size)
            for i in range(dim):
                if slot[i] >= 0:
                    push[i] += system[slot[i], size]


@lane_kernel
def _resolve(move: Move, bridged: bool, i: int, lane: int, loss: float) -> tuple[float, float, float]:
    """One coordinate's push, its new state, and the push's derivative in the loss."""
    state, centred, idle, rise, slope = move[0][i, lane], -loss, 0.0, 0.0, 1.0
    if bridged:
        centred, idle = move[1][i, lane] - loss, move[3][i]
        root = math.sqrt((centred - idle) ** 2 + move[2][i, lane]) + 1e-300
        rise = (root + centred - idle) / 2
        slope = 1 - rise / root
    if state + centred - idle >= rise:
        return -idle, state + centred - idle, 0.0
    return rise - state - centred, rise, slope


@lane_kernel
def _fill_system(
    pushes: Pushes, slot: Array, slope: Array, residual: Array, system: Array, size: int
) -> None:
    for row in range(len(pushes.order)):
        i = pushes.order[row]
        if slot[i] >= 0:
            for column in range(size):
                system[slot[i], column] = column == slot[i]
            system[slot[i], size] = residual[i]
            for entry in range(pushes.starts[row], pushes.starts[row + 1]):
                if slot[pushes.columns[entry]] >= 0:
                    system[slot[i], slot[pushes.columns[entry]]] = -slope[i] * pushes.values[entry]


@lane_kernel
def _eliminate(system: Array, size: int) -> None:
    """Solves for column `size` in place. An M-matrix needs no pivoting."""
    for pivot in range(size):
        for row in range(pivot + 1, size):
            ratio = system[row, pivot] / system[pivot, pivot]
            if ratio != 0:
                for column in range(pivot + 1, size + 1):
                    system[row, column] -= ratio * system[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            system[row, size] -= system[row, column] * system[column, size]
        system[row, size] /= system[row, row]
