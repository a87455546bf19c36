"""Applies a one-step scheme, given as instructions, along Brownian paths.

The first registers take, in order: a step's `clock`, the state, the sum of the normals that the step spans,
their difference if the scheme asks for it, and each fine step's exponentials.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.machine import execute


@kernel
def advance(
    code: Array,
    registers: Array,
    outputs: Array,
    states: Array,
    clock: Array,
    normals: Array,
    exponentials: Array,
    swap: int,
    slots: Array,
    trace: Array,
    strict: bool,
) -> tuple[int, int]:
    """Move `states` (rows, paths) in place, by a step for each column of `clock`.

    `clock` holds what all paths share at a step. `normals` and `exponentials` have shape (fine steps, any,
    at least paths), with one or two fine steps to a step. With `swap` 1, the normals change places in pairs.
    The outputs after the state's go to `trace[:, slots[step]]`, unless that slot is negative.

    Returns (-1, -1). If `strict`, it may instead return the step and the path at which a state was not
    finite, and leave that path as it was before the step.
    """
    (rows, paths), (shared, steps), width = states.shape, clock.shape, registers.shape[1]
    span = len(normals) // steps
    for first in range(0, paths, width):
        lanes = min(width, paths - first)
        block = np.uint64(first)  # Unsigned indices need no check for wrapping, so the loops vectorise.
        for step in range(steps):
            for i in range(shared):
                if registers[i, 0] != clock[i, step] or clock[i, step] == 0:
                    registers[i] = clock[i, step]
            for i in range(rows):
                for k in range(lanes):
                    registers[shared + i, k] = states[i, block + np.uint64(k)]
            _load_noise(
                registers, shared + rows, normals, exponentials, (step * span) ^ swap, span, block, lanes
            )
            execute(code, registers, lanes)
            lane = _first_not_finite(registers, outputs, rows, lanes) if strict else -1
            if lane >= 0:
                return step, first + lane
            for i in range(rows):
                row = outputs[i]
                for k in range(lanes):
                    states[i, block + np.uint64(k)] = registers[row, k]
            slot = slots[step]
            if slot >= 0:
                for i in range(len(trace)):
                    row = outputs[rows + i]
                    for k in range(lanes):
                        trace[i, slot, block + np.uint64(k)] = registers[row, k]
    return -1, -1


@kernel(forceinline=True)
def _load_noise(
    r: Array, row: int, normals: Array, exponentials: Array, fine: int, span: int, block: int, lanes: int
) -> None:
    noises, walls = normals.shape[1], exponentials.shape[1]
    for j in range(noises):
        for k in range(lanes):
            r[row + j, k] = normals[fine, j, block + np.uint64(k)]
        if span == 2 and walls:
            for k in range(lanes):
                r[row + noises + j, k] = r[row + j, k] - normals[fine + 1, j, block + np.uint64(k)]
        if span == 2:
            for k in range(lanes):
                r[row + j, k] += normals[fine + 1, j, block + np.uint64(k)]
    for part in range(span):
        for j in range(walls):
            target = row + span * noises + part * walls + j
            for k in range(lanes):
                r[target, k] = exponentials[fine + part, j, block + np.uint64(k)]


@kernel(forceinline=True)
def _first_not_finite(registers: Array, outputs: Array, rows: int, lanes: int) -> int:
    for i in range(rows):
        row, finite = outputs[i], True
        for k in range(lanes):
            finite &= abs(registers[row, k]) < np.inf
        if not finite:
            for k in range(lanes):
                if not abs(registers[row, k]) < np.inf:
                    return k
    return -1
