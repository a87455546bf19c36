"""Finds structure in the covariance and the reflection, whatever model they came from."""

from __future__ import annotations

import graphlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from rbmcli.arrays import Array
from rbmcli.kernels.reflected.blocks import Blocks, padded_rows, to_blocks

_INLINED = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
_NEGLIGIBLE = 1e-9
# Above this dimension, and with this share of its entries filled, a matrix is quicker in blocks of rows.
_SMALL_DIMENSION, _DENSE_SHARE = 16, 1 / 6
# A Perron root so many times the next eigenvalue is worth solving for apart. So many powers then find it.
_DOMINANCE, _POWERS = 3, 20


class Factor(NamedTuple):
    """A square root of the covariance: `diag(diagonal) + outer(loading, weights)`, or else `blocks`.

    Normal j has most to do with coordinate j, which is what lets two step sizes share their minima.
    """

    is_rank_one: bool
    diagonal: Array
    loading: Array
    weights: Array
    blocks: Blocks


class RankOne(NamedTuple):
    """Pushes whose entry (i, j) off the diagonal is `shares[j]`."""

    dim: int
    shares: Array
    weights: Array
    """`shares / (1 + shares)`, whose sum is below 1 for an M-matrix."""
    echo: float
    """That sum over what it lacks of 1."""


class Triangular(NamedTuple):
    """Pushes that never come back, as sparse rows in `order`, which is upstream first."""

    dim: int
    order: Array
    from_last: Array
    """Each row's entry for the row before it, kept apart because that push is still in a register."""
    starts: Array
    columns: Array
    values: Array


class Feedback(NamedTuple):
    """Any other pushes, as sparse rows."""

    dim: int
    starts: Array
    columns: Array
    values: Array
    blocks: Blocks
    """The same with every zero kept, if the matrix is dense. Otherwise it is empty."""
    most_sweeps: int
    """Past this many sweeps a direct solve is cheaper."""


class NearRankOne(NamedTuple):
    """Dense pushes that are `outer(exposures, shares)` but for a small rest. It begins as `Feedback` does."""

    dim: int
    starts: Array
    columns: Array
    values: Array
    rest: Blocks
    """With every zero kept."""
    most_sweeps: int
    exposures: Array
    """The largest is 1."""
    shares: Array
    largest: float
    """The largest size of an entry of the rest."""
    longest: float
    """The largest Euclidean length of a row of the rest."""


Pushes = RankOne | Triangular | Feedback | NearRankOne
"""`I - R`: entry (i, j) is what coordinate i loses when face j pushes by one.

The kernels are compiled apart for each class, so that a first run waits only for its own.
"""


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
    """The square root that is cheapest to multiply by."""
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
    if dim > _SMALL_DIMENSION:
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
    if parts is not None and np.allclose(parts[0], 1, rtol=_NEGLIGIBLE, atol=0):
        shares = floats(parts[1], dim)
        weights = shares / (1 + shares)
        total = float(weights.sum(dtype=float))
        return RankOne(dim, shares, weights, total / max(1 - total, _NEGLIGIBLE))
    if (order := _topological_order(pushes)) is not None:
        rows, chained = pushes[order], (np.arange(1, dim), order[:-1])
        from_last = floats(np.append(0, rows[chained]), dim)
        rows[chained] = 0
        return Triangular(dim, order.astype(np.uint32), from_last, *_sparse_rows(rows))
    dense = dim > _SMALL_DIMENSION and count > _DENSE_SHARE * dim * dim
    sparse, most_sweeps = _sparse_rows(pushes), 200 + dim**3 // (count + dim)
    if dense and (parts := _dominant_part(pushes)) is not None:
        rest = pushes - np.outer(*parts)
        exposures, shares = (floats(part, dim) for part in parts)
        norms = float(abs(rest).max()), float(np.linalg.norm(rest, axis=1).max())
        blocks = to_blocks(rest, keep_zeros=True)
        return NearRankOne(dim, *sparse, blocks, most_sweeps, exposures, shares, *norms)
    blocks = to_blocks(pushes if dense else np.zeros((0, 0)), keep_zeros=True)
    return Feedback(dim, *sparse, blocks, most_sweeps)


def _dominant_part(pushes: Array) -> tuple[Array, Array] | None:
    """The Perron root's part `outer(u, v)`, with `max(u) = 1`, if every other eigenvalue is far smaller."""
    right = left = np.ones(len(pushes))
    with np.errstate(all="ignore"):
        for _ in range(_POWERS):
            right, left = pushes @ (right / right.max()), (left / left.max()) @ pushes
        u, v = pushes @ right, left @ pushes
        u, v = u / u.max(), v * u.max() / (left @ u)
        probe, growths = np.cos(np.arange(len(u)) ** 2), []
        for _ in range(_POWERS):
            probe = pushes @ probe - u * (v @ probe)
            growths.append(np.linalg.norm(probe))
            probe /= growths[-1] or 1.0
        second = np.exp(np.log(growths[_POWERS // 2 :]).mean())
    return (u, v) if _DOMINANCE * second < u @ v < 1 else None


def _sparse_rows(matrix: Array) -> tuple[Array, Array, Array]:
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return starts.astype(np.uint32), columns.astype(np.uint32), matrix[rows, columns].astype(np.float32)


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


def by_structure(choices: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A function for compiled code: the choice for the class of the pushes that it is given first."""

    def chosen(pushes: Pushes, *arguments: Any) -> Any:
        raise TypeError("this exists only in compiled code")

    @overload(chosen, jit_options=_INLINED, strict=False)
    def _(pushes: Any, *arguments: Any) -> Any:
        return choices[pushes.instance_class]

    return chosen
