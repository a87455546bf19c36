"""What every distribution of times offers."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.inputs.fields import Options

NODES = 4001
"""For integrals by the trapezoid rule, which is exact to rounding for a smooth weight that vanishes at both
ends."""
# Below this tilt, in units of the time's size, two cumulants are more exact than any closed form's rounding.
_SLIGHT_TILT = 1e-5
# A time up to so many means long turns up in the first few hundred samples, if it matters.
_FAMILIAR_TIME = 30

Time = Annotated[float, Field(gt=0, le=1e100)]
TimeOrZero = Annotated[float, Field(ge=0, le=1e100)]
Scv = Annotated[float, Field(ge=1e-12, le=1e6)]


class Distribution(Options):
    """The law of a time that is never negative."""

    dist: str

    @property
    @abstractmethod
    def law(self) -> Array:
        """For the kernels: a family of `kernels.random.variates`, and then its parameters."""

    @abstractmethod
    def moment(self, power: int) -> float:
        """E X^power, which may be infinite."""

    @property
    def expectation(self) -> float:
        return self.moment(1)

    @property
    def second_moment(self) -> float:
        return self.moment(2)

    @property
    def lowest(self) -> float:
        """The shortest time that it can give."""
        return 0.0

    @property
    def highest(self) -> float:
        """The longest time that it can give, which may be infinite."""
        return math.inf

    @property
    def tail_index(self) -> float:
        """The power from which moments are infinite."""
        return math.inf

    @property
    def tilt_limit(self) -> float:
        """E exp(tilt X) is finite for tilts below this; 0 for a heavy tail."""
        return math.inf

    @property
    def outlier(self) -> tuple[float, float] | None:
        """The size and the chance of the times that carry the variance, if they are rare and very long.

        A heavy tail has none, since the samples show it coming.
        """
        if self.tilt_limit == 0 or self.second_moment == 0:
            return None
        size = self.moment(3) / self.second_moment
        rare = _FAMILIAR_TIME * self.expectation < size < math.inf
        return (size, self.second_moment / size**2) if rare else None

    def log_mgf(self, tilt: float) -> float:
        """log E exp(tilt X)."""
        if self.tilt_limit > 0 and abs(tilt) * math.sqrt(self.second_moment) < _SLIGHT_TILT:
            return tilt * self.expectation + tilt**2 * (self.second_moment - self.expectation**2) / 2
        return self._log_mgf(tilt)

    @abstractmethod
    def _log_mgf(self, tilt: float) -> float: ...


def stacked_laws(distributions: Sequence[Distribution]) -> Array:
    """Their laws as the rows of one array, padded with zeros."""
    laws = [distribution.law for distribution in distributions]
    stacked = np.zeros((len(laws), max(map(len, laws))))
    for row, law in zip(stacked, laws, strict=True):
        row[: len(law)] = law
    return stacked


def variability(mean: float, scv: float | None, sd: float | None) -> float:
    """The variance over the squared mean, from whichever of `scv` and `sd` is given."""
    if sd is None:
        if scv is None:
            raise SpecError("this key is missing", "Add it, or `sd`", ("scv",))
        return scv
    if scv is not None:
        raise SpecError("both `scv` and `sd` are given", "Keep one", ("sd",))
    if not 1e-6 <= sd / mean <= 1e3:
        raise SpecError(f"{sd:g} is out of range", "Give between 1e-6 and 1,000 times the mean", ("sd",))
    return (sd / mean) ** 2


def log_mean_exp(tilt: float, values: Array, weights: Array) -> float:
    """log E exp(tilt X) for a law with these weights on these values."""
    powers = tilt * values
    if powers.max() < 1 and (loss := np.average(np.expm1(powers), weights=weights)) > -0.5:
        return math.log1p(loss)
    with np.errstate(divide="ignore"):
        return float(np.logaddexp.reduce(powers + np.log(weights / weights.sum())))
