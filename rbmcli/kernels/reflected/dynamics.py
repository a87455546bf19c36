"""A process in the kernels' terms: scaled to unit size for float32, with its structure found once."""

from __future__ import annotations

import functools
import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.reflected import structure
from rbmcli.kernels.reflected.step import Step
from rbmcli.kernels.reflected.structure import Factor, RankOne

# An iteration stops when pushes move by less than this share of a step's noise.
_SLACK = 1e-5


class Dynamics:
    """`units` holds a typical size for each coordinate, and `idle` the rate of each push in the long run.

    `feedback` is the largest entry on the diagonal of inv(R), by which an iteration's error can grow.
    """

    def __init__(
        self, drift: Array, covariance: Array, reflection: Array, units: Array, idle: Array, feedback: float
    ) -> None:
        self.dim = len(drift)
        pushes = (np.eye(self.dim) - reflection) * units / units[:, None]
        self._sizes = np.ones(self.dim)
        if (parts := structure.rank_one_off_diagonal(pushes)) is not None:
            self._sizes = np.median(parts[0]) / parts[0]
            pushes *= self._sizes[:, None] / self._sizes
        self.units = units / self._sizes
        self.pushes = structure.find_pushes(pushes)
        self._drift, self._idle = drift / self.units, idle / self.units
        rest = drift + reflection @ idle
        self._rest = np.where(abs(rest) > 1e-13 * (abs(reflection) @ idle), rest, 0.0) / self.units
        self._variances = np.diag(covariance) / self.units**2
        # Over one unit of this time the noisiest coordinate moves by one of its units.
        self._rate = float(self._variances.max()) or 1.0
        self._factor = structure.find_factor(covariance / np.outer(self.units, self.units) / self._rate)
        self._slack = _SLACK / feedback
        self.fuses = (
            isinstance(self.pushes, RankOne) and self._factor.is_rank_one and self._alike(self.pushes)
        )
        self._steps: dict[tuple[float, bool], tuple[Factor, Step]] = {}

    def _alike(self, pushes: RankOne) -> bool:
        parts = self._factor.diagonal, self._factor.loading, self._factor.weights, pushes.weights
        return not any(np.ptp(part[: self.dim]) for part in parts)

    def at_step(self, length: float, centred: bool = True) -> tuple[Factor, Step]:
        """The noise and the rest over a step. Unless `centred`, pushes are counted from zero."""
        if (length, centred) not in self._steps:
            root, factor = np.float32(math.sqrt(length * self._rate)), self._factor
            blocks = factor.blocks._replace(values=factor.blocks.values * root)
            factor = factor._replace(
                diagonal=factor.diagonal * root, loading=factor.loading * root, blocks=blocks
            )
            floats = functools.partial(structure.floats, dim=self.dim)
            slack = np.full(self.dim, self._slack * self._sizes.min() / self._sizes.max() * root)
            drift, idle = (self._rest, self._idle) if centred else (self._drift, 0 * self._idle)
            step = Step(
                floats(drift * length), floats(idle * length), floats(self._variances * length), floats(slack)
            )
            self._steps[length, centred] = factor, step
        return self._steps[length, centred]
