"""The `debiased` estimator for diffusions."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.errors import excerpt, listed
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.diffusions import level_law
from rbmcli.estimators.diffusions.base import LevelOptions, Levels, largest_batch, never_random
from rbmcli.estimators.diffusions.plan import Method
from rbmcli.estimators.extrapolation import Level
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.tree import JUMPS, calls
from rbmcli.inputs.fields import Count
from rbmcli.models.diffusions.sde import Sde

_PILOT, _PILOT_LEVELS = "pilot", 7


class DebiasedOptions(LevelOptions):
    pilot: Annotated[Count, Field(ge=16)] = 1024
    """Paths on each level of the pilot, from which the distribution of levels is fitted."""


class Debiased(Levels[DebiasedOptions], SampleMean[Sde, DebiasedOptions]):
    """An unbiased estimate at a time, from a random number of step halvings (Rhee and Glynn).

    Use it for continuous measures when no bias is allowed. The error falls like the cost to the power -1/2
    if the levels' variances fall faster than their costs grow, as with Milstein's scheme; otherwise it warns.
    Each level up to a random one is drawn independently and divided by its chance of being reached.
    See Glynn's survey, section 3.
    """

    options_type = DebiasedOptions
    # The rare deep levels skew a small sample.
    first_samples = 4096
    version = 2

    @property
    def method(self) -> Method:
        return Method(self.options.scheme or "textbook", self.options.step)

    def pilot(self, evidence: Evidence) -> list[Request]:
        if _PILOT in evidence and evidence[_PILOT].samples >= self.options.pilot:
            return []
        largest = self._largest_batch(2**_PILOT_LEVELS)
        return [Request(Series(_PILOT, min(256, largest), largest), self.options.pilot, exact=True)]

    def _largest_batch(self, coarse_paths: float) -> int:
        return largest_batch(self.diffusion, len(self.steps.grid) * coarse_paths, len(self.measures))

    def _law(self, evidence: Evidence) -> level_law.LevelLaw:
        return level_law.fit(_pilot_levels(evidence), self._most_rates())

    def _most_rates(self) -> Array:
        """Euler's scheme, or a measure that jumps, keeps the rate to 1 unless the scheme has no error."""
        diffusion, stepper = self.diffusion, self.reader.stepper
        errs = not stepper.dynamics.exact or self.reader.recorder.tracks
        jumps = [bool(calls(row.formula, (*JUMPS, "first"))) for row in self.measures.rows]
        slow = np.array(jumps) | (not stepper.scheme.milstein and not diffusion.additive)
        return np.where(errs & slow & ~never_random(stepper, self.measures), 1.0, np.inf)

    def series(self, evidence: Evidence) -> Series:
        onward = self._law(evidence).onward
        largest = self._largest_batch(1 + np.cumprod(2 * np.array(onward)).sum())
        return Series(MAIN, min(self.first_samples, largest), largest, {"onward": onward})

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if series.name == _PILOT:
            levels = range(_PILOT_LEVELS)
            moments = {str(k): Moments.of(self.level_values(k, size, stream.child(k))) for k in levels}
            return Summary(size, size * sum(map(self.level_cost, levels)), moments)

        # The samples are sorted by depth, so those that reach a level are the first `count`.
        onward, rng = series.settings["onward"], stream.generator()
        values, count, chance, cost = np.zeros((len(self.measures), size)), size, 1.0, size
        for level in itertools.count():
            values[:, :count] += self.level_values(level, count, stream.child(level)) / chance
            cost += count * self.level_cost(level)
            going_on = onward[min(level, len(onward) - 1)]
            count, chance = int(rng.binomial(count, going_on)), chance * going_on
            if not count:
                break
        return Summary(size, cost, {"values": Moments.of(values)})

    def pairs_with(self, other: Self) -> bool:
        # Which paths go on to a deeper level is drawn for the whole batch, by each model's own chances.
        return False

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        law = self._law(evidence)
        return replace(
            estimates,
            certain=never_random(self.reader.stepper, self.measures),
            tables={"levels": self._level_rows(evidence)},
            warnings=self._warnings(law.rates),
        )

    def _level_rows(self, evidence: Evidence) -> list[dict[str, Any]]:
        rows = []
        for k, level in enumerate(_pilot_levels(evidence)):
            rows += Level(level.count, level.mean, level.variance, self.level_cost(k)).rows(
                k, self.measures.names
            )
        return rows

    def _warnings(self, rates: Array) -> tuple[str, ...]:
        # The rate must be over 1. Allowing for the pilot's noise, this tells 1 from the next rate, 1.5.
        doubtful = rates < 1.25 - 2 / math.sqrt(self.options.pilot)
        if not len(slow := np.flatnonzero(doubtful | (self._most_rates() <= 1))):
            return ()
        names = listed(excerpt(self.measures.names[row]) for row in slow)
        remedy = "`scheme: milstein`" if self.options.scheme == "euler" else "exact"
        return (
            f"For {names}, the levels' variances fall no faster than their costs grow (see levels.csv), "
            "so the variance or the cost is infinite and the interval may be too narrow. "
            f"Use adaptive-mlmc, or {remedy} where it fits.",
        )


def _pilot_levels(evidence: Evidence) -> list[Moments]:
    return [evidence[_PILOT].moments[str(level)] for level in range(_PILOT_LEVELS)]
