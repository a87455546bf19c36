"""The `adaptive-mlmc` estimator for diffusions."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.diffusions.base import LevelOptions, Levels, largest_batch, never_random
from rbmcli.estimators.multilevel import AdaptiveLevels, Ladder
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.models.diffusions.sde import Sde

# A smaller batch would take longer to hand out than to run.
_FEWEST_PATHS, _FEWEST_NORMALS = 1024, 2**14


class AdaptiveMlmc(Levels[LevelOptions], AdaptiveLevels[Sde, LevelOptions]):
    """Giles's multilevel method: halves the step and adds samples until the tolerance is met.

    The default for an sde at a time. With Milstein's scheme, or Giles and Szpruch's antithetic form of it
    where noises interact, a continuous measure to within e costs of the order of e^-2. The bias
    is extrapolated away, and what may be left widens the interval.
    """

    options_type = LevelOptions
    most_levels = 18

    @property
    def shrinkage(self) -> tuple[float, float]:
        """Smooth coefficients give weak order 1. Others may give as little as 1/2."""
        return 2.0 if self.paths.diffusion.smooth else math.sqrt(2), 2.0

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        return [Ladder(np.arange(len(self.measures)), self._series)]

    def _series(self, level: int) -> Series:
        largest = largest_batch(self.paths.diffusion, self.coarsest_steps << level, len(self.measures))
        first = max(_FEWEST_PATHS, _FEWEST_NORMALS // self.level_cost(level))
        return Series(f"level {level}", min(first, largest), largest, {"level": level})

    def first_samples(self, series: Series, level: int) -> int:
        return max(series.first_batch, 128)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        level = series.settings["level"]
        values = self.level_moments(level, size, stream)
        return Summary(size, size * self.level_cost(level), {"values": values})

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        certain = never_random(self.paths.diffusion, self.measures.coordinates)
        return estimates and replace(estimates, certain=certain)
