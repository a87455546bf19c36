"""Distributions given by a mean and a spread, or by a scale and a shape."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rbmcli.arrays import Array
from rbmcli.inputs.fields import Whole
from rbmcli.kernels.random import variates
from rbmcli.models.distributions.base import NODES, Distribution, Scv, Time, log_mean_exp, variability


class _GammaFamily(Distribution):
    mean: Time

    @property
    def variability(self) -> float:
        """The variance over the squared mean."""
        return 1.0

    @property
    def law(self) -> Array:
        if self.dist == "exponential":
            return np.array([variates.EXPONENTIAL, self.mean, 0.0])
        return np.array([variates.GAMMA, 1 / self.variability, self.mean * self.variability])

    def moment(self, power: int) -> float:
        return math.prod(self.mean * (1 + k * self.variability) for k in range(power))

    @property
    def tilt_limit(self) -> float:
        return 1 / (self.mean * self.variability)

    def _log_mgf(self, tilt: float) -> float:
        return -math.log1p(-tilt * self.mean * self.variability) / self.variability


class Exponential(_GammaFamily):
    """A time with no memory, as between Poisson arrivals."""

    dist: Literal["exponential"]


class Erlang(_GammaFamily):
    """The sum of `k` exponential stages, which together have the mean."""

    dist: Literal["erlang"]
    k: Annotated[Whole, Field(ge=1, le=10**12)]

    @property
    def variability(self) -> float:
        return 1 / self.k


class _WithSpread(Distribution):
    mean: Time
    scv: Scv | None = None
    """The variance over the squared mean."""
    sd: Time | None = None
    """Or the standard deviation."""

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        variability(self.mean, self.scv, self.sd)
        return self

    @property
    def variability(self) -> float:
        """The variance over the squared mean."""
        return variability(self.mean, self.scv, self.sd)


class Gamma(_WithSpread, _GammaFamily):
    """A time with any spread and an exponential tail."""

    dist: Literal["gamma"]


class Lognormal(_WithSpread):
    """A time whose logarithm is normal. The mean and the spread are those of the time itself."""

    dist: Literal["lognormal"]

    @property
    def law(self) -> Array:
        variance = math.log1p(self.variability)
        return np.array([variates.LOGNORMAL, math.log(self.mean) - variance / 2, math.sqrt(variance)])

    def moment(self, power: int) -> float:
        return math.prod(self.mean * (1 + self.variability) ** k for k in range(power))

    @property
    def tilt_limit(self) -> float:
        return 0.0

    def _log_mgf(self, tilt: float) -> float:
        _, centre, spread = self.law
        normal = np.linspace(-38, 38, NODES)
        values, weights = np.exp(centre + spread * normal), np.exp(-(normal**2) / 2)
        return math.inf if tilt > 0 else log_mean_exp(tilt, values, weights)


class Normal(_WithSpread):
    """A normal time, drawn again whenever it is negative. The mean and spread are those before that cut."""

    dist: Literal["normal"]

    @property
    def _deviation(self) -> float:
        return self.mean * math.sqrt(self.variability)

    @property
    def law(self) -> Array:
        return np.array([variates.NORMAL, self.mean, self._deviation])

    def moment(self, power: int) -> float:
        edge = self.mean / self._deviation
        lift = math.exp(-edge * edge / 2) / math.sqrt(math.pi / 2) / math.erfc(-edge / math.sqrt(2))
        moments = [1.0, self.mean + self._deviation * lift]
        for k in range(2, power + 1):
            moments.append(self.mean * moments[-1] + (k - 1) * self._deviation**2 * moments[-2])
        return moments[power]

    def _log_mgf(self, tilt: float) -> float:
        from scipy.special import erfcx, log_ndtr

        edge, shift = self.mean / self._deviation, tilt * self._deviation
        if edge + shift < 0:
            return math.log(erfcx(-(edge + shift) / math.sqrt(2)) / 2) - edge**2 / 2 - log_ndtr(edge)
        return tilt * self.mean + shift**2 / 2 + log_ndtr(edge + shift) - log_ndtr(edge)


class Weibull(Distribution):
    """The tail is exp(-(z / scale) ^ shape), at the scale that gives the mean."""

    dist: Literal["weibull"]
    mean: Time
    shape: Annotated[float, Field(ge=0.1, le=1e4)]

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    @property
    def law(self) -> Array:
        if self.shape == 1:
            return np.array([variates.EXPONENTIAL, self.mean, 0.0])
        return np.array([variates.WEIBULL, self._scale, self.shape])

    def moment(self, power: int) -> float:
        return math.prod([self._scale] * power) * math.gamma(1 + power / self.shape)

    @property
    def tilt_limit(self) -> float:
        return 0.0 if self.shape < 1 else 1 / self.mean if self.shape == 1 else math.inf

    def _log_mgf(self, tilt: float) -> float:
        if self.shape == 1:
            return -math.log1p(-tilt * self.mean)
        exponential = np.exp(np.linspace(-60, 6.5, 4 * NODES))
        values, weights = self._scale * exponential ** (1 / self.shape), exponential * np.exp(-exponential)
        # Where the tilted law reaches the end of the grid, the value is beyond any use.
        if tilt > 0 and (self.shape < 1 or tilt * values[-1] > 0.9 * self.shape * exponential[-1]):
            return math.inf
        return log_mean_exp(tilt, values, weights)


class Pareto(Distribution):
    """The tail is (1 + z / scale) ^ -shape."""

    dist: Literal["pareto"]
    scale: Time
    shape: Annotated[float, Field(ge=0.1, le=1e6)]

    @property
    def law(self) -> Array:
        return np.array([variates.PARETO, self.scale, self.shape])

    def moment(self, power: int) -> float:
        if power >= self.shape:
            return math.inf
        return math.prod(k * self.scale / (self.shape - k) for k in range(1, power + 1))

    @property
    def tail_index(self) -> float:
        return self.shape

    @property
    def tilt_limit(self) -> float:
        return 0.0

    def _log_mgf(self, tilt: float) -> float:
        exponential = np.exp(np.linspace(-60, 4, NODES))
        values = self.scale * np.expm1(np.minimum(exponential / self.shape, 200))
        return math.inf if tilt > 0 else log_mean_exp(tilt, values, exponential * np.exp(-exponential))
