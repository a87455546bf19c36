"""The laws of reflected Brownian motion that are known in closed form."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from scipy import special

from rbmcli.arrays import Array
from rbmcli.models.reflected.process import Process

Weights = dict[int, float]


class Law:
    """Answers what it can about a state with a continuous law, and None otherwise."""

    def moment(self, powers: Weights) -> float | None:
        """The mean of the product of `y[i] ** powers[i]`."""
        return None

    def exceeds(self, weights: Weights, level: float) -> float | None:
        """The probability that `sum(weights[i] * y[i]) > level`, for positive weights and level."""
        return None

    def exponential_means(self, coordinates: list[int]) -> Array | None:
        """The coordinates' means, if they are independent exponentials."""
        return None


@functools.cache
def _legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(32)


def quadrature(low: float, high: float, panels: int = 64) -> tuple[Array, Array]:
    """Nodes and weights that integrate a smooth function to double precision."""
    (nodes, weights), half = _legendre(), (high - low) / (2 * panels)
    centres = low + half * (2 * np.arange(panels) + 1)
    return (centres[:, None] + half * nodes).ravel(), np.tile(half * weights, panels)


class ProductForm(Law):
    """Harrison and Williams: independent exponentials, wherever `2 Sigma = R D + D R'` holds upstream."""

    def __init__(self, process: Process) -> None:
        self._defects = process.skewness() > 1e-10
        self._everywhere = not self._defects.any()
        self._upstream = process.inverse_reflection > 0
        self._means = process.variances / (2 * process.spare_capacity)

    def exponential_means(self, coordinates: list[int]) -> Array | None:
        if not self._everywhere:
            upstream = np.flatnonzero(self._upstream[coordinates].any(axis=0))
            if any(self._defects[index, upstream].any() for index in upstream):
                return None
        return self._means[coordinates] if self._means[coordinates].all() else None

    def moment(self, powers: Weights) -> float | None:
        if (means := self.exponential_means(list(powers))) is None:
            return None
        exponents = np.array(list(powers.values()))
        return float(np.prod(special.gamma(exponents + 1) * means**exponents))

    def exceeds(self, weights: Weights, level: float) -> float | None:
        if (means := self.exponential_means(list(weights))) is None:
            return None
        rates = 1 / (means * list(weights.values()))
        if np.ptp(rates) <= 1e-12 * rates[0]:
            return float(special.gammaincc(len(rates), rates[0] * level))
        from scipy.linalg import expm

        return float(expm(level * (np.diag(rates[:-1], 1) - np.diag(rates)))[0].sum())


class SymmetricMeans(Law):
    """Dai and Harrison (1992): the mean of a process whose coordinates are interchangeable."""

    def __init__(self, process: Process) -> None:
        dim, variance = process.dim, process.variances[0]
        r, rho = -process.reflection[0, 1], process.covariance[0, 1] / variance
        self._mean = variance / -process.drift[0] * (1 - (dim - 2) * r + (dim - 1) * r * rho) / (2 * (1 + r))

    @staticmethod
    def applies(process: Process) -> bool:
        off = ~np.eye(process.dim, dtype=bool)
        parts = process.drift, process.variances, process.covariance[off], process.reflection[off]
        return process.dim > 1 and process.variances[0] > 0 and not any(np.ptp(part) for part in parts)

    def moment(self, powers: Weights) -> float | None:
        return float(self._mean) if list(powers.values()) == [1] else None


class HarrisonTandem(Law):
    """Harrison (1978): in polar coordinates, the density is `r^-1/2 cos(a/2) exp(-c r (1 + cos a))`."""

    def __init__(self, process: Process) -> None:
        angles, weights = quadrature(0, math.pi / 2, panels=4)
        self._directions = np.array([np.cos(angles), np.sin(angles)]) * process.units[:, None]
        # Given the angle, the radius is a gamma variable of shape 3/2 and this rate.
        self._rates = -process.drift[0] / process.units[0] * (1 + np.cos(angles))
        weights = weights * np.cos(angles / 2) / self._rates**1.5
        self._weights = weights / weights.sum()

    @staticmethod
    def applies(process: Process) -> bool:
        if process.dim != 2 or not process.variances.all():
            return False
        push = -process.reflection[1, 0] * process.units[0] / process.units[1]
        zeros = process.drift[1], process.covariance[0, 1], process.reflection[0, 1]
        return not any(zeros) and math.isclose(push, 1, rel_tol=1e-10)

    def moment(self, powers: Weights) -> float | None:
        if not all(power.is_integer() for power in powers.values()):
            return None
        degree = sum(powers.values())
        angular = math.prod(self._directions[i] ** power for i, power in powers.items())
        return float(special.poch(1.5, degree) * self._weights @ (angular / self._rates**degree))

    def exceeds(self, weights: Weights, level: float) -> float | None:
        reach = sum(weight * self._directions[i] for i, weight in weights.items())
        return float(self._weights @ special.gammaincc(1.5, self._rates * level / reach))


class Transient(Law):
    """At a time, a coordinate that no other pushes on is a reflected Brownian motion in one dimension."""

    def __init__(self, process: Process, time: float) -> None:
        self._process, self._time = process, time
        self._alone = ~process.pushed & (process.variances > 0)

    def _only(self, terms: Weights) -> tuple[int, float] | None:
        return next(iter(terms.items())) if len(terms) == 1 and self._alone[next(iter(terms))] else None

    def survival(self, index: int, levels: Array) -> Array:
        drift, variance = self._process.drift[index], self._process.variances[index]
        centre, spread = self._process.start[index] + drift * self._time, math.sqrt(variance * self._time)
        reflected = 2 * drift * levels / variance + special.log_ndtr((-levels - centre) / spread)
        return special.ndtr((centre - levels) / spread) + np.exp(reflected)

    def moment(self, powers: Weights) -> float | None:
        if (term := self._only(powers)) is None or not term[1].is_integer():
            return None
        index, power = term
        drift, variance = self._process.drift[index], self._process.variances[index]
        centre, reach = self._process.start[index] + drift * self._time, 12 * math.sqrt(variance * self._time)
        # The law has a boundary layer at zero and a bump around the free path's mean.
        layer = min(reach, 40 * variance / abs(drift)) if drift else reach
        edges = np.unique(np.maximum([0, layer, centre - reach, centre + reach, reach], 0))
        pieces = [quadrature(low, high) for low, high in itertools.pairwise(edges)]
        return sum(float(w @ (power * y ** (power - 1) * self.survival(index, y))) for y, w in pieces)

    def exceeds(self, weights: Weights, level: float) -> float | None:
        term = self._only(weights)
        return None if term is None else float(self.survival(term[0], np.array(level / term[1])))
