"""Finds the coarsest step that still follows a diffusion, whatever its units.

A few trial paths show where the process goes, and so how fast its coefficients change there. Their noise is
fixed, so the step follows from the problem alone. No estimate uses them.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.diffusions.paths import Noise, Paths
from rbmcli.estimators.stream import Stream
from rbmcli.models.diffusions.diffusion import Diffusion

_PATHS, _STOPS = 32, 8
_MOST_STEPS = 2**17
_STEPS_PER_TIME_SCALE = 2
# Fewer steps could all fall on the same phase of a formula in t.
_FEWEST_STEPS_IN_TIME = 16


def fewest_steps(diffusion: Diffusion, time: float) -> int:
    paths, steps = Paths(diffusion, "euler"), _STOPS
    while steps <= _MOST_STEPS:
        needed = _steps_needed(paths, time, steps)
        if needed <= steps:
            return max(math.ceil(needed), _FEWEST_STEPS_IN_TIME if diffusion.varies_in_time else 1)
        steps *= 4
    return _MOST_STEPS


def _steps_needed(paths: Paths, time: float, steps: int) -> float:
    """Judged from trial paths of `steps` steps; infinite if they blow up."""
    stream, states = Stream(("time scale",)), paths.starts(_PATHS)
    visited, leg, noise = [states.copy()], time / _STOPS, Noise(stream)
    try:
        for stop in range(_STOPS):
            paths.move(states, stop * leg, (stop + 1) * leg, steps // _STOPS, noise)
            visited.append(states.copy())
    except SpecError:
        return math.inf
    points = np.hstack(visited)
    times = stream.generator().uniform(0, time, (points.shape[1],))
    with np.errstate(all="ignore"):
        rate = _rate_in_state(paths.diffusion, times, points)
        rate += _rate_in_time(paths.diffusion, times, points, 1e-7 * time)
    return _STEPS_PER_TIME_SCALE * time * rate


def _rate_in_state(diffusion: Diffusion, times: Array, points: Array) -> float:
    """The spectral radius of the drift's steepest slopes, plus that of the noise's usual squared ones."""
    dim, values = diffusion.dim, diffusion.evaluate(times, points)
    drift, volatility = np.zeros((2, dim, dim))
    rows = np.array([entry.row for entry in diffusion.volatility], dtype=int)
    for i, coordinate in enumerate(points):
        # A secant, unlike a derivative, stays finite at a jump or at the root of a square root.
        shift = 0.25 * np.ptp(np.quantile(coordinate, [0.25, 0.75])) or 1e-6 * abs(coordinate).max() or 1e-6
        moved = points.copy()
        moved[i] += shift
        slopes = np.nan_to_num(abs(diffusion.evaluate(times, moved) - values) / shift, posinf=1e100)
        drift[:, i] = np.quantile(slopes[:dim], 0.98, axis=1)
        np.add.at(volatility[:, i], rows, np.median(slopes[dim:], axis=1) ** 2)
    return sum(abs(np.linalg.eigvals(np.minimum(matrix, 1e100))).max() for matrix in (drift, volatility))


def _rate_in_time(diffusion: Diffusion, times: Array, points: Array, shift: float) -> float:
    """The highest of the coefficients' angular frequencies."""
    values = diffusion.evaluate(times, points)
    change = abs(diffusion.evaluate(times + shift, points) - values)
    return float(np.nan_to_num(change.mean(axis=1) / abs(values).mean(axis=1), posinf=0).max() / shift)
