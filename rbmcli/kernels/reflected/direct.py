"""The direct solve behind the sweeps, which slow down as the spectral radius nears 1."""

from __future__ import annotations

import math

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.lanes import LANES
from rbmcli.kernels.reflected.step import Move, Scratch
from rbmcli.kernels.reflected.structure import Feedback, NearRankOne

# It rarely runs, so it is kept out of its callers.
_called = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
# Each round but the last few makes another face push. Newton's method needs far fewer than this to finish.
_SPARE_ROUNDS = 60
_PRECISION = 1e-11


@_called
def solve_directly(pushes: Feedback | NearRankOne, move: Move, bridged: bool, scratch: Scratch) -> None:
    """Newton's method on each lane, in double precision, leaving the answer in `scratch.settled`.

    A push is convex and increasing in the others, so after one round the iterates rise to the solution.
    Without bridges it is piecewise linear, and this is the growing active set, exact in finitely many rounds.
    """
    dim, system, slot = pushes.dim, scratch.system, scratch.active
    push, residual, slope = system[dim], system[dim + 1], system[dim + 2]
    for lane in range(LANES):
        for i in range(dim):
            push[i] = 0.0
        for _ in range(dim + _SPARE_ROUNDS):
            size, done = 0, True
            for i in range(dim):
                loss = 0.0
                for entry in range(pushes.starts[i], pushes.starts[i + 1]):
                    loss += pushes.values[entry] * push[pushes.columns[entry]]
                needed, scratch.settled[i, lane], slope[i] = _resolve(move, bridged, i, lane, loss)
                residual[i] = needed - push[i]
                done &= abs(residual[i]) <= _PRECISION * (abs(push[i]) + abs(loss))
                # A push that stays as it is gets no row of the system.
                slot[i] = size if slope[i] > 0 or residual[i] != 0 else dim
                size += slot[i] < dim
            if done:
                break
            _eliminate(system, _fill_system(pushes, slot, slope, residual, system))
            for i in range(dim):
                if slot[i] < dim:
                    push[i] += system[slot[i], dim]


@_called
def _resolve(move: Move, bridged: bool, i: int, lane: int, loss: float) -> tuple[float, float, float]:
    """One coordinate's push, its new state, and the push's derivative in the loss."""
    state, centred, idle, rise, slope, lost = move.state[i, lane], -loss, 0.0, 0.0, 1.0, 0.0
    if bridged:
        centred, idle = move.increment[i, lane] - loss, move.idle[i]
        net = centred - idle
        root = math.sqrt(net * net + move.spread[i, lane]) + 1e-300
        rise = (root + net) / 2
        slope, lost = 1 - rise / root, max(state + rise - move.upper[i], 0.0)
    if state + centred - idle >= rise:
        return -idle, state + centred - idle - lost, 0.0
    return rise - state - centred, rise - lost, slope


@_called
def _fill_system(
    pushes: Feedback | NearRankOne, slot: Array, slope: Array, residual: Array, system: Array
) -> int:
    """Returns its size. The right-hand side goes in the last column."""
    dim, size = pushes.dim, 0
    for i in range(dim):
        if slot[i] < dim:
            for column in range(dim):
                system[size, column] = column == size
            for entry in range(pushes.starts[i], pushes.starts[i + 1]):
                system[size, slot[pushes.columns[entry]]] = -slope[i] * pushes.values[entry]
            system[size, dim] = residual[i]
            size += 1
    return size


@_called
def _eliminate(system: Array, size: int) -> None:
    """Solves for the last column in place. An M-matrix needs no pivoting."""
    last = system.shape[1] - 1
    for pivot in range(size):
        for row in range(size):
            ratio = system[row, pivot] / system[pivot, pivot]
            if ratio != 0 and row != pivot:
                system[row, last] -= ratio * system[pivot, last]
                for column in range(pivot + 1, size):
                    system[row, column] -= ratio * system[pivot, column]
    for row in range(size):
        system[row, last] /= system[row, row]
