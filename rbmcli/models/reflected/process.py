"""A reflected Brownian motion's parameters, and what follows from them without simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array


@dataclass(frozen=True, eq=False)
class Process:
    """`Y = start + X + reflection @ L`, where `reflection` is an M-matrix with a unit diagonal."""

    drift: Array
    covariance: Array
    reflection: Array
    start: Array

    @property
    def dim(self) -> int:
        return len(self.drift)

    @cached_property
    def variances(self) -> Array:
        return np.diag(self.covariance).copy()

    @cached_property
    def units(self) -> Array:
        """A size for each coordinate that changes with the user's units, so that algebra need not."""
        units = np.sqrt(self.variances)
        for _ in range(self.dim):
            inherited = np.abs(self.reflection[units == 0]) @ units
            if not inherited.any():
                break
            units[units == 0] = inherited
        return np.where(units > 0, units, np.where(self.drift != 0, np.abs(self.drift), 1.0))

    @cached_property
    def inverse_reflection(self) -> Array:
        ratios = self.units[:, None] / self.units
        return np.maximum(np.linalg.inv(self.reflection / ratios), 0.0) * ratios

    @cached_property
    def spare_capacity(self) -> Array:
        """`-inv(R) mu`: the long-run rate of each `L_i`. A steady state needs all of them positive."""
        return -self.inverse_reflection @ self.drift

    @cached_property
    def workload_variances(self) -> Array:
        """The variance rates of `inv(R) X`, which drives each coordinate over long times."""
        inverse = self.inverse_reflection
        return np.maximum(np.einsum("ij,ij->i", inverse @ self.covariance, inverse), 0.0)

    @cached_property
    def time_scales(self) -> Array:
        """How long each coordinate of a stable process takes to move by its own mean."""
        return np.maximum(self.variances, self.workload_variances) / self.spare_capacity**2

    @cached_property
    def typical_sizes(self) -> Array:
        """A rough size for each coordinate of a stable process."""
        long_run = self.workload_variances / np.diag(self.inverse_reflection)
        return np.maximum(self.variances, long_run) / (2 * self.spare_capacity)

    @cached_property
    def relaxation_time(self) -> float:
        """Roughly how long a stable process remembers: a long line fills more slowly than one station."""
        draining = 2 * (self.inverse_reflection @ self.typical_sizes) / self.spare_capacity
        return float(max(self.time_scales.max(), draining.max())) or 1.0

    def skewness(self) -> Array:
        """The size of `2 Sigma - R D - D R'` in the coordinates' own units. Zero gives a product form."""
        pushed = self.reflection * self.variances
        return abs(2 * self.covariance - pushed - pushed.T) / np.outer(self.units, self.units)

    @cached_property
    def feedback(self) -> float:
        """The most visits that work makes to one coordinate, on average, once it is there."""
        return float(np.diag(self.inverse_reflection).max())

    @cached_property
    def pushed(self) -> Array:
        """Coordinates that another's face pushes on."""
        return np.count_nonzero(self.reflection, axis=1) > 1

    @cached_property
    def noiseless(self) -> Array:
        """Coordinates that no noise reaches."""
        return self.inverse_reflection @ self.variances == 0

    @cached_property
    def pinned(self) -> Array:
        """Coordinates of a stable process that end up at zero for ever."""
        return (self.variances == 0) & ((self.drift <= 0) | (self.workload_variances == 0))

    @cached_property
    def fluid_pushes(self) -> Array:
        """The rate of each `L_i` without noise, from zero: the spare capacity, if the process is stable."""
        rates = np.maximum(self.spare_capacity, 0.0)
        active = np.zeros(self.dim, dtype=bool)
        while (
            grown := active | (rates > 0) | (self.drift + self.reflection @ rates < 0)
        ).sum() > active.sum():
            active, rates = grown, np.zeros(self.dim)
            rates[active] = np.linalg.solve(self.reflection[np.ix_(active, active)], -self.drift[active])
        return np.maximum(rates, 0.0)

    def local_time_scales(self, time: float) -> Array:
        """Like `time_scales` for any process, over short times, and no longer than `time`."""
        variances = np.where(self.variances > 0, self.variances, self.workload_variances)
        with np.errstate(all="ignore"):
            return np.fmin(variances / self.fluid_pushes**2, time)

    def local_sizes(self, time: float) -> Array:
        """A rough size for each coordinate at `time`."""
        fluid = np.maximum(self.start + (self.drift + self.reflection @ self.fluid_pushes) * time, 0)
        return self.units * np.sqrt(self.local_time_scales(time)) / 2 + fluid

    def unreachable_start(self, time: float) -> Array:
        """The part of each start that no path uses up by `time`, so that it only shifts the state."""
        fall = np.maximum(-self.drift, 0) * time + 12 * np.sqrt(self.variances * time)
        return np.maximum(self.start - self.inverse_reflection @ fall, 0.0)
