"""The `adaptive-mlmc` estimator for diffusions."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.diffusions.base import LevelOptions, Levels, largest_batch, never_random
from rbmcli.estimators.diffusions.plan import Method
from rbmcli.estimators.diffusions.reading import correction
from rbmcli.estimators.diffusions.roughness import ThinLayers, distrust
from rbmcli.estimators.multilevel import AdaptiveLevels, Ladder
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.models.diffusions.sde import Sde

# A smaller batch would take longer to hand out than to run. A level starts with enough for its variance.
_FEWEST_PATHS, _FEWEST_NORMALS, _FIRST_SAMPLES = 1024, 2**14, 128
# An event that was never seen is believed to be rare only once paths of this many steps have missed it.
_SIGHTED_STEPS = 64
ROUNDING = 1e-12
"""The share of a value that the steps' rounding may have changed."""


class AdaptiveMlmc(Levels[LevelOptions], AdaptiveLevels[Sde, LevelOptions]):
    """Giles's multilevel method: halves the step and adds samples until the tolerance is met.

    The default for an sde at a time or at several. It finds stable steps that meet every jump and spike in t,
    and the scheme that will cost least. A continuous measure to within e costs of the order of e^-2. The bias
    is extrapolated away, and what may be left widens the interval.
    """

    options_type = LevelOptions
    most_levels = 18
    version = 2

    @property
    def method(self) -> Method:
        return Method(self.options.scheme, self.options.step)

    @cached_property
    def _layers(self) -> ThinLayers:
        return ThinLayers(self.reader.stepper.dynamics, self.measures)

    @cached_property
    def _distrust(self) -> Array:
        return distrust(self.reader.stepper.dynamics, self.measures)

    @property
    def shrinkage(self) -> tuple[float, float]:
        """Smooth coefficients give weak order 1. Others may give as little as 1/2."""
        first_order = self.reader.stepper.dynamics.first_order and self.reader.recorder.first_order
        return 2.0 if first_order else math.sqrt(2), 2.0

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        exact = self.reader.stepper.dynamics.exact and not self.reader.recorder.tracks
        sighted = 0 if exact else max(math.ceil(math.log2(_SIGHTED_STEPS / len(self.steps.grid))), 1)
        unseen = functools.partial(self._unseen_bias, evidence)
        return [
            Ladder(np.arange(len(self.measures)), self._series, unseen, self._distrust, sighted_level=sighted)
        ]

    def _unseen_bias(self, evidence: Evidence, finest: int) -> Array:
        rounding = ROUNDING * abs(evidence["level 0"].moments["values"].mean)
        if not self._layers.rows or (last := evidence.get(f"level {finest}")) is None:
            return rounding
        return rounding + last.totals["layers"] / last.samples

    def _series(self, level: int) -> Series:
        largest = largest_batch(self.diffusion, len(self.steps.grid) << level, len(self.measures))
        first = max(_FEWEST_PATHS, _FEWEST_NORMALS // self.level_cost(level))
        return Series(f"level {level}", min(first, largest), largest, {"level": level})

    def first_samples(self, series: Series, level: int) -> int:
        return max(series.first_batch, _FIRST_SAMPLES)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        level, grid, recorder = series.settings["level"], self.steps.grid, self.reader.recorder
        steps = grid.lengths_at(np.array(recorder.times) * (1 - ROUNDING)) / 2**level
        values, layers, sharp = [], np.zeros(len(self.measures)), set(self._layers.rows if level else ())
        for paths, recording in self.reader.blocks(size, stream, coupled=level > 0):
            for k, states in enumerate(self.reader.run(paths, recording, grid, level)):
                if rows := sorted(sharp.intersection(recorder.tracking.rows_at[k])):
                    layers[rows] += self._layers.changes(rows, recorder.times[k], steps[k], states)
            values.append(correction(recording.values))
        totals = {"layers": layers} if self._layers.rows else {}
        return Summary(size, size * self.level_cost(level), {"values": Moments.of(np.hstack(values))}, totals)

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        return estimates and replace(estimates, certain=never_random(self.reader.stepper, self.measures))
