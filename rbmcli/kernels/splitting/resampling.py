"""Shares each ensemble's walkers out evenly among bins of height, and keeps every bin's weight."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel

# The bottom bin holds half of the weight, and the most varied states, so it counts as this many bins.
_BOTTOM_SHARES = 3
# Bins widen where an ensemble could not give each this many walkers.
_FEWEST_IN_A_BIN = 2
# Turns one uniform into a different one for each bin.
_GOLDEN = 0.6180339887498949


def resample(heights: Array, weights: Array, ages: Array, uniforms: Array, width: float) -> Array:
    """Each walker's parent. The arrays have shape (ensembles, population), with a uniform for each ensemble.

    The bottom bin is below the ensemble's mean height, and the top bin above zero. A parent that survives
    keeps its place. `weights` are renewed, and `ages` count the calls since an ancestor was at the bottom.
    """
    population = heights.shape[1]
    parents, whole = np.empty(heights.shape, np.intp), np.empty((4, population), np.intp)
    _resample(heights, weights, ages, uniforms, width, parents, whole, np.empty((3, population)))
    return parents


@kernel(_nrt=False)
def _resample(
    heights: Array,
    weights: Array,
    ages: Array,
    uniforms: Array,
    least_width: float,
    parents: Array,
    whole: Array,
    real: Array,
) -> None:
    population = heights.shape[1]
    bins, left, spare, vacant = whole[0], whole[1], whole[2], whole[3]
    shares, densities, marks = real[0], real[1], real[2]
    for ensemble in range(len(heights)):
        height, weight, age = heights[ensemble], weights[ensemble], ages[ensemble]
        bottom = 0.0
        for i in range(population):
            bottom += weight[i] * height[i]
        per_width = 1 / max(least_width, -bottom * _FEWEST_IN_A_BIN / (population - 4 * _BOTTOM_SHARES))
        top = 1 + int(max(-bottom, 0.0) * per_width)
        for b in range(top + 1):
            shares[b] = 0.0
        for i in range(population):
            bins[i] = int(min(max((height[i] - bottom) * per_width + 1, 0.0), top))
            shares[bins[i]] += weight[i]

        claims = 0
        for b in range(top + 1):
            left[b] = (_BOTTOM_SHARES if b == 0 else 1) * (shares[b] > 0)
            claims += left[b]
        passed, given = 0, 0
        for b in range(top + 1):
            passed += left[b]
            left[b] = passed * population // claims - given
            given += left[b]
            # The mark starts below 1 and ends above the bin's count, whatever the rounding.
            mark = uniforms[ensemble] + b * _GOLDEN
            marks[b] = min(max(mark - int(mark), 1e-9), 1 - 1e-9)
            shares[b] /= max(left[b], 1)
            densities[b] = 1 / shares[b] if left[b] else 0.0

        # Systematic resampling: a walker has as many children as whole numbers that its weight steps over.
        spares, vacancies, first = 0, 0, ensemble * population
        for i in range(population):
            b = bins[i]
            reached = marks[b] + weight[i] * densities[b]
            children = int(reached)
            marks[b] = reached - children
            weight[i], age[i], parents[ensemble, i] = shares[b], (age[i] + 1) * (b > 0), first + i
            vacant[vacancies] = i
            vacancies += children == 0
            for _ in range(children - 1):
                spare[spares] = i
                spares += 1
        for k in range(min(spares, vacancies)):
            child, parent = vacant[k], spare[k]
            weight[child], age[child], parents[ensemble, child] = weight[parent], age[parent], first + parent
