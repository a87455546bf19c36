"""Finds structure in the covariance and the reflection, whatever model they came from."""

from __future__ import annotations

import graphlib
from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.reflected.blocks import Blocks, padded_rows, to_blocks

RANK_ONE, TRIANGULAR, SPARSE, DENSE = range(4)
_NEGLIGIBLE = 1e-9


class Factor(NamedTuple):
    """A square root of the covariance: `diag(diagonal) + outer(loading, weights)`, or else `blocks`.

    Normal j has most to do with coordinate j, which is what lets two step sizes share their minima.
    """

    is_rank_one: bool
    diagonal: Array
    loading: Array
    weights: Array
    blocks: Blocks


class Pushes(NamedTuple):
    """`I - R`: entry (i, j) is what coordinate i loses when face j pushes by one."""

    kind: int
    shares: Array
    """RANK_ONE: entry (i, j) off the diagonal is `shares[j]`."""
    weights: Array
    """RANK_ONE: `shares / (1 + shares)`, whose sum is below 1 for an M-matrix."""
    echo: float
    """RANK_ONE: that sum over what it lacks of 1."""
    order: Array
    """The order to visit coordinates in: upstream first. The next three hold the rows in that order."""
    starts: Array
    columns: Array
    values: Array
    blocks: Blocks
    """DENSE only."""
    most_sweeps: int
    """Past this many sweeps a direct solve is cheaper."""


def floats(values: Array, dim: int) -> Array:
    """Padded with zeros to whole blocks."""
    padded = np.zeros(padded_rows(dim), np.float32)
    padded[: len(values)] = values
    return padded


def rank_one_off_diagonal(matrix: Array) -> tuple[Array, Array] | None:
    """`u` and `v`, with no zero in them, such that entry (i, j) off the diagonal is `u[i] * v[j]`."""
    if len(matrix) < 2 or not (matrix[0, 1:].all() and matrix[1:, 0].all()):
        return None
    if len(matrix) == 2:
        balance = np.sqrt(matrix[1, 0] / matrix[0, 1])
        return np.array([1, balance]), np.array([balance, 1]) * matrix[0, 1]
    with np.errstate(all="ignore"):
        u, v = matrix[:, 1] / matrix[0, 1], matrix[0].copy()
        u[1], v[0] = matrix[1, 2] / v[2], matrix[2, 0] / u[2]
        product = np.outer(u, v)
    np.fill_diagonal(product, np.diag(matrix))
    return (u, v) if u.all() and v.all() and np.allclose(product, matrix, rtol=_NEGLIGIBLE, atol=0) else None


def find_factor(covariance: Array) -> Factor:
    dim, deviations = len(covariance), np.sqrt(np.diag(covariance))
    divisors = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(divisors, divisors)
    if (parts := _rank_one_root(correlation)) is not None:
        diagonal, loading, weights = parts
        diagonal, loading = floats(deviations * diagonal, dim), floats(deviations * loading, dim)
        return Factor(True, diagonal, loading, floats(weights, dim), to_blocks(np.zeros((0, 0))))
    root = _cholesky(correlation)
    root[abs(root) < _NEGLIGIBLE] = 0
    none = floats(np.zeros(0), dim)
    return Factor(False, none, none, none, to_blocks(deviations[:, None] * root))


def _rank_one_root(correlation: Array) -> tuple[Array, Array, Array] | None:
    variances = np.diag(correlation)
    if np.count_nonzero(correlation) == np.count_nonzero(variances):
        return np.sqrt(variances), 0 * variances, 0 * variances
    if (parts := rank_one_off_diagonal(correlation)) is None:
        return None
    # The matrix is diag(own) + sign * outer(shared, shared).
    common = parts[0] * parts[1]
    sign, shared, own = np.sign(common[0]), np.sign(parts[0]) * np.sqrt(abs(common)), variances - common
    if own.min() < 1e-6:
        return None
    weights = shared / np.sqrt(own)
    stretch = sign / (1 + np.sqrt(max(1 + sign * weights @ weights, 0.0)))
    return np.sqrt(own), stretch * shared, weights


def _cholesky(correlation: Array) -> Array:
    """Triangular in some order of the coordinates: one that keeps it sparse, or that a singular one needs."""
    dim = len(correlation)
    order = np.arange(dim)
    if dim > 16:
        from scipy.sparse import csgraph, csr_array

        order = csgraph.reverse_cuthill_mckee(csr_array(correlation), symmetric_mode=True)
    try:
        lower = np.linalg.cholesky(correlation[np.ix_(order, order)])
    except np.linalg.LinAlgError:
        lower = np.zeros_like(correlation)
    if np.diag(lower).min() < 1e-5:
        from scipy.linalg import lapack

        lower, pivots, rank, _ = lapack.dpstrf(correlation, lower=True, tol=1e-10)
        lower, order = np.tril(lower) * (np.arange(dim) < rank), pivots - 1
    root = np.empty_like(lower)
    root[np.ix_(order, order)] = lower
    return root


def find_pushes(pushes: Array) -> Pushes:
    """Rank one is used only if every coordinate loses alike, which a choice of units brings about."""
    dim, count = len(pushes), int(np.count_nonzero(pushes))
    parts = rank_one_off_diagonal(pushes)
    order: Array
    shares, order, blocks = floats(np.zeros(0), dim), np.arange(dim), to_blocks(np.zeros((0, 0)))
    if parts is not None and np.allclose(parts[0], 1, rtol=_NEGLIGIBLE, atol=0):
        kind, shares, pushes = RANK_ONE, floats(parts[1], dim), np.zeros((0, dim))
    elif (upstream_first := _topological_order(pushes)) is not None:
        kind, order = TRIANGULAR, upstream_first
    elif dim > 16 and count > dim * dim // 6:
        kind, blocks = DENSE, to_blocks(pushes, keep_zeros=True)
    else:
        kind = SPARSE
    ordered = pushes[order[: len(pushes)]]
    rows, columns = np.nonzero(ordered)
    starts: Array = np.searchsorted(rows, np.arange(dim + 1))
    order, starts, indices = (array.astype(np.uint32) for array in (order, starts, columns))
    most_sweeps = 200 + dim**3 // (count + dim)
    weights = shares / (1 + shares)
    echo = float(weights.sum(dtype=float) / max(1 - weights.sum(dtype=float), _NEGLIGIBLE))
    values = ordered[rows, columns].astype(np.float32)
    return Pushes(kind, shares, weights, echo, order, starts, indices, values, blocks, most_sweeps)


def _topological_order(pushes: Array) -> Array | None:
    if np.any((pushes != 0) & (pushes.T != 0)):
        return None
    if not np.triu(pushes).any():
        return np.arange(len(pushes))
    upstream = {index: np.flatnonzero(row).tolist() for index, row in enumerate(pushes)}
    try:
        return np.array(list(graphlib.TopologicalSorter(upstream).static_order()))
    except graphlib.CycleError:
        return None
