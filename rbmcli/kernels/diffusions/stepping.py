"""Applies a one-step scheme, given as instructions, along Brownian paths."""

from __future__ import annotations

import math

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
    normals: Array,
    start: float,
    step: float,
    span: int,
    swap: int,
) -> tuple[int, int]:
    """Move `states` (dim, paths) in place, along `normals` (fine steps, noises, paths).

    Each step adds up `span` fine steps' noise. With `swap` 1, fine steps change places in pairs.
    The first registers take the time, the step, the state and the Brownian increments, in that order.

    Returns (-1, -1), or the step and path at which a value was not finite, leaving that path before the step.
    """
    dim, paths = states.shape
    noises, width = normals.shape[1], registers.shape[1]
    scale = math.sqrt(step / span)
    registers[1] = step
    for first in range(0, paths, width):
        lanes = min(width, paths - first)
        block = np.uint64(first)  # Unsigned indices need no check for wrapping, so the loops vectorise.
        for index in range(len(normals) // span):
            for k in range(lanes):
                registers[0, k] = start + index * step
            for i in range(dim):
                for k in range(lanes):
                    registers[2 + i, k] = states[i, block + np.uint64(k)]
            for j in range(noises):
                for k in range(lanes):
                    registers[2 + dim + j, k] = 0.0
                for fine in range(index * span, (index + 1) * span):
                    for k in range(lanes):
                        registers[2 + dim + j, k] += scale * normals[fine ^ swap, j, block + np.uint64(k)]
            execute(code, registers, lanes)
            lane = _first_not_finite(registers, outputs, lanes)
            if lane >= 0:
                return index, first + lane
            for i in range(dim):
                row = outputs[i]
                for k in range(lanes):
                    states[i, block + np.uint64(k)] = registers[row, k]
    return -1, -1


@kernel(forceinline=True)
def _first_not_finite(registers: Array, outputs: Array, lanes: int) -> int:
    for row in outputs:
        finite = True
        for k in range(lanes):
            finite &= abs(registers[row, k]) < np.inf
        if not finite:
            for k in range(lanes):
                if not abs(registers[row, k]) < np.inf:
                    return k
    return -1
