"""Functions of a reflected Brownian motion's path, from the backward equation on a grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import expm
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from experiments.buffered import centres, generator, moves

_CELLS, _TIME_STEPS = 120, 200
# On a busy machine, threads make these small solves a hundred times slower.
_on_one_thread = ThreadpoolController().wrap(limits=1)


@_on_one_thread
def _flow(rates: np.ndarray, payoff: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """From each cell, the payoff's mean at the time, and its mean integral up to then."""
    flow = expm(time * np.block([[rates, payoff[:, None]], [np.zeros(len(payoff) + 1)]]))
    return flow[:-1, :-1] @ payoff, flow[:-1, -1]


def passage(drift: float, variance: float, start: float, level: float, time: float) -> tuple[float, float]:
    """The chance that one coordinate rises to a level by the time, and the mean of `first`. Good to 1e-4."""
    rates = moves(drift, variance, level, _CELLS)[0].toarray()
    # The solution is odd about the level, which lies half a cell above the last centre.
    rates[-1, -1] -= 2 * rates[-2, -1]
    grid = np.append(centres(level, _CELLS), level)
    below, waited = (
        np.interp(start, grid, np.append(part, 0)) for part in _flow(rates, np.ones(_CELLS), time)
    )
    return 1 - float(below), float(waited)


def mean_highest(drift: float, variance: float, start: float, time: float, upper: float = np.inf) -> float:
    """Of one coordinate: the integral over levels of the chance of reaching each."""
    span = min(max(drift, 0) * time + 6 * np.sqrt(variance * time), upper - start)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    chances = [passage(drift, variance, start, start + span * (node + 1) / 2, time)[0] for node in nodes]
    return start + span / 2 * float(weights @ chances)


def integral(
    drift: float, variance: float, start: float, upper: float, time: float, of: Callable[[Any], Any]
) -> float:
    """The mean integral of a function of one coordinate with a buffer."""
    grid = centres(upper, _CELLS)
    rates = moves(drift, variance, upper, _CELLS)[0].toarray()
    return float(np.interp(start, grid, _flow(rates, 1.0 * of(grid), time)[1]))


def passage_of_a_pair(model: dict[str, Any], weights: Any, level: float, time: float) -> tuple[float, float]:
    """As `passage`, for `weights @ y` of two coordinates with buffers and independent noise. Good to 2e-3.

    The level must lie on the grid's lines, as it does if it is a whole number of twelfths of each buffer.
    """
    coarse, fine = (_pair_on_a_grid(model, weights, level, time, cells) for cells in (48, 96))
    below, waited = 2 * fine - coarse
    return 1 - float(below), float(waited)


@_on_one_thread
def _pair_on_a_grid(model: dict[str, Any], weights: Any, level: float, time: float, cells: int) -> np.ndarray:
    axes = [centres(upper, cells) for upper in model["upper"]]
    inside = np.add.outer(weights[0] * axes[0], weights[1] * axes[1]).ravel() < level * (1 - 1e-9)
    rates, step = sparse.csc_array(generator(model, cells))[inside][:, inside], time / _TIME_STEPS
    # Crank and Nicolson's rule, after two implicit half steps that damp the jump at the level.
    solve = splu(sparse.csc_array(sparse.eye(inside.sum()) - step / 2 * rates)).solve
    below = [np.ones(inside.sum()), solve(solve(np.ones(inside.sum())))]
    for _ in range(_TIME_STEPS - 1):
        below.append(2 * solve(below[-1]) - below[-1])
    values = np.zeros((cells * cells, 2))
    values[inside] = np.transpose([below[-1], step * (np.sum(below, axis=0) - (below[0] + below[-1]) / 2)])
    surface = RegularGridInterpolator(
        axes, values.reshape(cells, cells, 2), bounds_error=False, fill_value=None
    )
    return surface([model.get("start", [0, 0])])[0]
