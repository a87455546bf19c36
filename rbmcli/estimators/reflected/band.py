"""The chains that average the measures of one band of time scales."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected import controls, settling
from rbmcli.estimators.reflected.bridging import REFINEMENT
from rbmcli.estimators.reflected.schedule import Schedule
from rbmcli.estimators.reflected.simulator import Simulator
from rbmcli.estimators.reflected.thin_layers import ThinLayers
from rbmcli.estimators.reflected.time_averages import time_averages
from rbmcli.estimators.reflected.unseen_bias import Sensitivity, SteadyErrors
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.measures import Measures
from rbmcli.kernels.reflected.blocks import Blocks

# Fine levels are observed every so many steps, which costs about as much as the steps. A difference between
# levels can be brief, as in a thin layer, and frequent looks then cut its variance many times over.
_LONGEST_STRIDE = 64
# What is left of the start fades over two time scales, and the window lasts at least eight.
_FADING = 1 / 4


class Band:
    """Its chains hold only the coordinates upstream of its own measures."""

    def __init__(self, simulator: Simulator, measures: Measures) -> None:
        self._simulator, self._measures = simulator.narrowed(measures)
        self._process = self._simulator.process

    @property
    def dim(self) -> int:
        return self._process.dim

    @cached_property
    def _upstream(self) -> Blocks:
        return controls.upstream_blocks(self._process, self._simulator.influence, self._simulator.dynamics)

    def first_level(self, plan: Schedule, size: int, stream: Stream) -> Summary:
        """Time averages with their controls, and what the warm-up left between chains from both sides."""
        paths = settling.from_both_sides(self._simulator, size, stream)
        for stage in plan.stages:
            stage.run(paths, 0)
        gap = settling.gaps(paths).sum(axis=1)
        paths.drop_chain()
        martingales = controls.Martingales(paths, self._upstream, plan.window.step)
        records = map(martingales.add, paths.observe(plan.window.step, 1, plan.window.steps))
        values = time_averages(paths, records, self._measures)[:, 0]
        moments = controls.fold_moments(values, martingales.for_measures(self._measures, self._process))
        return Summary(paths.count, paths.cost, moments, {"gap": gap, "values": values.sum(axis=1)})

    def difference(self, plan: Schedule, level: int, size: int, stream: Stream) -> Summary:
        """Between the time averages of a level's fine and coarse chains."""
        paths = self._simulator.paths(size, stream, *np.zeros((2, self.dim)))
        for stage in plan.stages:
            stage.run(paths, level)
        parts = REFINEMENT**level
        stride = min(parts, _LONGEST_STRIDE)
        records = paths.observe(
            plan.window.step / parts, stride, plan.window.steps * parts // stride, REFINEMENT
        )
        fine, coarse = time_averages(paths, records, self._measures).transpose(1, 0, 2)
        return Summary(size, paths.cost, {"values": Moments.of(fine - coarse)})

    @cached_property
    def _bounds(self) -> tuple[SteadyErrors, Sensitivity, ThinLayers]:
        process, measures, sizes = self._process, self._measures, self._process.typical_sizes
        errors = SteadyErrors(process, self._simulator.influence)
        return errors, Sensitivity(measures, sizes), ThinLayers(measures, process, sizes)

    def unseen_bias(self, first: Summary, step: float) -> Array:
        """From the summary of level 0, when the finest level has this step."""
        (errors, sensitivity, layers), values = self._bounds, first.totals["values"] / first.samples
        start = _FADING * first.totals["gap"] / first.samples
        return sensitivity.of(start + errors.at(step), values) + layers.of(step, values)
