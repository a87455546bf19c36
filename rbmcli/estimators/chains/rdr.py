"""Randomised dimension reduction."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.chains.paths import ChainPaths
from rbmcli.estimators.chains.reduction import DimensionReduction


class Rdr(DimensionReduction):
    """Randomised dimension reduction: redraws a random number of the last steps in each iteration.

    Unbiased, at a cost near steps + 1 / tolerance^2 when the chain forgets its past. `ddr` usually has the
    smaller variance. Kahalé (2018), sections 2 to 4.
    """

    def weigh(self, variances: Array) -> Array:
        return np.append(variances[0], 2 * variances[1:])

    def redrawn(self, positions: Array, chance: float, later_chance: float, paths: ChainPaths) -> Array:
        return (paths.generator.random(len(positions)) < chance / later_chance) | (positions == 0)
