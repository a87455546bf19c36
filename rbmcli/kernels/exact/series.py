"""Chances that a Brownian bridge keeps within bounds, each to a guaranteed accuracy.

A caller compares a chance with a uniform number, and asks again with a smaller `error`
whenever the two are too close to call. So no decision rests on a truncated series.
"""

import math
from typing import NamedTuple

from rbmcli.kernels.jit import kernel

# `crossings` adds up 16 products of two chances, so it magnifies their error 32 times at most.
CROSSINGS_ERROR = 32.0


class Layer(NamedTuple):
    """What is known of a standard Brownian path that runs from 0 to `end` in unit time.

    Its minimum lies between `floor` and `dip`, and its maximum between `peak` and `ceiling`.
    """

    end: float
    floor: float
    dip: float
    peak: float
    ceiling: float


@kernel
def stays(low: float, high: float, time: float, a: float, b: float, error: float) -> float:
    """Return the chance that a bridge from a to b stays in (low, high), to within `error`.

    This is equation (15) of Blanchet and Murthy. Its terms alternate in sign and decrease,
    so the remainder is smaller than the last term taken.
    """
    if min(a, b) <= low or max(a, b) >= high:
        return 0.0
    rate, width = -2.0 / time, high - low
    total, reach = 1.0, 0.0
    while True:
        sigma = math.exp(rate * (reach + high - a) * (reach + high - b))
        sigma += math.exp(rate * (reach + a - low) * (reach + b - low))
        reach += width
        tau = math.exp(rate * reach * (reach + a - b)) + math.exp(rate * reach * (reach + b - a))
        total += tau - sigma
        if tau <= error:
            return min(max(total, 0.0), 1.0)


@kernel
def crossings(layer: Layer, time: float, x: float, error: float) -> tuple[float, float, float, float]:
    """Return the chance of `layer` for a path through x at `time`, in four parts.

    Before `time` the path reaches neither `dip` nor `peak`, only `dip`, only `peak`, or both;
    afterwards it must reach whatever is left. The parts add up to the paper's rho, (14).
    """
    free, no_dip, no_peak, neither = _boxes(layer, time, 0.0, x, error)
    then_free, then_no_dip, then_no_peak, then_neither = _boxes(layer, 1.0 - time, x, layer.end, error)
    return (
        neither * (then_free - then_no_dip - then_no_peak + then_neither),
        (no_peak - neither) * (then_free - then_no_peak),
        (no_dip - neither) * (then_free - then_no_dip),
        (free - no_dip - no_peak + neither) * then_free,
    )


@kernel
def _boxes(layer: Layer, time: float, a: float, b: float, error: float) -> tuple[float, float, float, float]:
    """Return the chances of staying within each pairing of the layer's lower and upper levels."""
    return (
        stays(layer.floor, layer.ceiling, time, a, b, error),
        stays(layer.dip, layer.ceiling, time, a, b, error),
        stays(layer.floor, layer.peak, time, a, b, error),
        stays(layer.dip, layer.peak, time, a, b, error),
    )


@kernel
def rarer_level(layer: Layer) -> tuple[float, float]:
    """Return whichever of `dip` and `peak` a free bridge reaches less often, and that chance."""
    down = layer.dip * (layer.dip - layer.end)
    up = layer.peak * (layer.peak - layer.end)
    return layer.dip if down > up else layer.peak, math.exp(-2.0 * max(down, up))
