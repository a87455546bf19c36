"""Refine until accept or reject (Blanchet and Murthy, Algorithm 3).

Once the tail is clear of the faces, Y(1) is the state where the tail begins plus an increment
of X. That state is only enclosed, but a proposal for the sum can be judged without knowing it.
Everything here is in the tail's own units: coordinates of B, divided by the root of its length.
"""

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.exact.enclosure import Enclosure, gap
from rbmcli.kernels.exact.path import TAIL_SHARE, Path, Problem, layer_at, tail_of
from rbmcli.kernels.exact.refinement import tighten
from rbmcli.kernels.exact.series import CROSSINGS_ERROR, Layer, crossings, rarer_level
from rbmcli.kernels.exact.source import Source, uniform
from rbmcli.kernels.jit import kernel


@kernel(inline="always")
def finish(source: Source, problem: Problem, path: Path, enclosure: Enclosure, y: Array) -> bool:
    """Write Y(1) to `y`, one independent coordinate of B at a time. Return False at the cap."""
    last, tail = path.size[0] - 1, tail_of(path)
    anchor, length = enclosure.low[last].copy(), path.length[tail]
    for i in range(y.size):
        y[i] = path.first[tail, i] + enclosure.low_shift[last, i]
        y[i] += problem.drift[i] * TAIL_SHARE * length
    for j in range(y.size):
        z = _draw_coordinate(source, problem, path, enclosure, anchor, j)
        if math.isnan(z):
            return False
        for i in range(y.size):
            y[i] += problem.factor[i, j] * math.sqrt(length) * z
    return True


@kernel(inline="always")
def _draw_coordinate(
    source: Source, problem: Problem, path: Path, enclosure: Enclosure, anchor: Array, j: int
) -> float:
    """Draw the unknown offset of the past plus the tail's increment, or return NaN at the cap."""
    layer = layer_at(path.layers, tail_of(path), j)
    bound = density_ceiling(layer)
    centre, radius = _offset(problem, path, enclosure, anchor, j)
    while True:
        left, right = centre - radius + layer.floor, centre + radius + layer.ceiling
        z = left + (right - left) * uniform(source)
        height = bound * uniform(source)
        least, most = density_bounds(layer, z - centre, radius)
        while least <= height < most:
            if not tighten(source, problem, path, enclosure, problem.whitened[j]):
                return np.nan
            centre, radius = _offset(problem, path, enclosure, anchor, j)
            least, most = density_bounds(layer, z - centre, radius)
        if height < least:
            return z


@kernel
def _offset(problem: Problem, path: Path, enclosure: Enclosure, anchor: Array, j: int) -> tuple[float, float]:
    """Enclose, by centre and radius, how far the pushing beyond `anchor` moves coordinate j."""
    last, centre, radius = path.size[0] - 1, 0.0, 0.0
    for i in range(anchor.size):
        half_gap = 0.5 * gap(problem, path, enclosure, i)
        centre += problem.whitened[j, i] * (enclosure.low[last, i] - anchor[i] + half_gap)
        radius += abs(problem.whitened[j, i]) * half_gap
    unit = math.sqrt(path.length[tail_of(path)])
    return centre / unit, radius / unit


@kernel
def density_ceiling(layer: Layer) -> float:
    """Bound the increment's unnormalised density everywhere, by the reflection principle."""
    return min(1.0, 2.0 * rarer_level(layer)[1])


@kernel
def density_bounds(layer: Layer, x: float, radius: float) -> tuple[float, float]:
    """Bound the increment's unnormalised density, pi times rho, within `radius` of x.

    Raising the path's value at one time by up to `radius` raises each extreme by no more, and likewise
    for lowering. So rho lies between its values at x for thinner and thicker layers, and no Lipschitz
    constant is needed. When the enclosure has closed, the radius is 0 and the two bounds are equal.
    """
    slack = 1e-3 * radius
    error, distance = slack / CROSSINGS_ERROR, abs(x - TAIL_SHARE * layer.end)
    thinner = min(_rho(layer, radius, 0.0, x, error), _rho(layer, 0.0, -radius, x, error))
    thicker = max(_rho(layer, -radius, 0.0, x, error), _rho(layer, 0.0, radius, x, error))
    return _pi(distance + radius) * (thinner - slack), _pi(max(distance - radius, 0.0)) * (thicker + slack)


@kernel
def _pi(distance: float) -> float:
    """The free bridge's density at `distance` from its mean, scaled to peak at 1."""
    return math.exp(-0.5 * distance**2 / (TAIL_SHARE * (1.0 - TAIL_SHARE)))


@kernel
def _rho(layer: Layer, bottoms: float, tops: float, x: float, error: float) -> float:
    """The chance of the layer for a path through x, after moving the edges of both its bands."""
    end, floor, dip, peak, ceiling = layer
    moved = Layer(end, floor + bottoms, dip + tops, peak + bottoms, ceiling + tops)
    if moved.floor >= moved.dip or moved.peak >= moved.ceiling:
        return 0.0
    return sum(crossings(moved, TAIL_SHARE, x, error))
