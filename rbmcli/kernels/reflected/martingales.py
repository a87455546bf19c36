"""Sums of mean zero along a recorded path, for use as control variates."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import fma, lane_kernel, load, store
from rbmcli.kernels.reflected.blocks import BLOCK, Blocks, block_product
from rbmcli.kernels.reflected.step import Step

MARTINGALES = 7
LINEAR = 2
"""The first so many are linear in the noise; the rest have the units of the state squared."""


@lane_kernel
def add_martingales(
    upstream: Blocks, step: Step, record: Array, before: Array, noise: Array, sums: Array
) -> None:
    """Adds a record's terms to `sums`, of shape (groups, MARTINGALES, rows, LANES), and moves `before` on.

    With y a coordinate before a step and x its noise over the step, and u and v the same for the work
    upstream of it, the terms are x, v, x^2 - E x^2, y x, y v, u x and u v: the martingale part of a
    quadratic in y and u.
    """
    rows = len(noise)
    for group in range(len(before)):
        state, total = before[group], sums[group]
        for entry in range(len(record)):
            after, moved = record[entry, group, 0], record[entry, group, 1]
            for i in range(rows):
                store(noise, i, load(moved, i) - step.drift[i])
            for first in range(0, rows, BLOCK):
                work = block_product(upstream, first // BLOCK, state)
                work_noise = block_product(upstream, first // BLOCK, noise)
                for offset in range(BLOCK):
                    i = first + offset
                    y, x, u, v = load(state, i), load(noise, i), work[offset], work_noise[offset]
                    terms = x, v, fma(x, x, -step.variance[i]), y * x, y * v, u * x, u * v
                    for kind in range(MARTINGALES):
                        store(total, kind * rows + i, load(total, kind * rows + i) + terms[kind])
            for i in range(rows):
                store(state, i, load(after, i))
