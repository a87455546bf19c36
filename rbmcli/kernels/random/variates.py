"""Random variates from one uniform each, by inversion where that is cheap, so that coupling is monotone."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.elementary import (
    CENTRE_WIDTH,
    central_quantile,
    exp,
    log,
    normal_quantile,
    tail_quantile,
)
from rbmcli.kernels.random.noise import another

Law = tuple[float, float, float]
"""A family and its two parameters."""

EXPONENTIAL = 1.0  # mean
UNIFORM = 2.0  # low, width (0 for a constant)
GAMMA = 3.0  # shape, scale
LOGNORMAL = 4.0  # mean and standard deviation of the logarithm
PARETO = 5.0  # scale, shape

_INVERTED_MEAN = 30.0


@kernel
def to_normals(values: Array) -> None:
    """Turns uniforms into standard normals, in place. The tails are costly and few, so they go apart."""
    places, tails, count = np.empty(len(values), np.uint32), np.empty(len(values)), 0
    for index in range(len(values)):
        places[np.uint64(count)] = index
        count += abs(values[index] - 0.5) > CENTRE_WIDTH
    for index in range(count):
        tails[index] = values[places[index]]
    for index in range(count):
        tails[index] = tail_quantile(tails[index])
    for index in range(len(values)):
        values[index] = central_quantile(values[index])
    for index in range(count):
        values[places[index]] = tails[index]


@kernel
def to_exponentials(values: Array, mean: float) -> None:
    for index in range(len(values)):
        values[index] = -mean * log(1 - values[index])


@kernel
def to_variates(values: Array, family: float, a: float, b: float) -> None:
    """Turns uniforms into draws from a law, in place. Short loops keep the vector units full."""
    if family == EXPONENTIAL:
        to_exponentials(values, a)
    elif family == PARETO:
        to_exponentials(values, 1 / b)
        for index in range(len(values)):
            values[index] = a * (exp(values[index]) - 1)
    elif family == LOGNORMAL:
        to_normals(values)
        for index in range(len(values)):
            values[index] = exp(a + b * values[index])
    elif family == GAMMA:
        for index in range(len(values)):
            values[index] = b * gamma(a, values[index])
    else:
        for index in range(len(values)):
            values[index] = a + b * values[index]


@kernel
def tilted_variate(family: float, a: float, b: float, tilt: float, u: float) -> float:
    """A draw from the density times exp(tilt x), rescaled. A heavy tail takes no positive tilt."""
    if family == EXPONENTIAL:
        return -log(1 - u) * (a / (1 - tilt * a))
    if family == GAMMA:
        return b * gamma(a, u) / (1 - tilt * b)
    if family == UNIFORM:
        if tilt * b == 0:
            return a + b * u
        return (a + b if tilt > 0 else a) + math.log1p(u * math.expm1(-abs(tilt) * b)) / tilt
    while True:
        value = a * math.expm1(-log(1 - u) / b) if family == PARETO else math.exp(a + b * normal_quantile(u))
        test = another(u)
        if test < math.exp(tilt * value):
            return value
        u = another(test)


@kernel
def gamma(shape: float, u: float) -> float:
    """Marsaglia and Tsang's (2000) rejection sampler, at unit scale."""
    centre = (shape if shape >= 1 else shape + 1) - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    while True:
        normal, test = normal_quantile(u), another(u)
        cube, square, u = (1 + spread * normal) ** 3, normal * normal, another(test)
        if cube > 0 and (
            test < 1 - 0.0331 * square * square
            or math.log(test) < square / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube if shape >= 1 else centre * cube * u ** (1 / shape)


@kernel
def poisson(mean: float, u: float) -> int:
    if mean >= _INVERTED_MEAN:
        return _large_poisson(mean, u)
    count, mass = 0, math.exp(-mean)
    total = mass
    # Rounding can leave the total just short of the largest uniforms.
    while u > total and mass > 1e-17:
        count += 1
        mass *= mean / count
        total += mass
    return count


@kernel
def _large_poisson(mean: float, u: float) -> int:
    """Hörmann's (1993) transformed rejection."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        margin, test = min(u, 1 - u), another(u)
        count = math.floor((2 * a / margin + b) * (u - 0.5) + mean + 0.43)
        if margin >= 0.07 and test <= 0.9277 - 3.6224 / (b - 2):
            return count
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
        if count >= 0 and math.log(test * hat) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
        u = another(test)


@kernel
def binomial(trials: int, chance: float, u: float) -> int:
    """Halves the trials at the median of their uniforms, a beta variate, until inversion is cheap."""
    count = 0
    while trials * min(chance, 1 - chance) > _INVERTED_MEAN:
        rank = (trials + 1) // 2
        # Each gamma consumes a run of hashes, so its neighbours start from other seeds.
        below, above = gamma(float(rank), u), gamma(float(trials + 1 - rank), another(-u))
        median, u = below / (below + above), another(1 / u)
        if median < chance:
            count, trials, chance = count + rank, trials - rank, (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    if chance > 0.5:
        return count + trials - _small_binomial(trials, 1 - chance, 1 - u)
    return count + _small_binomial(trials, chance, u)


@kernel
def _small_binomial(trials: int, chance: float, u: float) -> int:
    count, mass = 0, math.exp(trials * math.log1p(-chance))
    total = mass
    while u > total and mass > 1e-20 and count < trials:
        mass *= (trials - count) / (count + 1) * chance / (1 - chance)
        count += 1
        total += mass
    return count
