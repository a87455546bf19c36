"""A random time, whichever keys it was written with."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from rbmcli.models.distributions import Deterministic, Distribution, Exponential, Gamma, Hyperexponential
from rbmcli.models.networks.keys import Arriving, Serving

# A gamma with less variance than this is a constant to within rounding.
_LEAST_SCV = 1e-24


@dataclass(frozen=True)
class Time:
    """Draws from a distribution, times a factor. So on the same noise a draw is smooth in its mean."""

    distribution: Distribution
    factor: float = 1.0

    @classmethod
    def given(cls, distribution: Distribution | None) -> Time | None:
        return None if distribution is None else cls(distribution)

    @cached_property
    def mean(self) -> float:
        return self.factor * self.distribution.expectation

    @cached_property
    def scv(self) -> float:
        """The variance over the squared mean."""
        return 0.0 if self.constant else max(self.relative_moment(2) - 1, 0.0)

    def relative_moment(self, power: int) -> float:
        """Of the time over its mean. It is infinite, too, if it is beyond floating point."""
        try:
            return self.distribution.moment(power) / self.distribution.expectation**power
        except (OverflowError, ZeroDivisionError):
            return math.inf

    @cached_property
    def lowest(self) -> float:
        return self.factor * self.distribution.lowest

    @cached_property
    def highest(self) -> float:
        return self.factor * self.distribution.highest

    @property
    def constant(self) -> bool:
        return self.lowest == self.highest

    @property
    def has_atoms(self) -> bool:
        return self.constant or self.distribution.dist == "empirical"

    @property
    def exponential(self) -> bool:
        gamma = self.distribution.dist in ("exponential", "gamma", "erlang", "weibull")
        return gamma and math.isclose(self.scv, 1, rel_tol=1e-12)


@functools.lru_cache(maxsize=1024)
def unit_time(scv: float) -> Distribution:
    """Mean 1: a constant, a gamma, an exponential, or two exponentials that add equally to the mean."""
    if scv < _LEAST_SCV:
        return Deterministic.model_construct(dist="deterministic", value=1.0)
    if scv < 1:
        return Gamma.model_construct(dist="gamma", mean=1.0, scv=scv)
    if scv == 1:
        return Exponential.model_construct(dist="exponential", mean=1.0)
    rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
    chances = 1 - rare, rare
    means = tuple(0.5 / chance for chance in chances)
    return Hyperexponential.model_construct(dist="hyperexponential", probabilities=chances, means=means)


def service_time(layers: Sequence[Serving]) -> Time | None:
    """The mean and the shape each come from the first layer that gives one: step, class, then station."""
    means = (
        k.service.expectation if k.service else k.service_mean or (k.service_rate and 1 / k.service_rate)
        for k in layers
    )
    if not (mean := next(filter(None, means), None)):
        return None
    for layer in layers:
        if layer.service is not None:
            return Time(layer.service, mean / layer.service.expectation)
        if layer.service_scv is not None or layer.service_sd is not None:
            scv = layer.service_scv or min((layer.service_sd or 0.0) / mean, 1e6) ** 2
            return Time(unit_time(scv), mean)
    return Time(unit_time(1.0), mean)


def gap_time(keys: Arriving) -> Time:
    """Between arrivals. Where the rate changes, it is counted in expected arrivals and so has mean 1."""
    if keys.interarrival is not None:
        return Time(keys.interarrival)
    rate = keys.arrival_rate if isinstance(keys.arrival_rate, float) else 1.0
    scv = keys.arrival_scv if keys.arrival_sd is None else min(keys.arrival_sd * rate, 1e6) ** 2
    return Time(unit_time(1.0 if scv is None else scv), 1 / rate)
