"""Uniform inputs addressed by path, step and slot.

A path's inputs are a function of its 64-bit key, so paths are coupled by sharing a key, whatever step each
starts from and however many numbers a step uses. Along a path they are the SplitMix64 sequence.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel

SOBOL_BITS = 30
_TILE = 1024
_SOBOL_CELL = 2.0**-SOBOL_BITS
_BELOW_ONE = 1 - 2.0**-53
_STEP_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_SLOT_STRIDE = np.uint64(0xD1B54A32D192ED03)
_EXPONENT_OF_ONE = np.uint64(0x3FF << 52)


@kernel(forceinline=True)
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: each bit of the result depends on every bit of the word."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel(forceinline=True)
def _unit(word: np.uint64) -> float:
    """The midpoint of one of 2^52 cells of (0, 1). Setting bits vectorises where a conversion would not."""
    return float(np.uint64((word >> np.uint64(12)) | _EXPONENT_OF_ONE).view(np.float64)) - _BELOW_ONE


@kernel(forceinline=True)
def key_at(key: np.uint64, step: int) -> np.uint64:
    """The key whose step 0 is this key's `step`."""
    return key + np.uint64(step) * _STEP_STRIDE


@kernel(forceinline=True)
def keyed_uniform(key: np.uint64, step: int, slot: int) -> float:
    """The uniform that a path's key, a step and a slot within that step address."""
    return _unit(mix(key_at(key, step + 1) + np.uint64(slot) * _SLOT_STRIDE))


@kernel(forceinline=True)
def within_cell(corner: float, u: float) -> float:
    """Fills a Sobol point's missing low bits, which makes it exactly uniform and never 0."""
    return min(corner + _SOBOL_CELL * u, _BELOW_ONE)


@kernel(forceinline=True)
def uniform(keys: Array, points: Array | None, step: int, slot: int, lane: int) -> float:
    """An input in (0, 1). Sobol `points`, of shape (steps, slots, lanes), supply the slots they cover."""
    u = keyed_uniform(keys[lane], step, slot)
    if points is None:
        return u
    return within_cell(points[step, slot, lane], u) if slot < points.shape[1] else u


@kernel(forceinline=True)
def new_tile(steps: int, lanes: int) -> Array:
    """Room for the inputs of several steps, so that even one lane's are transformed a vector at a time."""
    return np.empty((max(1, min(steps, _TILE // max(lanes, 1))), lanes))


@kernel
def fill(tile: Array, keys: Array, points: Array | None, first: int, steps: int, slot: int) -> Array:
    """Fills the tile's first `steps` rows with uniforms, and returns them as one flat view."""
    for index in range(steps):
        for lane in range(len(keys)):
            tile[index, lane] = uniform(keys, points, first + index, slot, lane)
    return tile.reshape(tile.size)[: steps * len(keys)]


@kernel(forceinline=True)
def another(u: float) -> float:
    """A further uniform hashed from `u`, so that a rejection sampler takes one slot like any other."""
    return _unit(mix(np.float64(u).view(np.uint64) * _STEP_STRIDE))


@kernel(forceinline=True)
def record(trace: Array | None, index: int, states: Array) -> None:
    """Keep the coordinates that measures see in `trace`, of shape (dim, steps, lanes), if there is one."""
    if trace is not None:
        for row in range(trace.shape[0]):
            for lane in range(trace.shape[2]):
                trace[row, index, lane] = states[row, lane]
