"""Runs a formula's instructions over a block of paths, so that decoding one is paid once per block.

An instruction is (operation, result, left, right), the last three being rows of `registers`.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random import elementary

ADD, SUBTRACT, MULTIPLY, DIVIDE, CHAIN, MAX, MIN, LESS, AT_MOST, EQUAL, UNEQUAL = range(11)
SQRT, ABS, POWER, EXP, LOG, SIN, COS, FLOOR = range(11, 19)
OPERATIONS = {
    "+": ADD,
    "-": SUBTRACT,
    "*": MULTIPLY,
    "/": DIVIDE,
    "^": POWER,
    "chain": CHAIN,
    "max": MAX,
    "min": MIN,
    "<": LESS,
    "<=": AT_MOST,
    "==": EQUAL,
    "!=": UNEQUAL,
    "sqrt": SQRT,
    "abs": ABS,
    "exp": EXP,
    "log": LOG,
    "sin": SIN,
    "cos": COS,
    "floor": FLOOR,
}
# The vectorised exponential loses a digit at this size, and gives way to the library's.
_MODEST_EXPONENT = 30.0


@kernel(forceinline=True)
def _unless_nan(value: float, a: float, b: float) -> float:
    # A NaN must stay visible, and not be lost in a comparison.
    return np.nan if (a != a) | (b != b) else value


@kernel
def execute(code: Array, registers: Array, lanes: int) -> None:
    """Fill the first `lanes` columns of every result row."""
    r = registers
    for line in range(len(code)):
        operation, out, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if operation == ADD:
            for k in range(lanes):
                r[out, k] = r[a, k] + r[b, k]
        elif operation == SUBTRACT:
            for k in range(lanes):
                r[out, k] = r[a, k] - r[b, k]
        elif operation == MULTIPLY:
            for k in range(lanes):
                r[out, k] = r[a, k] * r[b, k]
        elif operation == DIVIDE:
            for k in range(lanes):
                r[out, k] = r[a, k] / r[b, k]
        elif operation == CHAIN:
            for k in range(lanes):
                r[out, k] = 0.0 if (r[a, k] == 0) | (r[b, k] == 0) else r[a, k] * r[b, k]
        elif operation == MAX:
            for k in range(lanes):
                r[out, k] = _unless_nan(max(r[a, k], r[b, k]), r[a, k], r[b, k])
        elif operation == MIN:
            for k in range(lanes):
                r[out, k] = _unless_nan(min(r[a, k], r[b, k]), r[a, k], r[b, k])
        elif operation == LESS:
            for k in range(lanes):
                r[out, k] = _unless_nan(1.0 if r[a, k] < r[b, k] else 0.0, r[a, k], r[b, k])
        elif operation == AT_MOST:
            for k in range(lanes):
                r[out, k] = _unless_nan(1.0 if r[a, k] <= r[b, k] else 0.0, r[a, k], r[b, k])
        elif operation == SQRT:
            for k in range(lanes):
                r[out, k] = math.sqrt(r[a, k])
        elif operation == ABS:
            for k in range(lanes):
                r[out, k] = abs(r[a, k])
        elif operation == EXP:
            for k in range(lanes):
                r[out, k] = elementary.exp(r[a, k])
            for k in range(lanes):
                if not abs(r[a, k]) < _MODEST_EXPONENT:
                    r[out, k] = math.exp(r[a, k])
        else:
            for k in range(lanes):
                r[out, k] = _one_at_a_time(operation, r[a, k], r[b, k])


@kernel(forceinline=True)
def _one_at_a_time(operation: int, a: float, b: float) -> float:
    """The operations that are rare, or that call the maths library and gain nothing from SIMD."""
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == LOG:
        return math.log(a)
    if operation == POWER:
        return math.pow(a, b)
    if operation == FLOOR:
        return np.floor(a)
    return _unless_nan(1.0 if (a == b) == (operation == EQUAL) else 0.0, a, b)
