"""Beskos and Roberts's rejection sampler for dX = alpha(X) dt + dB, where the user's state is y(X).

A step proposes Brownian motion with a biased endpoint, and accepts it if no point of a Poisson process falls
under phi = (alpha^2 + alpha') / 2 along the path. The endpoint's density involves the integral of alpha.
A second Poisson process, along the displacement, accounts for that, so nothing is integrated numerically.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.machine import execute

ALPHA, PHI = 0, 1


@kernel(forceinline=True)
def state_at(edges: Array, series: Array, x: float) -> float:
    """y(x), from a Chebyshev series on each piece between `edges`; NaN outside them."""
    if not edges[0] <= x <= edges[-1]:
        return np.nan
    piece, after = 0, len(series)
    while after - piece > 1:
        middle = (piece + after) // 2
        piece, after = (middle, after) if edges[middle] <= x else (piece, middle)
    u = 2 * (x - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
    last = before = 0.0
    for degree in range(series.shape[1] - 1, 0, -1):
        last, before = series[piece, degree] + 2 * u * last - before, last
    return series[piece, 0] + u * last - before


@kernel
def sample(
    rng: np.random.Generator,
    edges: Array,
    series: Array,
    codes: tuple[Array, Array],
    registers: tuple[Array, Array],
    outputs: Array,
    bounds: Array,
    step: float,
    steps: int,
    upward: float,
    states: Array,
) -> tuple[int, float]:
    """Fill `states` with y(X) after `steps` steps from X = 0.

    `codes`, `registers`, `outputs` and the rows (low, high) of `bounds` are for alpha and phi as functions
    of y. A proposal is N(high alpha * step, step) kept if positive, with chance `upward`, or else
    N(low alpha * step, step) kept if negative.

    Returns the random inputs drawn, and NaN or else an X at which the bounds did not hold.
    """
    alpha_range, phi_range = bounds[ALPHA, 1] - bounds[ALPHA, 0], bounds[PHI, 1] - bounds[PHI, 0]
    cost = 0

    def excess(which: int, x: float) -> float:
        """How far the function lies above its lower bound; NaN if it is outside its bounds."""
        registers[which][0, 0] = state_at(edges, series, x)
        execute(codes[which], registers[which], 1)
        value = registers[which][outputs[which], 0]
        return value - bounds[which, 0] if bounds[which, 0] <= value <= bounds[which, 1] else np.nan

    for draw in range(len(states)):
        x, done = 0.0, 0
        while done < steps:
            up = rng.random() < upward
            move = bounds[ALPHA, 1 if up else 0] * step + math.sqrt(step) * rng.standard_normal()
            cost += 2
            alive = (move > 0) == up

            # Thin the proposal down to the density exp(integral of alpha - move^2 / (2 step)).
            along = 0.0
            while alive:
                along += rng.standard_exponential() / alpha_range
                cost += 1
                if not along < abs(move):
                    break
                point = x + math.copysign(along, move)
                height = excess(ALPHA, point)
                if math.isnan(height):
                    return cost, point
                alive = rng.random() * alpha_range >= (alpha_range - height if up else height)
                cost += 1

            # Reveal the Brownian bridge at the Poisson times only.
            left, point = step, x
            while alive:
                gap = rng.standard_exponential() / phi_range
                cost += 1
                if not gap < left:
                    break
                share = gap / left
                point += share * (x + move - point) + math.sqrt(gap * (1 - share)) * rng.standard_normal()
                left -= gap
                height = excess(PHI, point)
                if math.isnan(height):
                    return cost, point
                alive = rng.random() * phi_range >= height
                cost += 2

            if alive:
                x, done = x + move, done + 1
        states[draw] = state_at(edges, series, x)
        if math.isnan(states[draw]):
            return cost, x
    return cost, np.nan
