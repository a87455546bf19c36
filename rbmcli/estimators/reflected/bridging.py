"""What `ergodic` and `adaptive-mlmc` share: levels of coupled bridge paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, OptionsT
from rbmcli.estimators.multilevel import AdaptiveLevels
from rbmcli.estimators.reflected.simulation import Stepper
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.reflected.paths import ReflectedPaths
from rbmcli.models.reflected.base import ReflectedModel

REFINEMENT = 4


@dataclass(frozen=True)
class Stage:
    """A stretch of a path at level 0. Each further level quarters the step of every stage."""

    step: float
    steps: int

    def run(self, paths: ReflectedPaths, level: int) -> None:
        paths.bridge(
            self.step / REFINEMENT**level, self.steps * REFINEMENT**level, REFINEMENT if level else 1
        )


def total_steps(stages: Sequence[Stage], level: int = 0) -> int:
    return sum(stage.steps for stage in stages) * REFINEMENT**level


class BridgeLevels(Stepper[OptionsT], AdaptiveLevels[ReflectedModel, OptionsT]):
    @cached_property
    def influence(self) -> Array:
        """Entry (i, j): how much of an error in coordinate j can end up in coordinate i."""
        inverse = self.process.inverse_reflection
        return inverse / np.diag(inverse)[:, None]

    def coupled_paths(self, start: Array, level: int, size: int, stream: Stream) -> ReflectedPaths:
        paths = self.paths(size, stream)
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
