"""The free increment of one step: the drift, and the normals times a root of the covariance."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import Lanes, fma, lane_function, load, load_splat, splat, store
from rbmcli.kernels.reflected.blocks import BLOCK, block_product
from rbmcli.kernels.reflected.step import Step
from rbmcli.kernels.reflected.structure import Factor


@lane_function
def _put(first: Array, adding: bool, second: Array, both: bool, i: int, increment: Lanes) -> None:
    store(first, i, load(first, i) + increment if adding else increment)
    if both:
        store(second, i, load(second, i) + increment)


@lane_function
def put_increment(
    factor: Factor, step: Step, normals: Array, first: Array, adding: bool, second: Array, both: bool
) -> None:
    """Writes an increment to the first array, or adds it if `adding`. If `both`, adds it to the second."""
    if factor.is_rank_one:
        common = splat(0)
        for i in range(len(first)):
            common = fma(load_splat(factor.weights, i), load(normals, i), common)
        for i in range(len(first)):
            own = fma(load_splat(factor.diagonal, i), load(normals, i), load_splat(step.drift, i))
            _put(first, adding, second, both, i, fma(load_splat(factor.loading, i), common, own))
        return
    for block in range(len(factor.blocks.starts) - 1):
        row, sums = BLOCK * block, block_product(factor.blocks, block, normals)
        for offset in range(BLOCK):
            _put(
                first, adding, second, both, row + offset, sums[offset] + load_splat(step.drift, row + offset)
            )
