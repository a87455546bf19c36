"""What `ergodic` and `adaptive-mlmc` share: levels of coupled bridge paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, OptionsT
from rbmcli.estimators.multilevel import AdaptiveLevels
from rbmcli.estimators.reflected.simulation import Stepper
from rbmcli.estimators.reflected.simulator import coordinates_read
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.kernels.reflected.paths import ReflectedPaths
from rbmcli.models.reflected.base import ReflectedModel, Subsystem

REFINEMENT = 4


@dataclass(frozen=True)
class Stage:
    """A stretch of a path at level 0. Each further level quarters the step of every stage."""

    step: float
    steps: int

    def run(self, paths: ReflectedPaths, level: int) -> None:
        """Takes a level's chains through the stage."""
        paths.bridge(
            self.step / REFINEMENT**level, self.steps * REFINEMENT**level, REFINEMENT if level else 1
        )


def total_steps(stages: Sequence[Stage], level: int = 0) -> int:
    return sum(stage.steps for stage in stages) * REFINEMENT**level


class BridgeLevels(Stepper[OptionsT], AdaptiveLevels[ReflectedModel, OptionsT]):
    """It simulates only the coordinates upstream of the measures, and `model` is then just those."""

    def __init__(self, model: ReflectedModel, time: float, measures: Measures, options: OptionsT) -> None:
        super().__init__(model, time, measures, options)
        if len(coordinates_read(measures)) < model.dimension:
            self.simulator, self.measures = self.simulator.narrowed(measures)
            if self.process.dim < model.dimension:
                self.model = Subsystem(given=self.process)

    @property
    def influence(self) -> Array:
        return self.simulator.influence

    def coupled_paths(self, start: Array, level: int, size: int, stream: Stream) -> ReflectedPaths:
        """A level's chains: the fine one and, above level 0, the coarse one."""
        return self.simulator.paths(size, stream, *[start] * (2 if level else 1))

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        fixed = self.process.pinned if self.steady else self.process.noiseless
        certain = np.array([fixed[read].all() for read in self.measures.coordinates])
        certain &= estimates.std_error == 0
        at_zero = self.steady and self.process.upper is None
        bias = np.where(certain & (at_zero | (estimates.value == 0)), 0.0, estimates.bias)
        return replace(estimates, certain=certain, bias=bias)
