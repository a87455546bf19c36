"""What the multilevel estimators for diffusions share: each level halves the step."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.diffusions.base import LevelOptions, largest_batch, never_random
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.roughness import ThinLayers, distrust
from rbmcli.estimators.diffusions.stepper import Stepper
from rbmcli.estimators.multilevel import AdaptiveLevels, Ladder
from rbmcli.models.diffusions.sde import Sde

# A smaller batch would take longer to hand out than to run. A level starts with enough for its variance.
_FEWEST_NORMALS, _FIRST_SAMPLES = 2**14, 128
ROUNDING = 1e-12
"""The share of a value that the steps' rounding may have changed."""


class HalvedSteps(AdaptiveLevels[Sde, LevelOptions]):
    """A level's summary holds `totals["layers"]` too, if `layers` has any rows."""

    needs = Sde
    options_type = LevelOptions
    # The finest paths then take millions of steps.
    most_levels = 18
    fewest_paths = 1024
    """In a level's first batch."""

    @property
    @abstractmethod
    def stepper(self) -> Stepper: ...

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """Of level 0."""

    @cached_property
    def layers(self) -> ThinLayers:
        return ThinLayers(self.stepper.dynamics, self.measures)

    @cached_property
    def _distrust(self) -> Array:
        return distrust(self.stepper.dynamics, self.measures)

    @property
    def first_order(self) -> bool:
        """Whether the bias is known to shrink in proportion to the step."""
        return self.stepper.dynamics.first_order

    @property
    def shrinkage(self) -> tuple[float, float]:
        """Smooth coefficients give weak order 1. Others may give as little as 1/2."""
        return 2.0 if self.first_order else math.sqrt(2), 2.0

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        unseen = functools.partial(self.unseen_bias, evidence)
        return [Ladder(np.arange(len(self.measures)), self._series, unseen, self._distrust)]

    def unseen_bias(self, evidence: Evidence, finest: int) -> Array:
        """What the differences between levels cannot show."""
        rounding = ROUNDING * abs(evidence["level 0"].moments["values"].mean)
        if not self.layers.rows or (last := evidence.get(f"level {finest}")) is None:
            return rounding
        return rounding + last.totals["layers"] / last.samples

    def level_cost(self, level: int) -> int:
        """The random inputs of one sample."""
        return (len(self.grid) << level) * self.stepper.draws

    def _series(self, level: int) -> Series:
        largest = largest_batch(self.stepper.diffusion, len(self.grid) << level, len(self.measures))
        first = max(self.fewest_paths, _FEWEST_NORMALS // self.level_cost(level))
        return Series(f"level {level}", min(first, largest), largest, {"level": level})

    def first_samples(self, series: Series, level: int) -> int:
        return max(series.first_batch, _FIRST_SAMPLES)

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        return estimates and replace(estimates, certain=never_random(self.stepper, self.measures))
