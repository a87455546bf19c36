"""Reflected Brownian motion with finite buffers, solved without simulation."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve


def moves(drift: float, variance: float, upper: float, cells: int) -> tuple[Any, Any, float]:
    """One coordinate on a grid: its generator, that of moving down at rate 1, and the wall's rate of push."""
    width = upper / cells
    down, up = (variance / width - drift) / (2 * width), (variance / width + drift) / (2 * width)
    inside = np.ones(cells - 1)
    falling = sparse.diags([inside, -np.append(0, inside)], [-1, 0])
    rising = sparse.diags([inside, -np.append(inside, 0)], [1, 0])
    return down * falling + up * rising, falling / width, down * width


def centres(upper: float, cells: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) * upper / cells


def at_a_time(drift: float, variance: float, upper: float, start: float, time: float) -> tuple[float, float]:
    """The first two moments of one coordinate, by the backward equation. They are good to about 1e-4."""
    cells = 200
    flow, grid = expm(time * moves(drift, variance, upper, cells)[0].toarray()), centres(upper, cells)
    return tuple(float(np.interp(start, grid, flow @ grid**power)) for power in (1, 2))


def steady_means(model: dict[str, Any]) -> np.ndarray:
    """Of two coordinates with independent noise, from two grids by Richardson. Good to about a thousandth."""
    return 2 * _steady_on_a_grid(model, 96) - _steady_on_a_grid(model, 48)


def generator(model: dict[str, Any], cells: int) -> Any:
    """Of a Markov chain on the cells of two buffers."""
    reflection, upper = np.array(model["reflection"], dtype=float), model["upper"]
    variances = np.diag(model.get("covariance", np.eye(2)))
    (first, fall1, push1), (second, fall2, push2) = (
        moves(*each, cells) for each in zip(model["drift"], variances, upper, strict=True)
    )
    at_face = sparse.diags(np.eye(cells)[0])
    rates = sparse.kronsum(second, first)
    rates -= reflection[1, 0] * push1 * sparse.kron(at_face, fall2)
    rates -= reflection[0, 1] * push2 * sparse.kron(fall1, at_face)
    return rates


def _steady_on_a_grid(model: dict[str, Any], cells: int) -> np.ndarray:
    balance, upper = sparse.csc_array(generator(model, cells).T), model["upper"]
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray())).reshape(cells, cells)
    return np.array([law.sum(axis=1 - i) @ centres(upper[i], cells) for i in range(2)]) / law.sum()
