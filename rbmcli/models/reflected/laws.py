"""The laws of reflected Brownian motion that are known in closed form."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from scipy import special

from rbmcli.arrays import Array
from rbmcli.models.reflected import buffers
from rbmcli.models.reflected.process import Process

Weights = dict[int, float]

# Of an exponential series in a number below 1/4, which is then good to double precision.
_SERIES_TERMS = 16
# An exponential law has all but 1e-17 of its mass within so many means, and a normal so many deviations.
_MEANS, _DEVIATIONS = 40, 12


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
        self._process, self._means = process, process.variances / (2 * process.spare_capacity)

    def exponential_means(self, coordinates: list[int]) -> Array | None:
        known = self._process.has_product_form(coordinates) and self._means[coordinates].all()
        return self._means[coordinates] if known else None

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
        return _unfinished(rates * level)


def _unfinished(rates: Array) -> float:
    """The chance that exponential stages with these rates, in turn, take longer than 1.

    A matrix exponential by terms that are all positive, since rates that nearly agree would cancel.
    """
    halvings = max(math.ceil(math.log2(rates.max())), 0) + 2
    rates = rates / 2.0**halvings
    jumps = np.diag(rates.max() - rates) + np.diag(rates[:-1], 1)
    moves = term = np.eye(len(rates))
    for order in range(1, _SERIES_TERMS):
        term = term @ jumps / order
        moves = moves + term
    moves = moves * math.exp(-rates.max())
    for halving in range(halvings):
        # Squaring would double the rounding of the diagonal each time, and that part is known.
        np.fill_diagonal(moves, np.exp(-rates * 2.0**halving))
        moves = moves @ moves
    return float(moves[0].sum())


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
        plain = process.dim > 1 and process.variances[0] > 0 and process.upper is None
        return plain and not any(np.ptp(part) for part in parts)

    def moment(self, powers: Weights) -> float | None:
        return float(self._mean) if list(powers.values()) == [1] else None


class HarrisonTandem(Law):
    """Harrison (1978): in polar coordinates, the density is `r^-1/2 cos(a/2) exp(-c r (1 + cos a))`."""

    def __init__(self, process: Process) -> None:
        # The angle from the nearer axis is spaced by its logarithm, for events that hug a face.
        logs, weights = quadrature(math.log(math.pi / 4) - _MEANS, math.log(math.pi / 4))
        near = np.exp(logs)
        angles, weights = np.append(near, math.pi / 2 - near), np.tile(weights * near, 2)
        sides = np.array([np.cos(near), np.sin(near)])
        self._directions = np.hstack([sides, sides[::-1]]) * process.units[:, None]
        # Given the angle, the radius is a gamma variable of shape 3/2 and this rate.
        self._rates = -process.drift[0] / process.units[0] * (1 + np.cos(angles))
        weights = weights * np.cos(angles / 2) / self._rates**1.5
        self._weights = weights / weights.sum()

    @staticmethod
    def applies(process: Process) -> bool:
        if process.dim != 2 or not process.variances.all() or process.upper is not None:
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


def _only(terms: Weights, allowed: Array) -> tuple[int, float] | None:
    return next(iter(terms.items())) if len(terms) == 1 and allowed[next(iter(terms))] else None


class Buffered(Law):
    """A coordinate with a buffer, which no other pushes on, is an exponential cut off at the limit."""

    def __init__(self, process: Process) -> None:
        self._alone, self._upper = ~process.pushed & (process.variances > 0) & process.bounded, process.limits
        self._tilts = buffers.tilts(process.drift, process.variances, process.limits)

    def moment(self, powers: Weights) -> float | None:
        if (term := _only(powers, self._alone)) is None:
            return None
        (index, power), tilt = term, self._tilts[term[0]]
        # Kummer's function, by the transformation that keeps it from overflowing.
        share = special.hyp1f1(1 if tilt > 0 else power + 1, power + 2, -abs(tilt))
        return float(self._upper[index] ** power * share / (power + 1) / special.exprel(-abs(tilt)))

    def exceeds(self, weights: Weights, level: float) -> float | None:
        if (term := _only(weights, self._alone)) is None:
            return None
        tilt, share = self._tilts[term[0]], min(level / term[1] / self._upper[term[0]], 1.0)
        above = (1 - share) * special.exprel(-abs(tilt) * (1 - share)) / special.exprel(-abs(tilt))
        return float(above * math.exp(min(tilt, 0) * share))


class Transient(Law):
    """At a time, a coordinate that no other pushes on is a reflected Brownian motion in one dimension."""

    def __init__(self, process: Process, time: float) -> None:
        self._process, self._time = process, time
        self._alone = ~process.pushed & (process.variances > 0) & ~process.bounded

    def survival(self, index: int, levels: Array) -> Array:
        """The chance that the coordinate exceeds each level."""
        drift, variance = self._process.drift[index], self._process.variances[index]
        centre, spread = self._process.start[index] + drift * self._time, math.sqrt(variance * self._time)
        # With an upward drift the usual form is a difference of huge exponents, which the second avoids.
        beyond, start = (levels + centre) / spread, self._process.start[index]
        usual = np.exp(2 * drift * levels / variance + special.log_ndtr(-beyond))
        exponent = -(((levels - centre) / spread) ** 2) / 2 - 2 * start * levels / spread**2
        scaled = np.exp(exponent) * special.erfcx(beyond / math.sqrt(2)) / 2
        return special.ndtr((centre - levels) / spread) + np.where(beyond > 0, scaled, usual)

    def moment(self, powers: Weights) -> float | None:
        if (term := _only(powers, self._alone)) is None or not term[1].is_integer():
            return None
        index, power = term
        drift, variance = self._process.drift[index], self._process.variances[index]
        centre, reach = (
            self._process.start[index] + drift * self._time,
            _DEVIATIONS * math.sqrt(variance * self._time),
        )
        # The law has a boundary layer at zero and a bump around the free path's mean.
        layer = min(reach, _MEANS * variance / abs(drift)) if drift else reach
        edges = np.unique(np.maximum([0, layer, centre - reach, centre + reach, reach], 0))
        pieces = [quadrature(low, high) for low, high in itertools.pairwise(edges)]
        return sum(float(w @ (power * y ** (power - 1) * self.survival(index, y))) for y, w in pieces)

    def exceeds(self, weights: Weights, level: float) -> float | None:
        term = _only(weights, self._alone)
        return None if term is None else float(self.survival(term[0], np.array(level / term[1])))
