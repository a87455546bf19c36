"""Distributions of interarrival and service times."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs.fields import Options
from rbmcli.kernels.random import variates
from rbmcli.kernels.random.variates import Law

_NODES = 4001

Time = Annotated[float, Field(gt=0, le=1e100)]
Scv = Annotated[float, Field(ge=1e-12, le=1e6)]


class Distribution(Options):
    dist: str

    @property
    @abstractmethod
    def law(self) -> Law:
        """For the kernels."""

    @property
    @abstractmethod
    def expectation(self) -> float: ...

    @property
    @abstractmethod
    def second_moment(self) -> float: ...

    @property
    def lowest(self) -> float:
        return 0.0

    @property
    def highest(self) -> float:
        return math.inf

    @property
    def tail_index(self) -> float:
        """The power from which moments are infinite."""
        return math.inf

    @property
    def tilt_limit(self) -> float:
        """E exp(tilt X) is finite for tilts below this; 0 for a heavy tail."""
        return math.inf

    @abstractmethod
    def log_mgf(self, tilt: float) -> float:
        """log E exp(tilt X)."""


class Exponential(Distribution):
    dist: Literal["exponential"]
    mean: Time

    @property
    def law(self) -> Law:
        return variates.EXPONENTIAL, self.mean, 0.0

    @property
    def expectation(self) -> float:
        return self.mean

    @property
    def second_moment(self) -> float:
        return 2 * self.mean**2

    @property
    def tilt_limit(self) -> float:
        return 1 / self.mean

    def log_mgf(self, tilt: float) -> float:
        return -math.log1p(-tilt * self.mean)


class Deterministic(Distribution):
    dist: Literal["deterministic"]
    value: Time

    @property
    def law(self) -> Law:
        return variates.UNIFORM, self.value, 0.0

    @property
    def expectation(self) -> float:
        return self.value

    @property
    def second_moment(self) -> float:
        return self.value**2

    @property
    def lowest(self) -> float:
        return self.value

    @property
    def highest(self) -> float:
        return self.value

    def log_mgf(self, tilt: float) -> float:
        return tilt * self.value


class Uniform(Distribution):
    dist: Literal["uniform"]
    low: Annotated[float, Field(ge=0)]
    high: Time

    @model_validator(mode="after")
    def _ordered(self) -> Uniform:
        if self.high <= self.low:
            remedy = "Make `high` the larger, or use {dist: deterministic, value: ...}"
            raise SpecError(f"{self.high:g} is not above `low`, which is {self.low:g}", remedy, ("high",))
        return self

    @property
    def law(self) -> Law:
        return variates.UNIFORM, self.low, self.high - self.low

    @property
    def expectation(self) -> float:
        return (self.low + self.high) / 2

    @property
    def second_moment(self) -> float:
        return (self.low**2 + self.low * self.high + self.high**2) / 3

    @property
    def lowest(self) -> float:
        return self.low

    @property
    def highest(self) -> float:
        return self.high

    def log_mgf(self, tilt: float) -> float:
        half = abs(tilt) * (self.high - self.low) / 2
        # log(sinh(half) / half), by its series where the direct form would cancel.
        spread = (
            half**2 / 6 - half**4 / 180
            if half < 1e-2
            else half + math.log(-math.expm1(-2 * half) / (2 * half))
        )
        return tilt * self.expectation + spread


class _ByMeanAndScv(Distribution):
    mean: Time
    scv: Scv
    """The variance over the squared mean."""

    @property
    def expectation(self) -> float:
        return self.mean

    @property
    def second_moment(self) -> float:
        return (1 + self.scv) * self.mean**2


class Gamma(_ByMeanAndScv):
    dist: Literal["gamma"]

    @property
    def law(self) -> Law:
        return variates.GAMMA, 1 / self.scv, self.mean * self.scv

    @property
    def tilt_limit(self) -> float:
        return 1 / (self.mean * self.scv)

    def log_mgf(self, tilt: float) -> float:
        return -math.log1p(-tilt * self.mean * self.scv) / self.scv


class Lognormal(_ByMeanAndScv):
    dist: Literal["lognormal"]

    @property
    def law(self) -> Law:
        variance = math.log1p(self.scv)
        return variates.LOGNORMAL, math.log(self.mean) - variance / 2, math.sqrt(variance)

    @property
    def tilt_limit(self) -> float:
        return 0.0

    def log_mgf(self, tilt: float) -> float:
        _, centre, spread = self.law
        normal = np.linspace(-38, 38, _NODES)
        return _log_laplace(tilt, np.exp(centre + spread * normal), np.exp(-(normal**2) / 2))


class Pareto(Distribution):
    """The tail is (1 + z / scale) ^ -shape."""

    dist: Literal["pareto"]
    scale: Time
    shape: Annotated[float, Field(ge=0.1, le=1e6)]

    @property
    def law(self) -> Law:
        return variates.PARETO, self.scale, self.shape

    @property
    def expectation(self) -> float:
        return self.scale / (self.shape - 1) if self.shape > 1 else math.inf

    @property
    def second_moment(self) -> float:
        return 2 * self.scale * self.expectation / (self.shape - 2) if self.shape > 2 else math.inf

    @property
    def tail_index(self) -> float:
        return self.shape

    @property
    def tilt_limit(self) -> float:
        return 0.0

    def log_mgf(self, tilt: float) -> float:
        exponential = np.exp(np.linspace(-60, 4, _NODES))
        values = self.scale * np.expm1(np.minimum(exponential / self.shape, 200))
        return _log_laplace(tilt, values, exponential * np.exp(-exponential))


def _log_laplace(tilt: float, values: Array, weights: Array) -> float:
    """By the trapezoid rule, which is exact to rounding for a smooth weight that vanishes at both ends."""
    if tilt > 0:
        return math.inf
    if (loss := np.average(np.expm1(tilt * values), weights=weights)) > -0.5:
        return math.log1p(loss)
    return math.log(max(np.average(np.exp(tilt * values), weights=weights), 1e-300))


def _mapping(value: Any) -> Any:
    if not isinstance(value, dict | Distribution):
        raise SpecError(
            f"{excerpt(value)} is not a distribution", "Write it like {dist: exponential, mean: 2}"
        )
    return value


AnyDistribution = Annotated[
    Exponential | Deterministic | Gamma | Uniform | Lognormal | Pareto,
    Field(discriminator="dist"),
    BeforeValidator(_mapping),
]
