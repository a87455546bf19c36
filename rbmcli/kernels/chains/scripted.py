"""Applies a user's step to many paths. The same loop runs compiled or as plain Python."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import literal_unroll, types
from numba.extending import overload

from rbmcli.arrays import Array
from rbmcli.kernels.random.noise import record


def driver(step: Callable[..., Any], scalar: bool, new_rng: Callable[..., Any]) -> Callable[..., bool]:
    """A loop that takes every lane through the user's `step`, and runs compiled or as plain Python."""

    def advance(
        arguments: tuple[Any, ...],
        where: Array,
        states: Array,
        first: int,
        steps: int,
        keys: Array,
        points: Array | None,
        trace: Array | None,
    ) -> bool:
        """On False or an error, `where` holds the step and lane, whose state is as it was before the step."""
        rng, rows = new_rng(points), states.shape[0]
        before, after = np.empty(rows), np.empty(rows)
        for index in range(first, first + steps):
            where[0] = index
            for lane in range(states.shape[1]):
                where[1] = lane
                rng.seek(keys[lane], index, lane)
                if scalar:
                    value = np.float64(step(float(states[0, lane]), index + 1, rng, *arguments))
                    if not math.isfinite(value):
                        return False
                    states[0, lane] = value
                else:
                    for row in range(rows):
                        before[row] = states[row, lane]
                    if not _unpack(step(before, index + 1, rng, *arguments), after):
                        return False
                    for row in range(rows):
                        states[row, lane] = after[row]
            record(trace, index - first, states)
        return True

    return advance


def _unpack(values: Any, state: Array) -> bool:
    """Whether the values make a finite state."""
    if len(values) != len(state):
        return False
    finite = True
    for row in range(len(state)):
        state[row] = values[row]
        finite &= math.isfinite(state[row])
    return finite


def _unpack_mixed(values: Any, state: Array) -> bool:
    """Compiled code cannot index a tuple of several types by a variable."""
    if len(values) != len(state):
        return False
    row, finite = 0, True
    for value in literal_unroll(values):
        state[row] = value
        finite &= math.isfinite(state[row])
        row += 1  # noqa: SIM113
    return finite


@overload(_unpack, strict=False, jit_options={"forceinline": True})
def _choose_unpack(values: Any, state: Any) -> Callable[..., bool]:
    return _unpack_mixed if isinstance(values, types.Tuple) else _unpack
