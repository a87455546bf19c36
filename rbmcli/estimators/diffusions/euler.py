"""The `euler` estimator for diffusions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.diffusions.base import (
    Stepping,
    check_step,
    describe_steps,
    largest_batch,
    never_random,
)
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.plan import Method, SchemeName, watched_by
from rbmcli.estimators.diffusions.reading import correction
from rbmcli.estimators.diffusions.settling import why_not_steady
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Options, Positive
from rbmcli.models.diffusions.sde import Sde

# The pilot for the best step compares two levels: the coarsest steps halved, and quartered.
_PILOT, _PILOT_PATHS, _PILOT_LEVEL = "pilot", 1024, 2
_FEWEST_DEFAULT_STEPS, _DEFAULT_REFINEMENT = 100, 16


def _step(value: Any) -> Any:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if value not in (None, "best") and not (number and 0 < value < 1e308):
        raise SpecError(f"{excerpt(value)} is not a step", "Give a positive number, or 'best'")
    return value


class EulerOptions(Options):
    step: Annotated[Positive | Literal["best"] | None, BeforeValidator(_step)] = None
    """By default at most a hundredth of the time. With `samples`, `best` balances bias against noise."""
    horizon: Positive | None = None
    """For a steady state, the time at which to read each path."""
    scheme: SchemeName = "euler"
    """`milstein` adds the volatility's derivative."""


class Euler(Stepping[EulerOptions], SampleMean[Sde, EulerOptions]):
    """Naive time stepping with one step size, as a baseline.

    Its bias is of the order of the step and is not estimated. At its best step the error falls like the
    cost to the power -1/3 (Glynn's survey, equation 12).
    """

    when = "any"
    options_type = EulerOptions
    bias = math.nan
    version = 2

    @property
    def method(self) -> Method:
        step = self.options.step
        return Method(self.options.scheme, step if isinstance(step, float) else None, uniform=True)

    @property
    def end(self) -> float:
        return self.options.horizon or self.time

    @property
    def _refinement(self) -> float:
        """How many steps there are to each of the coarsest."""
        if isinstance(self.options.step, float):
            return 1.0
        return max(_FEWEST_DEFAULT_STEPS / len(self.steps.grid), _DEFAULT_REFINEMENT)

    def _grid(self, refinement: float) -> Grid:
        return self.steps.grid.finer(refinement)

    def check(self) -> None:
        if self.steady and self.options.horizon is None:
            raise SpecError(
                "euler needs a horizon for a steady state (the default `time`)",
                "Give the spec a time such as `time: 1`, or write `estimators: {euler: {horizon: 20}}`, "
                "or use ergodic",
            )
        if not self.steady and self.options.horizon not in (None, self.time):
            raise SpecError("a horizon is for a steady state", "Remove it, or remove `time`", ("horizon",))
        if isinstance(self.options.step, float):
            check_step(self.end, self.options.step)

    def facts(self) -> dict[str, str]:
        step = "from a pilot" if self.options.step == "best" else describe_steps(self._grid(self._refinement))
        return {"scheme": self.reader.stepper.describe(twin=False), "step": step}

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        if samples is None or self.options.step == "best":
            return None
        return samples * len(self._grid(self._refinement)) * self.reader.stepper.draws

    def pilot(self, evidence: Evidence) -> list[Request]:
        if self.options.step != "best" or (_PILOT in evidence and evidence[_PILOT].samples >= _PILOT_PATHS):
            return []
        return [Request(self._series(_PILOT, 2**_PILOT_LEVEL), _PILOT_PATHS, exact=True)]

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        if self.options.step != "best":
            return super().plan(evidence, samples, stream)
        if samples is None:
            raise SpecError("euler's best step depends on `samples`", "Give `samples`", ("estimators",))
        if stage := self.pilot(evidence):
            return stage
        return [Request(self._series(MAIN, _best_refinement(evidence[_PILOT], samples)), samples, exact=True)]

    def series(self, evidence: Evidence) -> Series:
        return self._series(MAIN, self._refinement)

    def _series(self, name: str, refinement: float) -> Series:
        largest = largest_batch(self.diffusion, len(self._grid(refinement)), len(self.measures))
        return Series(name, min(256, largest), largest, {"refinement": refinement})

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        grid = self._grid(series.settings["refinement"])
        if series.name == _PILOT:
            values = self.reader.values(self.steps.grid, _PILOT_LEVEL, size, stream, coupled=True)
            moments = {"values": Moments.of(values[:, 0]), "changes": Moments.of(correction(values))}
        else:
            moments = {"values": Moments.of(self.reader.values(grid, 0, size, stream, coupled=False)[:, 0])}
        return Summary(size, size * len(grid) * self.reader.stepper.draws, moments)

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        if estimates is None:
            return None
        problem = why_not_steady(self.diffusion, watched_by(self.measures)) if self.steady else None
        warnings = (f"These are values at time {self.end:g}, as {problem}.",) if problem else ()
        return replace(estimates, certain=never_random(self.reader.stepper, self.measures), warnings=warnings)


def _best_refinement(pilot: Summary, samples: int) -> float:
    """At a given cost, variance / samples + bias^2 is least when the first is twice the second."""
    values, changes = pilot.moments["values"], pilot.moments["changes"]
    bias = np.sqrt(changes.mean**2 + changes.variance / changes.count)  # Of order 1, at the pilot's step.
    varies = values.variance > 0
    ratio = float((bias[varies] / np.sqrt(values.variance[varies])).max(initial=0))
    return max(1.0, 2**_PILOT_LEVEL * ratio * math.sqrt(2 * samples))
