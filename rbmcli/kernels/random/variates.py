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

# A law is an array: one of these families, and then its parameters.
EXPONENTIAL = 1.0  # mean
UNIFORM = 2.0  # low, width (0 for a constant)
GAMMA = 3.0  # shape, scale
LOGNORMAL = 4.0  # mean and standard deviation of the logarithm
PARETO = 5.0  # scale, shape
TRIANGULAR = 6.0  # low, width, the share of the width below the mode
WEIBULL = 7.0  # scale, shape
NORMAL = 8.0  # mean and standard deviation, before the cut at 0
HYPEREXPONENTIAL = 9.0  # the number of branches, their chances, their means
EMPIRICAL = 10.0  # the number of values, and the values in rising order

_INVERTED_MEAN = 30.0

# A kernel would otherwise take on its first caller's lack of reference counts, and could not allocate.
allocating_kernel = kernel(_nrt=True, forceinline=False)


@allocating_kernel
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
    """Turns uniforms into exponentials, in place."""
    for index in range(len(values)):
        values[index] = -mean * log(1 - values[index])


@allocating_kernel
def to_variates(values: Array, law: Array) -> None:
    """Turns uniforms into draws from a law, in place. Short loops keep the vector units full."""
    family, a, b = law[0], law[1], law[2]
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
    elif family == WEIBULL:
        to_exponentials(values, 1.0)
        for index in range(len(values)):
            values[index] = a * exp(log(values[index]) / b)
    elif family == GAMMA:
        _to_gammas(values, a, b)
    elif family == NORMAL:
        _to_positive_normals(values, a, b)
    elif family == TRIANGULAR:
        _to_triangulars(values, a, b, law[3])
    elif family == HYPEREXPONENTIAL:
        _to_hyperexponentials(values, law)
    elif family == EMPIRICAL:
        for index in range(len(values)):
            values[index] = law[2 + int(values[index] * a)]
    else:
        for index in range(len(values)):
            values[index] = a + b * values[index]


@kernel(forceinline=True)
def _to_positive_normals(values: Array, mean: float, deviation: float) -> None:
    kept = math.erfc(-mean / deviation / math.sqrt(2)) / 2
    for index in range(len(values)):
        values[index] = (1 - values[index]) * kept
    to_normals(values)
    for index in range(len(values)):
        values[index] = max(mean - deviation * values[index], 0.0)


@kernel(forceinline=True)
def _to_triangulars(values: Array, low: float, width: float, peak: float) -> None:
    for index in range(len(values)):
        u = values[index]
        root = math.sqrt(u * peak if u < peak else (1 - u) * (1 - peak))
        values[index] = low + width * (root if u < peak else 1 - root)


@kernel(forceinline=True)
def _to_hyperexponentials(values: Array, law: Array) -> None:
    """A uniform chooses its branch, and its place within that branch's share is a uniform again."""
    branches, means, below = int(law[1]), np.empty(len(values)), 0.0
    within = np.empty(len(values))
    for branch in range(branches):
        chance, mean = law[2 + branch], law[2 + branches + branch]
        for index in range(len(values)):
            chosen = values[index] > below
            within[index] = (values[index] - below) / chance if chosen else within[index]
            means[index] = mean if chosen else means[index]
        below += chance
    for index in range(len(values)):
        values[index] = -means[index] * log(max(1 - within[index], 2.0**-53))


@kernel(forceinline=True)
def _to_gammas(values: Array, shape: float, scale: float) -> None:
    """The draws of `gamma`. Its first try, which nearly always passes, is made for all of them at once."""
    centre = (shape if shape >= 1 else shape + 1) - 1 / 3
    spread, tries, tests = 1 / math.sqrt(9 * centre), np.empty(len(values)), np.empty(len(values))
    for index in range(len(values)):
        tries[index], tests[index] = values[index], another(values[index])
    to_normals(tries)
    for index in range(len(values)):
        root = max(1 + spread * tries[index], 1e-100)
        cube = root * root * root
        passes = log(tests[index]) < tries[index] * tries[index] / 2 + centre * (1 - cube + log(cube))
        tries[index] = centre * cube if passes else -1.0
    if shape < 1:
        for index in range(len(values)):
            tries[index] *= exp(max(log(another(tests[index])) / shape, -690.0))
    for index in range(len(values)):
        values[index] = scale * (tries[index] if tries[index] >= 0 else gamma(shape, values[index]))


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
    """The Poisson draw that the uniform `u` stands for."""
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
