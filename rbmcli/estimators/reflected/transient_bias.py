"""A bound on the bias at one time that the differences between levels cannot show."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.bridging import REFINEMENT
from rbmcli.estimators.reflected.simulator import Simulator
from rbmcli.estimators.reflected.thin_layers import ThinLayers
from rbmcli.estimators.reflected.timetable import LEAST_STEPS
from rbmcli.estimators.reflected.unseen_bias import ROUNDING, Sensitivity, unresolved
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import calls


class TransientBias:
    """At level 0, the steps that matter to the measures range from `last_step` to `longest_step`."""

    def __init__(
        self, simulator: Simulator, time: float, measures: Measures, last_step: float, longest_step: float
    ) -> None:
        self._simulator, self._time = simulator, time
        self._last_step, self._longest_step = last_step, longest_step
        sizes = simulator.process.local_sizes(time)
        self._sensitivity = Sensitivity(measures, sizes)
        self._layers = ThinLayers(measures, simulator.process, sizes)
        # With no noise, all paths round their arrival at a wall to the same step's end.
        noiseless = [simulator.process.noiseless[read].any() for read in measures.coordinates]
        passages = np.array([bool(calls(row.formula, ("first",))) for row in measures.rows])
        self._rounded = passages & noiseless & ~measures.probabilities
        self._errors: dict[int, Array] = {}

    def of(self, finest: int, values: Array) -> Array:
        """For each measure, given its rough value."""
        if finest not in self._errors:
            self._errors[finest] = self._step_errors(finest)
        layers = self._layers.of(self._last_step / REFINEMENT**finest, values)
        rounding = self._rounded * self._longest_step / REFINEMENT**finest
        return self._sensitivity.of(self._errors[finest], values) + layers + rounding

    def _step_errors(self, finest: int) -> Array:
        """In each coordinate, from others too fast for its steps, and from rounding."""
        process, influence = self._simulator.process, self._simulator.influence
        scales = process.local_time_scales(self._time)
        sizes = np.sqrt(process.variances * scales) / 2
        # A coordinate remembers errors for its long time scale, and steps that far back are that much longer.
        with np.errstate(all="ignore"):
            memory = np.fmax(scales, np.fmin(process.workload_variances / process.pulls**2, self._time))
        steps = np.clip(memory / LEAST_STEPS, self._last_step, self._longest_step)
        steps = steps.min() * 2.0 ** np.ceil(np.log2(steps / steps.min()))
        travel = abs(process.drift) * scales + process.start - process.unreachable_start(self._simulator.time)
        errors = 16 * ROUNDING * (influence @ (travel + sizes))
        for step in np.unique(steps):
            errors[steps == step] += influence[steps == step] @ unresolved(
                step / REFINEMENT**finest, sizes, scales
            )
        return errors
