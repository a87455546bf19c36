"""Distributions between two limits."""

from __future__ import annotations

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.kernels.random import variates
from rbmcli.models.distributions.base import Distribution, Time, TimeOrZero


def _mean_of_products(corners: list[float], power: int) -> float:
    """Of all products of `power` corners, which is that moment of a uniform point among the corners."""
    sums = [1.0] + [0.0] * power
    for corner in corners:
        for k in range(1, power + 1):
            sums[k] += corner * sums[k - 1]
    return sums[power] / math.comb(power + len(corners) - 1, power)


class Deterministic(Distribution):
    """Always the same time."""

    dist: Literal["deterministic"]
    value: Time

    @property
    def law(self) -> Array:
        return np.array([variates.UNIFORM, self.value, 0.0])

    def moment(self, power: int) -> float:
        return math.prod([self.value] * power)

    @property
    def lowest(self) -> float:
        return self.value

    @property
    def highest(self) -> float:
        return self.value

    def _log_mgf(self, tilt: float) -> float:
        return tilt * self.value


class _Between(Distribution):
    low: TimeOrZero
    high: Time

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high <= self.low:
            remedy = "Make `high` the larger, or use {dist: deterministic, value: ...}"
            raise SpecError(f"{self.high:g} is not above `low`, which is {self.low:g}", remedy, ("high",))
        return self

    @property
    def lowest(self) -> float:
        return self.low

    @property
    def highest(self) -> float:
        return self.high


class Uniform(_Between):
    """Equally likely anywhere from `low` to `high`."""

    dist: Literal["uniform"]

    @property
    def law(self) -> Array:
        return np.array([variates.UNIFORM, self.low, self.high - self.low])

    def moment(self, power: int) -> float:
        return _mean_of_products([self.low, self.high], power)

    def _log_mgf(self, tilt: float) -> float:
        half = abs(tilt) * (self.high - self.low) / 2
        # log(sinh(half) / half), by its series where the direct form would cancel.
        spread = (
            half**2 / 6 - half**4 / 180
            if half < 1e-2
            else half + math.log(-math.expm1(-2 * half) / (2 * half))
        )
        return tilt * self.expectation + spread


class Triangular(_Between):
    """From `low` to `high`, and likeliest at `mode`."""

    dist: Literal["triangular"]
    mode: TimeOrZero

    @model_validator(mode="after")
    def _mode_inside(self) -> Self:
        if not self.low <= self.mode <= self.high:
            remedy = f"Give the likeliest time, from {self.low:g} to {self.high:g}"
            raise SpecError(f"{self.mode:g} is not between `low` and `high`", remedy, ("mode",))
        return self

    @property
    def law(self) -> Array:
        width = self.high - self.low
        return np.array([variates.TRIANGULAR, self.low, width, (self.mode - self.low) / width])

    def moment(self, power: int) -> float:
        return _mean_of_products([self.low, self.mode, self.high], power)

    def _log_mgf(self, tilt: float) -> float:
        ramps = [(end, self.mode - end) for end in (self.low, self.high) if end != self.mode]
        parts = [
            math.log(abs(rise) / (self.high - self.low)) + tilt * end + _log_mgf_of_ramp(tilt * rise)
            for end, rise in ramps
        ]
        return float(np.logaddexp.reduce(parts))


def _log_mgf_of_ramp(tilt: float) -> float:
    """For the density 2x from 0 to 1."""
    if abs(tilt) < 0.1:
        return math.log1p(sum(2 * tilt**k / ((k + 2) * math.factorial(k)) for k in range(1, 11)))
    if tilt > 0:
        return tilt + math.log(2 * (tilt + math.expm1(-tilt)) / tilt**2)
    return math.log(2 * (tilt * math.exp(tilt) - math.expm1(tilt)) / tilt**2)
