"""Applies an update, given as instructions, at each step of a block of paths."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.machine import execute


@kernel
def follow(code: Array, registers: Array, outputs: Array, carried: Array, inputs: Array) -> None:
    """Take `carried` (values, paths) in place through the steps of `inputs` (values, steps, paths).

    The first registers take the carried values and then the step's inputs. The outputs are the next carried
    values, and none of them may be another carried value's own register.
    """
    count, paths = carried.shape
    width = registers.shape[1]
    for first in range(0, paths, width):
        lanes = min(width, paths - first)
        block = np.uint64(first)  # Unsigned indices need no check for wrapping, so the loops vectorise.
        for i in range(count):
            for k in range(lanes):
                registers[i, k] = carried[i, block + np.uint64(k)]
        for step in range(inputs.shape[1]):
            for i in range(len(inputs)):
                for k in range(lanes):
                    registers[count + i, k] = inputs[i, step, block + np.uint64(k)]
            execute(code, registers, lanes)
            for i in range(count):
                row = outputs[i]
                if row != i:
                    for k in range(lanes):
                        registers[i, k] = registers[row, k]
        for i in range(count):
            for k in range(lanes):
                carried[i, block + np.uint64(k)] = registers[i, k]
