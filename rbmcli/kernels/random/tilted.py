"""Variates from a density times exp(tilt x), for importance sampling. The laws are those of `variates`."""

from __future__ import annotations

import math

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random import variates
from rbmcli.kernels.random.elementary import log, normal_quantile
from rbmcli.kernels.random.noise import another


@kernel
def tilted_variate(law: Array, tilt: float, u: float) -> float:
    """A draw from the density times exp(tilt x), rescaled. A heavy tail takes no positive tilt."""
    family, a, b = law[0], law[1], law[2]
    if family == variates.EXPONENTIAL:
        return -log(1 - u) * (a / (1 - tilt * a))
    if family == variates.GAMMA:
        return b * variates.gamma(a, u) / (1 - tilt * b)
    if family == variates.UNIFORM:
        return _tilted_uniform(a, b, tilt, u)
    while True:
        value, chance = _proposal(law, tilt, u)
        test = another(u)
        if test < chance:
            return value
        u = another(test)


@kernel
def _tilted_uniform(low: float, width: float, tilt: float, u: float) -> float:
    if tilt * width == 0:
        return low + width * u
    return (low + width if tilt > 0 else low) + math.log1p(u * math.expm1(-abs(tilt) * width)) / tilt


@kernel
def _proposal(law: Array, tilt: float, u: float) -> tuple[float, float]:
    """A value for a rejection sampler, and the chance of keeping it."""
    family, a, b = law[0], law[1], law[2]
    if family == variates.TRIANGULAR:
        share = _tilted_uniform(0.0, 1.0, tilt * b, u)
        return a + b * share, share / law[3] if share < law[3] else (1 - share) / (1 - law[3])
    if family == variates.EMPIRICAL:
        value = law[2 + int(u * a)]
        return value, math.exp(tilt * (value - law[1 + int(a) if tilt > 0 else 2]))
    if family == variates.NORMAL:
        return _normal_proposal(a + tilt * b * b, b, u)
    if family == variates.HYPEREXPONENTIAL:
        return _hyperexponential(law, tilt, u), 1.0
    if family == variates.WEIBULL:
        return _weibull_proposal(a, b, tilt, -log(1 - u))
    pareto = family == variates.PARETO
    value = a * math.expm1(-log(1 - u) / b) if pareto else math.exp(a + b * normal_quantile(u))
    return value, math.exp(tilt * value)


@kernel(forceinline=True)
def _normal_proposal(mean: float, deviation: float, u: float) -> tuple[float, float]:
    """Where most of the normal lies below the cut, what is above it is nearly exponential."""
    if mean > -deviation:
        value = mean + deviation * normal_quantile(u)
        return value, 1.0 if value > 0 else 0.0
    value = log(1 - u) * deviation * deviation / mean
    return value, math.exp(-value * value / (2 * deviation * deviation))


@kernel(forceinline=True)
def _weibull_proposal(scale: float, shape: float, tilt: float, exponential: float) -> tuple[float, float]:
    """The value is a concave function of an exponential, so its tangent gives an envelope."""
    if tilt <= 0:
        value = scale * exponential ** (1 / shape)
        return value, math.exp(tilt * value)
    touch = 1 + (tilt * scale / shape) ** (shape / (shape - 1))
    height = tilt * scale * touch ** (1 / shape)
    slope = height / (shape * touch)
    exponential /= 1 - slope
    value = scale * exponential ** (1 / shape)
    return value, math.exp(tilt * value - height - slope * (exponential - touch))


@kernel(forceinline=True)
def _hyperexponential(law: Array, tilt: float, u: float) -> float:
    branches, total = int(law[1]), 0.0
    for branch in range(branches):
        total += law[2 + branch] / (1 - tilt * law[2 + branches + branch])
    left, mean = u * total, 0.0
    for branch in range(branches):
        stretch = 1 / (1 - tilt * law[2 + branches + branch])
        if left > 0:
            mean = law[2 + branches + branch] * stretch
        left -= law[2 + branch] * stretch
    return -mean * log(1 - another(-u))
