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
