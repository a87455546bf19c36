"""The `adaptive-mlmc` estimator for diffusions."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.diffusions.base import LevelOptions, Levels
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.halving import ROUNDING, HalvedSteps
from rbmcli.estimators.diffusions.plan import Method
from rbmcli.estimators.diffusions.reading import correction
from rbmcli.estimators.diffusions.stepper import Stepper
from rbmcli.estimators.multilevel import Ladder
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.settled import settled_values

# An event that was never seen is believed to be rare only once paths of this many steps have missed it.
_SIGHTED_STEPS = 64


class AdaptiveMlmc(Levels[LevelOptions], HalvedSteps):
    """Giles's multilevel method: halves the step and adds samples until the tolerance is met.

    The default for an sde at a time or at several. It finds stable steps that meet every jump and spike in t,
    and the scheme that will cost least. A continuous measure to within e costs of the order of e^-2. The bias
    is extrapolated away, and what may be left widens the interval.
    """

    version = 2

    @property
    def method(self) -> Method:
        return Method(self.options.scheme, self.options.step)

    @property
    def stepper(self) -> Stepper:
        return self.reader.stepper

    @property
    def grid(self) -> Grid:
        return self.steps.grid

    @property
    def first_order(self) -> bool:
        return super().first_order and self.reader.recorder.first_order

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        exact = self.stepper.dynamics.exact and not self.reader.recorder.tracks
        sighted = 0 if exact else max(math.ceil(math.log2(_SIGHTED_STEPS / len(self.grid))), 1)
        return [replace(ladder, sighted_level=sighted) for ladder in super().ladders(evidence)]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        level, grid, recorder = series.settings["level"], self.grid, self.reader.recorder
        steps = grid.lengths_at(np.array(recorder.times) * (1 - ROUNDING)) / 2**level
        values, layers, sharp = [], np.zeros(len(self.measures)), set(self.layers.rows if level else ())
        cost = 0
        for paths, recording in self.reader.blocks(size, stream, coupled=level > 0):
            for k, states in enumerate(self.reader.run(paths, recording, grid, level)):
                if rows := sorted(sharp.intersection(recorder.tracking.rows_at[k])):
                    layers[rows] += self.layers.changes(rows, recorder.times[k], steps[k], states)
            values.append(correction(recording.values))
            cost += paths.cost
        totals = {"layers": layers} if self.layers.rows else {}
        return Summary(size, cost, {"values": Moments.of(np.hstack(values))}, totals)

    @cached_property
    def _settled(self) -> Array:
        tracking, (lower, upper) = self.reader.recorder.tracking, self.stepper.dynamics.box
        return np.isfinite(settled_values(tracking, self.diffusion.start, lower, upper))

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None or (estimates.std_error > 0).all():
            return estimates
        settled = self._settled & (estimates.std_error == 0)
        return replace(
            estimates, certain=estimates.certain | settled, bias=np.where(settled, 0, estimates.bias)
        )
