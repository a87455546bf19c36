"""Randomised quasi-Monte Carlo for a chain at a step."""

from __future__ import annotations

from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Evidence
from rbmcli.estimators.chains.at_step import AtStep
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.summary import Moments
from rbmcli.inputs.fields import Count, Options
from rbmcli.kernels.random.noise import SOBOL_BITS

SOBOL_DIMENSIONS = 21_201
_COORDINATES_AT_ONCE = 2**19
_MOST_POINTS = 2**24


class QmcOptions(Options):
    points: Count = 1024
    """Sobol points in each independent scramble: a power of 2."""


class Qmc(AtStep[QmcOptions]):
    """Scrambled Sobol points, with the first coordinates spent on the last steps.

    Unbiased; a sample is one scramble. It gains most on short chains and smooth measures, and its cost
    still grows with the number of steps. A baseline from Kahalé (2018), section 7.
    """

    options_type = QmcOptions
    first_samples = fewest_samples = 32
    overhead = 16.0

    def check(self) -> None:
        points, slots = self.options.points, self.model.chain(self.time).slots
        if points & (points - 1) or points > _MOST_POINTS:
            raise SpecError(
                f"{points:,} is not a power of 2 up to {_MOST_POINTS:,}",
                f"Use {min(_MOST_POINTS, 1 << points.bit_length())}, for example",
                ("points",),
            )
        if self.steps * slots > SOBOL_DIMENSIONS:
            raise SpecError(
                f"{self.steps:,} steps need {self.steps * slots:,} dimensions, "
                f"and Sobol points stop at {SOBOL_DIMENSIONS:,}",
                f"Use ddr or rdr, which have no limit, or at most {SOBOL_DIMENSIONS // slots:,} steps",
            )

    def sample_cost(self) -> float:
        return self.steps * self.options.points

    def looks(self, evidence: Evidence) -> float:
        return self.options.points

    def sample(self, paths: ChainPaths, size: int, settings: dict[str, Any]) -> dict[str, Moments]:
        return {"values": Moments.of(np.stack([self._scramble_mean(paths) for _ in range(size)], axis=1))}

    def _scramble_mean(self, paths: ChainPaths) -> Array:
        from scipy.stats import qmc

        count, slots = self.options.points, paths.chain.slots
        engine = qmc.Sobol(self.steps * slots, bits=SOBOL_BITS, rng=paths.generator)
        room = lanes_at_once(paths.chain, self.measures, _COORDINATES_AT_ONCE // engine.d)
        lanes = min(count, 1 << (room.bit_length() - 1))
        total = np.zeros(len(self.measures))
        for _ in range(count // lanes):
            points = np.ascontiguousarray(engine.random(lanes).T.reshape(self.steps, slots, lanes)[::-1])
            total += paths.values(paths.advance(paths.start(lanes), 0, self.steps, points)).sum(axis=1)
        return total / count
