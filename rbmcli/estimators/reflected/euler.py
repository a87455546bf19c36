"""The naive baseline: one step size, one endpoint per path."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.reflected.simulation import Stepper
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Options, Positive
from rbmcli.models.reflected.base import ReflectedModel

_STEPS_PER_TIME_SCALE, _RELAXATIONS, _MOST_STEPS = 400, 10, 1e15


class EulerOptions(Options):
    step: Positive | None = None
    """The time step. The default is 1/400 of the model's slowest time scale, or of the time if shorter."""
    horizon: Positive | None = None
    """In steady state, how long each path runs. The default is ten relaxation times."""


class Euler(Stepper[EulerOptions], SampleMean[ReflectedModel, EulerOptions]):
    """Naive time stepping, as a baseline.

    Each step adds the free increment and projects back onto the orthant. A mean is biased by about
    -0.58 sigma sqrt(step), which the interval does not show. A sample costs dim * horizon / step normals.
    From the slides of Blanchet, Chen, Glynn and Si.
    """

    when = "any"
    options_type = EulerOptions
    bias = math.nan

    def check(self) -> None:
        self.model.refuse_buffers()
        if self.options.horizon is not None and not self.steady:
            raise SpecError("a horizon is for steady states", "Remove it: paths end at `time`", ("horizon",))
        if self.options.step is not None and self.horizon / self.options.step > _MOST_STEPS:
            raise SpecError("a path would take over 1e15 steps", "Use a longer step", ("step",))

    @cached_property
    def horizon(self) -> float:
        if not self.steady:
            return self.time
        return self.options.horizon or _RELAXATIONS * self.process.relaxation_time

    @cached_property
    def steps(self) -> int:
        scale = self.slowest if self.steady else float(self.process.local_time_scales(self.time).max())
        step = self.options.step or (min(scale, self.horizon) or self.horizon) / _STEPS_PER_TIME_SCALE
        return max(math.ceil(self.horizon / step * (1 - 1e-12)), 1)

    def series(self, evidence: Evidence) -> Series:
        return self.lane_series(MAIN, self.steps)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        paths = self.paths(size, stream)
        paths.add_chain(self.process.start)
        paths.project(self.horizon / self.steps, self.steps)
        return Summary(size, paths.cost, {"values": Moments.of(self.measures.evaluate(paths.states()[0]))})

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float:
        count = samples or max(self.rough_samples(allowed), self.first_samples)
        return count * self.steps * self.model.dimension

    def facts(self) -> dict[str, str]:
        return {"step": f"{self.horizon / self.steps:.3g}", "horizon": f"{self.horizon:.3g}"}
