"""Bounds on the bias that level differences cannot show, because every level so far shares it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import xlogy

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measures
from rbmcli.models.reflected.process import Process

ROUNDING = 2.0**-22
"""The relative error that float32 leaves in a rate: four roundings, of 2^-24 each."""

SKEW_SYMMETRIC_SHARE = 0.05
"""The share of a worst case that is kept under skew symmetry, where the step is close to exact."""
# A defect in skew symmetry of this size, summed over a row, counts in full. Harrison's tandem has 1.
_WORST_DEFECT = 1 / 4
# From this share of a time scale down, the differences between levels shrink at their final rate.
_RESOLVED = 1 / 8
# Steps far too long put a mean off by up to half: they give Harrison's second queue 1/2 for 3/4.
_WORST_SHARE = 1 / 2
# A relative error in the state moves a curved measure by about this many times as much, as it does a square.
_ELASTICITY = 2


def unresolved(step: Array | float, sizes: Array, time_scales: Array) -> Array:
    """How wrong a coordinate may be at a step that is too long for it.

    Far above a coordinate's time scale every level gives it the same wrong law, so their differences are
    zero. Below an eighth of it, the differences show the error.
    """
    with np.errstate(all="ignore"):
        share = np.clip(np.nan_to_num(step / time_scales, nan=1.0), _RESOLVED, 1)
    # The square joins the two ends with no kink at the lower, where the levels take over.
    return _WORST_SHARE * sizes * ((share - _RESOLVED) / (1 - _RESOLVED)) ** 2


class Sensitivity:
    """Turns an error in each coordinate into a bound on the error in each measure."""

    def __init__(self, measures: Measures, sizes: Array) -> None:
        self._measures, self._sizes = measures, np.where(sizes > 0, sizes, np.inf)
        events = [shapes.threshold(row.formula) for row in measures.rows]
        lines = [
            shapes.affine(event.quantity, measures.dim) if event else line
            for line, event in zip(measures.lines, events, strict=True)
        ]
        self._weights = [
            abs(np.array([line.weights.get(i, 0.0) for i in read])) if line else None
            for line, read in zip(lines, measures.coordinates, strict=True)
        ]

    def of(self, errors: Array, values: Array) -> Array:
        """`values` are the measures' rough values."""
        measures, bounds = self._measures, np.zeros(len(values))
        for row, (read, weights) in enumerate(zip(measures.coordinates, self._weights, strict=True)):
            if weights is None:
                bounds[row] = (errors[read] / self._sizes[read]).max(initial=0.0)
            elif measures.lines[row]:
                bounds[row] = weights @ errors[read]
            elif size := weights @ np.nan_to_num(self._sizes[read], posinf=0.0):
                bounds[row] = weights @ errors[read] / size
        # A relative error e in the state moves an exponential tail p by p e log(1/p).
        rarity = np.clip(np.minimum(values, 1 - values), 0, 1)
        scale = np.where(measures.probabilities, rarity - xlogy(rarity, rarity), _ELASTICITY * abs(values))
        return bounds * np.where([line is not None for line in measures.lines], 1.0, scale)


class SteadyErrors:
    """In each coordinate: from itself or others too fast for the step, and from rounded rates."""

    def __init__(self, process: Process, influence: Array) -> None:
        self._process, self._influence = process, influence

    @cached_property
    def skewness(self) -> float:
        """How much of a worst case applies: skew symmetry makes long steps nearly right."""
        process = self._process
        if process.upper is not None:
            return 1.0
        pushed = min((self._influence @ process.units / process.units).max() - 1, 1)
        defect = process.skewness().sum(axis=1).max()
        return float(np.clip(defect / _WORST_DEFECT, SKEW_SYMMETRIC_SHARE * pushed, 1))

    def at(self, step: float) -> Array:
        """When the finest level has this step."""
        process = self._process
        sizes, spare = process.typical_sizes, process.spare_capacity
        own = unresolved(step, process.variances / (2 * spare), process.variances / spare**2)
        errors = self._influence @ np.maximum(own, unresolved(step, sizes, process.time_scales))
        rounding = ROUNDING * process.typical_states * process.feedback
        # Even under skew symmetry, a long step misses work that comes back to where it left.
        return min(self.skewness + process.feedback - 1, 1) * errors + rounding
