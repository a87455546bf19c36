"""What `ergodic` and `adaptive-mlmc` share: coupled bridge paths, and the bias that levels cannot show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, OptionsT
from rbmcli.estimators.multilevel import AdaptiveLevels
from rbmcli.estimators.reflected.simulation import Stepper
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measures
from rbmcli.kernels.reflected.paths import Paths
from rbmcli.models.reflected.base import ReflectedModel

REFINEMENT = 4
ROUNDING = 2.0**-22
"""The relative error that float32 leaves in a rate, with room to spare."""


@dataclass(frozen=True)
class Stage:
    """A stretch of a path at level 0. Each further level quarters the step of every stage."""

    step: float
    steps: int

    def run(self, paths: Paths, level: int) -> None:
        paths.bridge(
            self.step / REFINEMENT**level, self.steps * REFINEMENT**level, REFINEMENT if level else 1
        )


def total_steps(stages: Sequence[Stage], level: int = 0) -> int:
    return sum(stage.steps for stage in stages) * REFINEMENT**level


def unresolved(step: Array | float, sizes: Array, time_scales: Array) -> Array:
    """How wrong a coordinate may be at a step that is too long for it.

    Far above a coordinate's time scale every level gives it the same wrong law, so their differences are
    zero. Below an eighth of it, the differences show the error.
    """
    with np.errstate(all="ignore"):
        excess = np.clip(np.nan_to_num(step / time_scales, nan=1.0) * 8 - 1, 0, 7) / 7
    return sizes * excess**2 / 2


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
        # A relative error e in the state moves a second moment by 2 e, and a tail p by p e log(1/p).
        rarity = np.clip(np.minimum(values, 1 - values), 1e-300, 1)
        scale = np.where(measures.probabilities, rarity * (1 - np.log(rarity)), 2 * abs(values))
        return bounds * np.where([line is not None for line in measures.lines], 1.0, scale)


class BridgeLevels(Stepper[OptionsT], AdaptiveLevels[ReflectedModel, OptionsT]):
    @cached_property
    def influence(self) -> Array:
        """Entry (i, j): how much of an error in coordinate j can end up in coordinate i."""
        inverse = self.process.inverse_reflection
        return inverse / np.diag(inverse)[:, None]

    def coupled_paths(self, start: Array, level: int, paths: Paths) -> Paths:
        for _ in range(2 if level else 1):
            paths.add_chain(start)
        return paths

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        fixed = self.process.pinned if self.steady else self.process.noiseless
        certain = np.array([fixed[read].all() for read in self.measures.coordinates])
        certain &= estimates.std_error == 0
        bias = np.where(certain & (self.steady | (estimates.value == 0)), 0.0, estimates.bias)
        return replace(estimates, certain=certain, bias=bias)
