"""A reflected Brownian motion's parameters, and what follows from them without simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.reflected import buffers

# In one step, neither the noise nor the drift may cross more than this share of a buffer. A step that touches
# both walls pushes too little, and this makes that a move of four standard deviations.
_MOST_CROSSED = 1 / 4
# No path moves further than this many standard deviations: the chance is 1e-33.
_FARTHEST_MOVE = 12
# What rounding can leave of `2 Sigma - R D - D R'` where it is zero on paper, and the most to overlook.
_ROUNDED_SKEW, _NEGLIGIBLE_SKEW = 1e-14, 1e-10


@dataclass(frozen=True, eq=False)
class Process:
    """`Y = start + X + reflection @ L`, where `reflection` is an M-matrix with a unit diagonal.

    With finite buffers, `Y` also loses whatever would take it past `upper`.
    """

    drift: Array
    covariance: Array
    reflection: Array
    start: Array
    upper: Array | None = None
    """Infinite for a coordinate with no limit, and None if none has one."""

    @property
    def dim(self) -> int:
        return len(self.drift)

    @cached_property
    def limits(self) -> Array:
        """`upper` as an array in every case."""
        return np.full(self.dim, np.inf) if self.upper is None else self.upper

    @cached_property
    def bounded(self) -> Array:
        """Which coordinates have an upper limit."""
        return np.isfinite(self.limits)

    def upstream_of(self, coordinates: Array | list[int]) -> Array:
        """A mask of these coordinates, and of all whose pushes reach them. They depend on no other."""
        return _reachable(self.links, coordinates)

    def restricted(self, kept: Array) -> Process:
        """The process of the coordinates in a mask that `upstream_of` gave."""
        square = np.ix_(kept, kept)
        upper = self.limits[kept] if self.bounded[kept].any() else None
        return Process(
            self.drift[kept], self.covariance[square], self.reflection[square], self.start[kept], upper
        )

    @cached_property
    def links(self) -> Array:
        """Entry (i, j): whether face j pushes on coordinate i."""
        return self.reflection != 0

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
        """Inverted in each coordinate's own units, and with no entry left below 0 by rounding."""
        ratios = self.units[:, None] / self.units
        return np.maximum(np.linalg.inv(self.reflection / ratios), 0.0) * ratios

    @cached_property
    def spare_capacity(self) -> Array:
        """`-inv(R) mu`: the long-run rate of each `L_i`. A steady state needs all of them positive.

        For a coordinate with a buffer it is the drift that would make one without forget as quickly.
        """
        if self.upper is None:
            return -self.inverse_reflection @ self.drift
        confined = np.hypot(self.net_drifts, np.pi * self._noises / self.upper)
        return np.where(self.bounded, confined, -self.net_drifts)

    @cached_property
    def net_drifts(self) -> Array:
        """Each coordinate's drift in the long run, with what it loses to the others' pushes."""
        if self.upper is None:
            return self.drift + self.reflection @ self.fluid_pushes - self.fluid_pushes
        return buffers.net_drifts(self.drift, self._noises, self.reflection, self.upper)

    @cached_property
    def _noises(self) -> Array:
        """The variances, with that of the pushes where a coordinate has no noise of its own."""
        return np.where(self.variances > 0, self.variances, self.workload_variances)

    @cached_property
    def longest_step(self) -> float:
        """Beyond it, a coordinate with a buffer would pass the wrong flow on to those that it pushes."""
        passing = self.bounded & (self.links.sum(axis=0) > 1)
        if not passing.any():
            return np.inf
        room = _MOST_CROSSED * self.limits[passing]
        with np.errstate(all="ignore"):
            return float(np.fmin(room**2 / self._noises[passing], room / abs(self.net_drifts[passing])).min())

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
        """Roughly how far each coordinate of a stable process stays from its wall."""
        long_run = self.workload_variances / np.diag(self.inverse_reflection)
        return np.minimum(np.maximum(self.variances, long_run) / (2 * self.spare_capacity), self.limits / 2)

    @cached_property
    def full(self) -> Array:
        """Coordinates whose wall is the top of their buffer, since their drift is upward."""
        return self.bounded if self.upper is None else self.bounded & (self.net_drifts > 0)

    @cached_property
    def typical_states(self) -> Array:
        """Each coordinate's typical size away from the wall that it stays near."""
        return np.where(self.full, self.limits - self.typical_sizes, self.typical_sizes)

    @cached_property
    def relaxation_time(self) -> float:
        """Roughly how long a stable process remembers: a long line fills more slowly than one station."""
        draining = 2 * (self.inverse_reflection @ self.typical_states) / self.spare_capacity
        return float(max(self.time_scales.max(), draining.max())) or 1.0

    def skewness(self) -> Array:
        """The size of `2 Sigma - R D - D R'` in the coordinates' own units. Zero gives a product form."""
        pushed = self.reflection * self.variances
        return abs(2 * self.covariance - pushed - pushed.T) / np.outer(self.units, self.units)

    def has_product_form(self, coordinates: Array | list[int]) -> bool:
        """Whether these coordinates are independent exponentials in steady state (Harrison and Williams)."""
        if not self._defects.any():
            return True
        upstream = self.upstream_of(coordinates)
        return not self._defects[np.ix_(upstream, upstream)].any()

    @cached_property
    def _defects(self) -> Array:
        """Feedback magnifies a defect, since work meets it again on every visit."""
        least = max(_NEGLIGIBLE_SKEW / self.feedback, _ROUNDED_SKEW)
        return (self.skewness() > least) | np.diag(self.bounded)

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
        return ~_reachable(self.links.T, self.variances > 0)

    @cached_property
    def pinned(self) -> Array:
        """Coordinates of a stable process that end up at a wall for ever."""
        return (self.variances == 0) & ((self.drift <= 0) | (self.workload_variances == 0))

    @cached_property
    def fluid_pushes(self) -> Array:
        """The rate of each `L_i` without noise, from zero: the spare capacity, if the process is stable.

        With buffers, noise alone makes the walls push, and this is roughly the long-run rate.
        """
        if self.upper is not None:
            return buffers.bottom_pushes(self.net_drifts, self._noises, self.upper)
        rates = np.maximum(self.spare_capacity, 0.0)
        active = np.zeros(self.dim, dtype=bool)
        while (
            grown := active | (rates > 0) | (self.drift + self.reflection @ rates < 0)
        ).sum() > active.sum():
            active, rates = grown, np.zeros(self.dim)
            rates[active] = np.linalg.solve(self.reflection[np.ix_(active, active)], -self.drift[active])
        return np.maximum(rates, 0.0)

    @cached_property
    def pulls(self) -> Array:
        """How hard each coordinate is drawn to a wall: the spare capacity, if the process is stable."""
        return np.where(self.bounded, self.spare_capacity, self.fluid_pushes)

    def local_time_scales(self, time: float) -> Array:
        """Like `time_scales` for any process, over short times, and no longer than `time`."""
        with np.errstate(all="ignore"):
            return np.fmin(self._noises / self.pulls**2, time)

    def local_sizes(self, time: float) -> Array:
        """A rough size for each coordinate at `time`."""
        fluid = np.maximum(self.start + (self.drift + self.reflection @ self.fluid_pushes) * time, 0)
        return np.minimum(self.units * np.sqrt(self.local_time_scales(time)) / 2 + fluid, self.limits)

    def unreachable_start(self, time: float) -> Array:
        """The part of each start that no path uses up by `time`, so that it only shifts the state."""
        if self.longest_step < np.inf:
            return np.zeros(self.dim)
        fall = np.maximum(-self.drift, 0) * time + _FARTHEST_MOVE * np.sqrt(self.variances * time)
        return np.maximum(self.start - self.inverse_reflection @ fall, 0.0)


def _reachable(links: Array, sources: Array | list[int]) -> Array:
    """A mask of all that `links[i, j]`, from i to j, lead to from the sources, themselves included."""
    reached = np.zeros(len(links), dtype=bool)
    reached[sources] = True
    frontier = reached
    while (frontier := links[frontier].any(axis=0) & ~reached).any():
        reached = reached | frontier
    return reached
