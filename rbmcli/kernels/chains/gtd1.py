"""A queue with Poisson arrivals and one service at each step."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.elementary import exp
from rbmcli.kernels.random.noise import fill, new_tile, record
from rbmcli.kernels.random.variates import poisson

_TERMS = 8
_COUNTED_RATE = 6.0
_VECTOR_LANES = 16


@kernel
def advance(
    rates: Array,
    states: Array,
    first: int,
    steps: int,
    keys: Array,
    points: Array | None,
    trace: Array | None,
) -> None:
    """`rates` has an entry for each step, or one for all."""
    lanes = len(keys)
    tile, arrivals = new_tile(steps, lanes), new_tile(steps, lanes)
    means = np.empty(len(tile))
    for done in range(0, steps, len(tile)):
        count = min(len(tile), steps - done)
        for index in range(count):
            means[index] = rates[first + done + index if len(rates) > 1 else 0]
        fill(tile, keys, points, first + done, count, 0)
        if _count_common(arrivals, tile, means, count):
            _count_rare(arrivals, tile, means, count)
        for index in range(count):
            for lane in range(lanes):
                states[0, lane] = max(states[0, lane] + (arrivals[index, lane] - 1), 0.0)
            record(trace, done + index, states)


@kernel
def _count_common(arrivals: Array, uniforms: Array, means: Array, steps: int) -> bool:
    """Runs along the lanes, or along the steps if those are few. Returns whether a count hit the cap."""
    capped = False
    if uniforms.shape[1] >= _VECTOR_LANES:
        for index in range(steps):
            mean = means[index]
            for lane in range(uniforms.shape[1]):
                count = arrivals[index, lane] = _capped_poisson(mean, uniforms[index, lane])
                capped |= count == _TERMS
    else:
        column = np.empty(steps)
        for lane in range(uniforms.shape[1]):
            for index in range(steps):
                column[index] = uniforms[index, lane]
            for index in range(steps):
                count = column[index] = _capped_poisson(means[index], column[index])
                capped |= count == _TERMS
            for index in range(steps):
                arrivals[index, lane] = column[index]
    return capped


@kernel
def _count_rare(arrivals: Array, uniforms: Array, means: Array, steps: int) -> None:
    for index in range(steps):
        for lane in range(uniforms.shape[1]):
            if arrivals[index, lane] == _TERMS:
                arrivals[index, lane] = poisson(means[index], uniforms[index, lane])


@kernel(forceinline=True)
def _capped_poisson(mean: float, u: float) -> float:
    """Inverts without a branch, by counting the steps of the distribution function below `u`."""
    count = 0.0
    total = mass = exp(-min(mean, _COUNTED_RATE))
    for term in range(1, _TERMS + 1):
        count += 1.0 if u > total else 0.0
        mass *= mean * (1 / term)
        total += mass
    return count if mean <= _COUNTED_RATE else _TERMS
