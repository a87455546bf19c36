"""Giles's multilevel method for a reflected Brownian motion at a time."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.multilevel import FIRST_LEVELS, Ladder
from rbmcli.estimators.reflected.bridging import REFINEMENT, BridgeLevels, Stage, total_steps
from rbmcli.estimators.reflected.thin_layers import ThinLayers
from rbmcli.estimators.reflected.unseen_bias import ROUNDING, Sensitivity, unresolved
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Options

_LEAST_STEPS, _STAGE_STEPS = 4, 12


class AdaptiveMlmc(BridgeLevels[Options]):
    """Giles's multilevel method, to a tolerance that includes the bias. The default at a time.

    Paths reflect on each coordinate's sampled minimum, which is exact in one dimension and has order 1/2
    to 1 otherwise. Steps shrink towards the end, so a time far beyond the model's own scales costs only its
    logarithm. The cost grows as log(tolerance)^2 / tolerance^2 at worst for a Lipschitz measure.
    """

    when = "time"
    version = 3

    @cached_property
    def scales(self) -> Array:
        return self.process.local_time_scales(self.time)

    @cached_property
    def stages(self) -> list[Stage]:
        """The last resolves the fastest coordinate; each before it has steps four times as long."""
        step = min(float(self.scales.min(where=self.scales > 0, initial=self.time)), self.time / _LEAST_STEPS)
        stages, left, step = [], self.time, min(step, self.process.longest_step)
        while left > 2 * _STAGE_STEPS * step and step * REFINEMENT <= self.process.longest_step:
            stages.append(Stage(step, _STAGE_STEPS))
            left, step = left - _STAGE_STEPS * step, step * REFINEMENT
        steps = math.ceil(left / step * (1 - 1e-9))
        return [Stage(left / steps, steps), *reversed(stages)]

    def _series(self, level: int) -> Series:
        return self.lane_series(f"level {level}", total_steps(self.stages, level), level=level)

    def first_samples(self, series: Series, level: int) -> int:
        return max(1024 >> level, 256)

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        return [
            Ladder(np.arange(len(self.measures)), self._series, functools.partial(self._unseen, evidence))
        ]

    @cached_property
    def _bounds(self) -> tuple[Sensitivity, ThinLayers]:
        sizes = self.process.local_sizes(self.time)
        return Sensitivity(self.measures, sizes), ThinLayers(self.measures, self.process, sizes)

    def _unseen(self, evidence: Evidence, finest: int) -> Array:
        (sensitivity, layers), values = self._bounds, evidence["level 0"].moments["values"].mean
        last_step = self.stages[-1].step / REFINEMENT**finest
        return sensitivity.of(self._step_errors(finest), values) + layers.of(last_step, values)

    def _step_errors(self, finest: int) -> Array:
        """In each coordinate, from others too fast for its steps, and from rounding."""
        process, scales = self.process, self.scales
        sizes = np.sqrt(process.variances * scales) / 2
        # A coordinate remembers errors for its long time scale, and steps that far back are that much longer.
        with np.errstate(all="ignore"):
            memory = np.fmax(scales, np.fmin(process.workload_variances / process.pulls**2, self.time))
        steps = np.clip(memory / _LEAST_STEPS, self.stages[-1].step, max(stage.step for stage in self.stages))
        steps = steps.min() * 2.0 ** np.ceil(np.log2(steps / steps.min()))
        travel = abs(process.drift) * scales + process.start - process.unreachable_start(self.time)
        errors = 16 * ROUNDING * (self.influence @ (travel + sizes))
        for step in np.unique(steps):
            errors[steps == step] += self.influence[steps == step] @ unresolved(
                step / REFINEMENT**finest, sizes, scales
            )
        return errors

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        level = series.settings["level"]
        paths = self.coupled_paths(self.process.start, level, size, stream)
        for stage in self.stages:
            stage.run(paths, level)
        values = [self.measures.evaluate(states) for states in paths.states()]
        return Summary(
            size, paths.cost, {"values": Moments.of(values[0] - values[1] if level else values[0])}
        )

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float:
        first = 256 * total_steps(self.stages, FIRST_LEVELS - 1)
        later = (samples or 4 * self.rough_samples(allowed)) * total_steps(self.stages)
        return 2 * self.model.dimension * (first + 3 * later)

    def facts(self) -> dict[str, str]:
        return {"coarsest steps": str(total_steps(self.stages))}
