"""Steady-state expectations from time averages, with the bias measured and extrapolated away."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Evidence, Request, Series
from rbmcli.estimators.extrapolation import Level
from rbmcli.estimators.multilevel import FIRST_LEVELS, Ladder
from rbmcli.estimators.reflected import controls
from rbmcli.estimators.reflected.bridging import REFINEMENT, BridgeLevels
from rbmcli.estimators.reflected.schedule import WINDOW, Schedule, bands, parts_by_band, schedule
from rbmcli.estimators.reflected.time_averages import time_averages
from rbmcli.estimators.reflected.unseen_bias import ROUNDING, Sensitivity, ThinLayers, unresolved
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.measures import Measure, Measures
from rbmcli.inputs.fields import Options
from rbmcli.kernels.reflected.blocks import Blocks
from rbmcli.kernels.reflected.paths import ReflectedPaths

_PILOT = Series("pilot", 32, 32)
# The upper chain starts at this many typical sizes, and has met the lower when within this share of one.
_HIGH_START, _MET = 3, 0.01
_LEAST_WARM_UP = 12


class Ergodic(BridgeLevels[Options]):
    """Corrected, controlled and extrapolated time averages. The default in steady state.

    It needs no tuning, and its interval includes the bias. Chains reflect on each coordinate's sampled
    minimum; martingales serve as controls; coupled steps h, h/4, ... measure the bias and its order; chains
    from below and above show when the start is forgotten. The cost is linear in the dimension for structured
    matrices, grows about as 1 / tolerance^2, and does not depend on the units.
    """

    when = "steady"
    version = 2

    @cached_property
    def _parts(self) -> dict[int, dict[int, Measure]]:
        return parts_by_band(self.measures, bands(self.process.time_scales, self.slowest))

    @cached_property
    def measures_by_band(self) -> dict[int, Measures]:
        return {band: Measures(parts.values(), self.measures.dim) for band, parts in self._parts.items()}

    @cached_property
    def _bounds(self) -> dict[int, tuple[Sensitivity, ThinLayers]]:
        sizes = self.process.typical_sizes
        return {
            band: (Sensitivity(measures, sizes), ThinLayers(measures, self.process, sizes))
            for band, measures in self.measures_by_band.items()
        }

    @cached_property
    def _upstream(self) -> Blocks:
        return controls.upstream_blocks(self.process, self.influence, self.dynamics)

    def _schedule(self, warm_up: float, band: int) -> Schedule:
        return schedule(self.process.time_scales, self.slowest, warm_up, band)

    def pilot(self, evidence: Evidence) -> list[Request]:
        return [] if _PILOT.name in evidence else [Request(_PILOT, _PILOT.first_batch)]

    def first_samples(self, series: Series, level: int) -> int:
        return max(64 >> level, 16)

    def level(self, summary: Summary) -> Level:
        return Level.of(summary, summary.moments.get("values") or controls.controlled(summary.moments))

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        warm_up = max(2 * float(evidence[_PILOT.name].maxima["meeting"]), _LEAST_WARM_UP * self.slowest)
        return [self._ladder(evidence, band, warm_up) for band in self._parts]

    def _ladder(self, evidence: Evidence, band: int, warm_up: float) -> Ladder:
        plan = self._schedule(warm_up, band)

        def series(level: int) -> Series:
            name = f"band {band} level {level}"
            return self.lane_series(name, plan.steps(level), band=band, level=level, warm_up=warm_up)

        def unseen_bias(finest: int) -> Array:
            first, (sensitivity, layers) = evidence[series(0).name], self._bounds[band]
            step, values = plan.window.step / REFINEMENT**finest, first.totals["values"] / first.samples
            # What is left of the start fades within the window, over a few time scales of the band.
            errors = first.totals["gap"] / first.samples / 4 + self._step_errors(step)
            return sensitivity.of(errors, values) + self._skewness * layers.of(step, values)

        return Ladder(
            np.array(list(self._parts[band])), series, unseen_bias, looks=WINDOW, labels={"band": band}
        )

    @cached_property
    def _skewness(self) -> float:
        """How much of a worst case applies: skew symmetry makes long steps nearly right."""
        units = self.process.units
        pushed = min((self.influence @ units / units).max() - 1, 1)
        return float(np.clip(4 * self.process.skewness().sum(axis=1).max(), 0.05 * pushed, 1))

    def _step_errors(self, step: float) -> Array:
        """In each coordinate, from itself or others too fast for the step, and from rounded rates."""
        process = self.process
        sizes, spare = process.typical_sizes, process.spare_capacity
        own = unresolved(step, process.variances / (2 * spare), process.variances / spare**2)
        errors = self.influence @ np.maximum(own, unresolved(step, sizes, process.time_scales))
        # Even under skew symmetry, a long step misses work that comes back to where it left.
        return min(self._skewness + process.feedback - 1, 1) * errors + ROUNDING * sizes * process.feedback

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if series.name == _PILOT.name:
            return self._meet(self._from_both_sides(size, stream))
        band, level = series.settings["band"], series.settings["level"]
        plan, measures = self._schedule(series.settings["warm_up"], band), self.measures_by_band[band]
        if not level:
            return self._first_level(self._from_both_sides(size, stream), plan, measures)
        paths = self.coupled_paths(np.zeros(self.process.dim), level, size, stream)
        for stage in plan.stages:
            stage.run(paths, level)
        stride = REFINEMENT**level
        records = paths.observe(plan.window.step / stride, stride, plan.window.steps, REFINEMENT)
        fine, coarse = time_averages(paths, records, measures).transpose(1, 0, 2)
        return Summary(size, paths.cost, {"values": Moments.of(fine - coarse)})

    def _from_both_sides(self, size: int, stream: Stream) -> ReflectedPaths:
        """Reflection is monotone, so chains that start in between stay in between."""
        paths = self.paths(size, stream)
        paths.add_chain(np.zeros(self.process.dim))
        paths.add_chain(_HIGH_START * self.process.typical_sizes)
        return paths

    def _meet(self, paths: ReflectedPaths) -> Summary:
        """How long until the chains from below and above have met."""
        process, step, steps = self.process, self.slowest / 2, 0
        # Rounding keeps a very fast coordinate from agreeing more closely than the second term.
        close = _MET * process.typical_sizes + 1e-4 * paths.dynamics.units
        while not steps or (_gaps(paths).mean(axis=1) > close).any():
            paths.bridge(step, more := max(steps // 8, 2))
            steps += more
        return Summary(paths.count, paths.cost, maxima={"meeting": np.array(steps * step)})

    def _first_level(self, paths: ReflectedPaths, plan: Schedule, measures: Measures) -> Summary:
        for stage in plan.stages:
            stage.run(paths, 0)
        gap = _gaps(paths).sum(axis=1)
        paths.drop_chain()
        martingales = controls.Martingales(paths, self._upstream, plan.window.step)
        records = map(martingales.add, paths.observe(plan.window.step, 1, plan.window.steps))
        values = time_averages(paths, records, measures)[:, 0]
        moments = controls.fold_moments(values, martingales.for_measures(measures, self.process))
        return Summary(paths.count, paths.cost, moments, {"gap": gap, "values": values.sum(axis=1)})

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float:
        warm_up = _LEAST_WARM_UP * self.process.relaxation_time
        steps = sum(self._schedule(warm_up, band).steps() for band in self._parts)
        chains = (samples or self.rough_samples(allowed) / 8) + 12 * REFINEMENT**FIRST_LEVELS
        return 2 * self.model.dimension * steps * chains

    def facts(self) -> dict[str, str]:
        return {"bands of time scales": str(len(self._parts))}


def _gaps(paths: ReflectedPaths) -> Array:
    lower, upper = paths.states()
    return abs(upper - lower)
