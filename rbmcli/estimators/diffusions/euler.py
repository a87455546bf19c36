"""The `euler` estimator for diffusions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.diffusions.base import correction, count_steps, largest_batch, never_random
from rbmcli.estimators.diffusions.paths import Paths, Scheme
from rbmcli.estimators.diffusions.time_scale import fewest_steps
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Options, Positive
from rbmcli.models.diffusions.sde import Sde

_PILOT, _PILOT_PATHS = "pilot", 256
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
    scheme: Scheme = "euler"
    """`milstein` adds the volatility's derivative."""


class Euler(SampleMean[Sde, EulerOptions]):
    """Naive time stepping with one step size, as a baseline.

    Its bias is of the order of the step and is not estimated. At its best step the error falls like the
    cost to the power -1/3 (Glynn's survey, equation 12). No other method serves an sde's steady state.
    """

    needs = Sde
    when = "any"
    options_type = EulerOptions
    bias = math.nan

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.model.diffusion(), self.options.scheme)

    @property
    def _end(self) -> float:
        return self.options.horizon or self.time

    @cached_property
    def _fewest_steps(self) -> int:
        return fewest_steps(self._paths.diffusion, self._end)

    @property
    def _steps(self) -> int:
        if isinstance(self.options.step, float):
            return count_steps(self._end, self.options.step)
        return max(_FEWEST_DEFAULT_STEPS, _DEFAULT_REFINEMENT * self._fewest_steps)

    def check(self) -> None:
        if self.steady and self.options.horizon is None:
            raise SpecError(
                "an sde's steady state (the default `time`) needs a horizon",
                "Give the spec a time such as `time: 1`, or write `estimators: {euler: {horizon: 20}}`",
            )
        if not self.steady and self.options.horizon not in (None, self.time):
            raise SpecError("a horizon is for a steady state", "Remove it, or remove `time`", ("horizon",))
        if isinstance(self.options.step, float):
            count_steps(self._end, self.options.step)

    def facts(self) -> dict[str, str]:
        step = "from a pilot" if self.options.step == "best" else f"{self._end / self._steps:.4g}"
        return {"scheme": "Milstein" if self._paths.milstein else "Euler", "step": step}

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        if samples is None or self.options.step == "best":
            return None
        return samples * self._steps * self._paths.diffusion.noises

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        if self.options.step != "best":
            return super().plan(evidence, samples, stream)
        if samples is None:
            raise SpecError("euler's best step depends on `samples`", "Give `samples`", ("estimators",))
        if _PILOT not in evidence or evidence[_PILOT].samples < _PILOT_PATHS:
            return [Request(self._series(_PILOT, 4 * self._fewest_steps), _PILOT_PATHS, exact=True)]
        return [Request(self._series(MAIN, self._best_steps(evidence[_PILOT], samples)), samples, exact=True)]

    def _best_steps(self, pilot: Summary, samples: int) -> int:
        """At a given cost, variance / samples + bias^2 is least when the first is twice the second."""
        values, changes = pilot.moments["values"], pilot.moments["changes"]
        bias = np.sqrt(changes.mean**2 + changes.variance / changes.count)  # Of order 1, at the pilot's step.
        varies = values.variance > 0
        ratio = (bias[varies] / np.sqrt(values.variance[varies])).max(initial=0)
        return max(self._fewest_steps, math.ceil(4 * self._fewest_steps * ratio * math.sqrt(2 * samples)))

    def series(self, evidence: Evidence) -> Series:
        return self._series(MAIN, self._steps)

    def _series(self, name: str, steps: int) -> Series:
        largest = largest_batch(self._paths.diffusion, steps, len(self.measures))
        return Series(name, min(256, largest), largest, {"steps": steps})

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        steps, pilot = series.settings["steps"], series.name == _PILOT
        blocks = self._paths.blocks(self._end, steps, size, stream, coupled=pilot)
        values = np.concatenate([self.measures.evaluate(states) for states in blocks], axis=-1)
        moments = {"values": Moments.of(values[:, 0])}
        if pilot:
            moments["changes"] = Moments.of(correction(values))
        return Summary(size, size * steps * self._paths.diffusion.noises, moments)

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        certain = never_random(self._paths.diffusion, self.measures.coordinates)
        return estimates and replace(estimates, certain=certain)
