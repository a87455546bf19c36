"""Matrix times lanes, four rows at a time, which serves dense, banded and sparse matrices alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import uint64

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import Lanes, fma, lane_function, load, load_splat, splat

BLOCK = 4


class Blocks(NamedTuple):
    """Block b uses `columns[starts[b]:starts[b + 1]]`, with four of `values` for each."""

    starts: Array
    columns: Array
    values: Array


def padded_rows(dim: int) -> int:
    return -(-dim // BLOCK) * BLOCK


def to_blocks(matrix: Array, keep_zeros: bool = False) -> Blocks:
    padded = np.zeros((padded_rows(len(matrix)), matrix.shape[1]), np.float32)
    padded[: len(matrix)] = matrix
    grouped = padded.reshape(len(padded) // BLOCK, BLOCK, matrix.shape[1]).transpose(0, 2, 1)
    used = grouped.any(axis=2) | keep_zeros
    starts = np.concatenate([[0], used.sum(axis=1).cumsum()])
    columns = np.nonzero(used)[1]
    return Blocks(starts.astype(np.uint32), columns.astype(np.uint32), np.ascontiguousarray(grouped[used]))


Sums = tuple[Lanes, Lanes, Lanes, Lanes]


@lane_function
def zero_sums() -> Sums:
    return splat(0), splat(0), splat(0), splat(0)


@lane_function
def add_column(sums: Sums, values: Array, entry: int, x: Lanes) -> Sums:
    return (
        fma(load_splat(values, BLOCK * entry), x, sums[0]),
        fma(load_splat(values, BLOCK * entry + 1), x, sums[1]),
        fma(load_splat(values, BLOCK * entry + 2), x, sums[2]),
        fma(load_splat(values, BLOCK * entry + 3), x, sums[3]),
    )


@lane_function
def block_product(blocks: Blocks, block: int, x: Array) -> Sums:
    sums = zero_sums()
    for entry in range(blocks.starts[uint64(block)], blocks.starts[uint64(block + 1)]):
        sums = add_column(sums, blocks.values, entry, load(x, blocks.columns[entry]))
    return sums
