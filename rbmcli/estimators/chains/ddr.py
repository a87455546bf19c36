"""Deterministic dimension reduction."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.estimators.chains.paths import ChainPaths
from rbmcli.estimators.chains.redraws import nested_periods
from rbmcli.estimators.chains.reduction import DimensionReduction


class Ddr(DimensionReduction):
    """Deterministic dimension reduction: redraws recent steps often and old ones seldom, on a schedule.

    The default for a chain at a step. Unbiased, at a cost near steps + 1 / tolerance^2 when the chain
    forgets its past, and near that of `mc` when it does not. Kahalé (2018), section 5.
    """

    def weigh(self, variances: Array) -> Array:
        return variances

    def attainable(self, chances: Array) -> Array:
        return 1 / nested_periods(chances)

    def redrawn(self, positions: Array, chance: float, later_chance: float, paths: ChainPaths) -> Array:
        # NumPy divides by a scalar far faster than it takes a remainder.
        period = round(1 / chance)
        return positions // period * period == positions
