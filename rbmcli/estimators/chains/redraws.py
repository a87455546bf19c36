"""How often to redraw the steps at each depth (Kahalé 2018, section 3).

Depths are grouped into stages: stage j holds the inputs more than `depths[j]` and at most `depths[j + 1]`
steps back, and an iteration redraws it, with all later steps, with chance `q[j]`.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array


def lower_hull(x: Array, y: Array) -> Array:
    """The largest convex function below the points, at each increasing `x` (Andrew's monotone chain)."""
    corners: list[int] = []
    for new in range(len(x)):
        while len(corners) > 1:
            before, last = corners[-2:]
            if (y[last] - y[before]) * (x[new] - x[before]) < (y[new] - y[before]) * (x[last] - x[before]):
                break
            corners.pop()
        corners.append(new)
    return np.interp(x, x[corners], y[corners])


def optimal_chances(depths: Array, variances: Array) -> Array:
    """The `q` that minimises cost times variance (Theorem 3.1). `variances` starts above 0 and ends at 0."""
    slopes = np.abs(np.diff(lower_hull(depths, variances)) / np.diff(depths))
    return np.minimum.accumulate(np.sqrt(slopes / slopes[0]))


def explicit_chances(depths: Array) -> Array:
    """1 / (i + 1) averaged over each stage: within a factor log(steps) of the best (Proposition 2.6)."""
    harmonic = np.array([_harmonic(depth) for depth in depths.tolist()])
    return np.diff(harmonic) / np.diff(depths)


def _harmonic(count: int) -> float:
    if count < 100:
        return math.fsum(1 / term for term in range(1, count + 1))
    return math.log(count) + np.euler_gamma + 1 / (2 * count) - 1 / (12 * count**2)


def iteration_cost(depths: Array, chances: Array) -> float:
    """The expected number of steps that one iteration redraws."""
    return float(chances @ np.diff(depths))


def fitted_chances(depths: Array, variances: Array) -> Array:
    """The optimum, with a floor that limits the harm of memory the pilot missed (section 3.3, step 5)."""
    if variances[0] <= 0:
        return explicit_chances(depths)
    chances = optimal_chances(depths, variances)
    floor = explicit_chances(depths) * iteration_cost(depths, chances) / max(1.0, math.log(depths[-1]))
    return np.minimum(1.0, np.maximum(chances, floor))


def nested_periods(chances: Array) -> Array:
    """For each stage, the largest multiple of the last stage's period that is at most 1 / q (section 5)."""
    periods = [1]
    for chance in chances[1:]:
        periods.append(periods[-1] * max(1, math.floor(1 / (periods[-1] * chance) + 1e-9)))
    return np.array(periods)


def merge_equal_stages(depths: Array, chances: Array) -> tuple[Array, Array]:
    """The depths and chances, with neighbouring stages of one chance joined."""
    starts = np.append(True, chances[1:] < chances[:-1] * (1 - 1e-9))
    return depths[np.append(starts, True)], chances[starts]
