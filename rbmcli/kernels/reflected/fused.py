"""The plain step in two passes, for coordinates that are alike in their noise and their pushes.

A pass costs as much in memory traffic as in arithmetic, so the first finishes the normals, adds them and sums
for the reflection while they are in registers. It gives the general step's numbers.
"""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import (
    Lanes,
    bits_as_ints,
    fma,
    lane_function,
    load,
    load_splat,
    maximum,
    negative_part,
    positive_part,
    splat,
    store,
    to_floats,
)
from rbmcli.kernels.random.normals import finish_normals, start_normals
from rbmcli.kernels.reflected.step import Step
from rbmcli.kernels.reflected.structure import Factor, RankOne

# Normals are drawn this many rows at a time, which leaves the first-level cache to the two chains.
_DRAWN_ROWS = 32

Chains = tuple[Array, Array, bool]
"""The fine chain, the coarse chain, and whether there is one."""
Sums = tuple[Lanes, Lanes, Lanes]
"""Of the normals; of the coordinates below zero; and their count, as integers."""


@lane_function
def _add(chains: Chains, step: Step, scale: Lanes, i: int, normal: Lanes, sums: Sums) -> Sums:
    increment = fma(scale, normal, load_splat(step.drift, i))
    free = load(chains[0], i) + increment
    store(chains[0], i, free)
    if chains[2]:
        store(chains[1], i, load(chains[1], i) + increment)
    return sums[0] + normal, sums[1] + negative_part(free), sums[2] - (bits_as_ints(free) >> 31)


@lane_function
def _clip(state: Array, i: int, level: Lanes) -> Lanes:
    """Returns how far below the level the coordinate was, as a negative number."""
    free = load(state, i) - level
    store(state, i, positive_part(free))
    return negative_part(free)


@lane_function
def fused_step(
    factor: Factor, pushes: RankOne, step: Step, words: Array, buffer: Array, chains: Chains, carried: Lanes
) -> tuple[Lanes, Lanes]:
    """Returns the noise common to all, which the coarse chain has yet to get, and the fine chain's shortfall.

    The shortfall is what every coordinate has yet to lose to pushes that one Newton step did not foresee.
    `carried` is the last step's, if it was left unsettled.
    """
    dim, scale, weight = pushes.dim, splat(factor.diagonal[0]), pushes.weights[0]
    sums = splat(0), splat(0), bits_as_ints(splat(0))
    for first in range(0, dim, _DRAWN_ROWS):
        rows = min(dim - first, _DRAWN_ROWS)
        start_normals(words, buffer, rows)
        for row in range(0, rows - 1, 2):
            even, odd = finish_normals(buffer, row)
            sums = _add(chains, step, scale, first + row, even, sums)
            sums = _add(chains, step, scale, first + row + 1, odd, sums)
        if rows % 2:
            sums = _add(chains, step, scale, dim - 1, finish_normals(buffer, rows - 1)[0], sums)
    common = sums[0] * (factor.weights[0] * factor.loading[0])
    shift, gain = common - carried, weight * to_floats(sums[2])
    loss = maximum((0 - weight * sums[1] - gain * shift) / (1 - gain), 0)
    level = loss - shift
    below = _clip(chains[0], dim - 1, level) if dim % 2 else splat(0)
    for row in range(0, dim - 1, 2):
        below += _clip(chains[0], row, level) + _clip(chains[0], row + 1, level)
    return common, 0 - weight * below - loss
