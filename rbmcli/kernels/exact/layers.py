"""Intersection layers (Beskos, Peluchetti and Roberts 2012): draw one, narrow it, bisect it.

Every layer is rescaled to start from 0 and last unit time, so no depth loses precision.
"""

import math

from rbmcli.kernels.exact.series import CROSSINGS_ERROR, Layer, crossings, rarer_level, stays
from rbmcli.kernels.exact.source import Source, normal, uniform
from rbmcli.kernels.jit import kernel

# How closely each extreme is located. Narrower layers bound better but bisect more slowly.
WIDTH = 0.7
# A bridge strays this far from its ends with a chance of exp(-2048), which is 0.0 as a float.
FAR = 32.0
# The accuracy first asked of a series, and the factor applied each time that decides nothing.
ACCURACY = 1e-4

NEITHER, DIP_ONLY, PEAK_ONLY, BOTH, REJECTED = range(5)


@kernel
def first_layer(source: Source) -> Layer:
    """Draw the end and the layer of a path about which nothing is known."""
    end = normal(source)
    low, high = min(0.0, end), max(0.0, end)
    return _narrow(source, Layer(end, low - FAR, low, high, high + FAR))


@kernel
def bisect(source: Source, layer: Layer) -> tuple[Layer, Layer]:
    """Draw the layers of a path's two halves, given the layer of the whole."""
    x, reached = _draw_midpoint(source, layer)
    end, floor, dip, peak, ceiling = layer
    if reached in (DIP_ONLY, BOTH):
        left_floor, left_dip, right_dip = floor, dip, math.inf
    else:
        left_floor, left_dip, right_dip = dip, math.inf, dip
    if reached in (PEAK_ONLY, BOTH):
        left_ceiling, left_peak, right_peak = ceiling, peak, -math.inf
    else:
        left_ceiling, left_peak, right_peak = peak, -math.inf, peak
    left = _rescale_half(0.0, Layer(x, left_floor, left_dip, left_peak, left_ceiling))
    right = _rescale_half(x, Layer(end, floor, right_dip, right_peak, ceiling))
    return _narrow(source, left), _narrow(source, right)


@kernel
def _draw_midpoint(source: Source, layer: Layer) -> tuple[float, int]:
    """Draw the midpoint by rejection, with the inner levels that the first half reaches.

    If the path must reach a level that bridges seldom do, propose from the bridge with one end
    mirrored in that level. This weights the Gaussian by the sum of the two halves' chances of
    reaching it, which still bounds the chance of the layer.
    """
    level, chance = rarer_level(layer)
    while True:
        x, bound = 0.5 * (layer.end + normal(source)), 1.0
        if chance < 0.5:
            x += level if uniform(source) < 0.5 else level - layer.end
            bound = math.exp(4.0 * level * (x - level))
            bound += math.exp(4.0 * (level - layer.end) * (x - level))
        reached = _classify(layer, x, bound * uniform(source))
        if reached != REJECTED:
            return x, reached


@kernel
def _classify(layer: Layer, x: float, height: float) -> int:
    """Stack the four `crossings` and say which one `height` falls in, or REJECTED if above."""
    error = ACCURACY
    while True:
        total, passed, closest = 0.0, 0, math.inf
        for part in crossings(layer, 0.5, x, error):
            total += part
            passed += height >= total
            closest = min(closest, abs(height - total))
        if closest >= CROSSINGS_ERROR * error:
            return passed
        error *= ACCURACY


@kernel
def _rescale_half(start: float, half: Layer) -> Layer:
    """Move a half to start from 0 and stretch it to unit time. Its ends limit `dip` and `peak`."""
    stretch = math.sqrt(2.0)
    end = stretch * (half.end - start)
    return Layer(
        end,
        stretch * (half.floor - start),
        min(stretch * (half.dip - start), 0.0, end),
        max(stretch * (half.peak - start), 0.0, end),
        stretch * (half.ceiling - start),
    )


@kernel
def _narrow(source: Source, layer: Layer) -> Layer:
    """Locate both extremes to within WIDTH."""
    return _mirror(_narrow_minimum(source, _mirror(_narrow_minimum(source, layer))))


@kernel
def _mirror(layer: Layer) -> Layer:
    return Layer(-layer.end, -layer.ceiling, -layer.peak, -layer.dip, -layer.floor)


@kernel
def _narrow_minimum(source: Source, layer: Layer) -> Layer:
    end, floor, dip, peak, ceiling = layer
    while dip - floor > WIDTH:
        cut = dip - min(0.5 * (dip - floor), 0.75 * WIDTH)
        if _stays_above(Layer(end, floor, dip, peak, ceiling), cut, uniform(source)):
            floor = cut
        else:
            dip = cut
    return Layer(end, floor, dip, peak, ceiling)


@kernel
def _stays_above(layer: Layer, cut: float, u: float) -> bool:
    """Decide whether u is less than the chance, given the layer, that the minimum exceeds `cut`."""
    error = ACCURACY
    while True:
        threshold = u * _above(layer, layer.floor, error) + (1 - u) * _above(layer, layer.dip, error)
        margin = _above(layer, cut, error) - threshold
        if abs(margin) >= 4.0 * error:
            return margin > 0.0
        error *= ACCURACY


@kernel
def _above(layer: Layer, level: float, error: float) -> float:
    """Return the chance, to twice `error`, of staying above `level` with the maximum in its layer."""
    below_ceiling = stays(level, layer.ceiling, 1.0, 0.0, layer.end, error)
    return below_ceiling - stays(level, layer.peak, 1.0, 0.0, layer.end, error)
