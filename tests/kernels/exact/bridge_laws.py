"""Laws of confined Brownian paths by the eigenfunction expansion, which shares no term with the series."""

import math

import numpy as np
from scipy import integrate, stats

LEVEL = 0.001


def killed_density(low, high, time, a, b):
    """Of a Brownian motion that goes from a to b without leaving (low, high)."""
    a, b = np.broadcast_arrays(a, b)
    waves = np.arange(1, 40) * math.pi / max(high - low, 1e-9)
    modes = np.sin(np.multiply.outer(a - low, waves)) * np.sin(np.multiply.outer(b - low, waves))
    inside = (np.minimum(a, b) > low) & (np.maximum(a, b) < high)
    return np.where(inside, modes @ np.exp(-0.5 * time * waves**2) * 2 / max(high - low, 1e-9), 0.0)


def joint_density(layer, time, x):
    """Of a bridge passing through x at `time` and having the layer."""
    end, floor, dip, peak, ceiling = layer
    boxes = (1, floor, ceiling), (-1, dip, ceiling), (-1, floor, peak), (1, dip, peak)
    return sum(
        sign * killed_density(low, high, time, 0.0, x) * killed_density(low, high, 1 - time, x, end)
        for sign, low, high in boxes
    ) / stats.norm.pdf(end)


def distribution(layer, time):
    grid = np.linspace(layer.floor, layer.ceiling, 401)
    mass = integrate.cumulative_trapezoid(joint_density(layer, time, grid), initial=0)
    return lambda x: np.interp(x, grid, mass / mass[-1])
