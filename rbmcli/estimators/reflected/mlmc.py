"""The two-parameter multilevel estimator of Blanchet, Chen, Glynn and Si (2021), Algorithm 1."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Estimates, Evidence, Request, Series, Target
from rbmcli.estimators.extrapolation import Level, allocate, satterthwaite
from rbmcli.estimators.multilevel import level_requests
from rbmcli.estimators.reflected.simulation import Stepper
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Count, Options, Positive

# -zeta(1/2) / sqrt(2 pi): how far a Gaussian walk's minimum falls short of its Brownian motion's.
OVERSHOOT = 0.5825971579390107
_DEFAULT_EPSILON, _FIRST_SAMPLES, _MOST_REFINEMENT = 0.01, 32, 1e12
# A measure that has not varied gives no allocation. So many times the samples would halve any error.
_BLIND_GROWTH = 4


class MlmcOptions(Options):
    epsilon: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The target error for a model of unit size; it fixes the work. Without it the levels are those for
    0.01, and samples are added until the sampling error meets the tolerance."""
    gamma: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.05
    """The ratio of one level's step to the last's. Its inverse must be a whole number."""
    horizon: Positive | Literal["paper"] | None = None
    """T, the time that each level adds. The default is the paper's log(dim)^2 / 2 in the model's own time
    scale, or longer if the model needs it. `paper` follows the text to the letter."""
    levels: Count | None = None
    """The default is the paper's, from epsilon."""
    correction: Literal["none", "shift"] = "none"
    """`shift` adds 0.5826 sigma sqrt(step) to the state, which removes the leading bias."""

    @field_validator("gamma")
    @classmethod
    def _steps_nest(cls, gamma: float) -> float:
        if abs(round(1 / gamma) * gamma - 1) > 1e-3:
            remedy = f"Use {1 / round(1 / gamma):.4g}, or another number whose inverse is whole"
            raise SpecError("1/gamma is not a whole number, so the levels would not telescope", remedy)
        return gamma


class Mlmc(Stepper[MlmcOptions]):
    """The two-parameter multilevel estimator of Blanchet, Chen, Glynn and Si.

    Use it to study the paper; `ergodic` is far cheaper and bounds its bias. A sample picks level m with
    probability proportional to gamma^m, and takes the difference between a path of step gamma^(m+1) over
    (m+1) T and one of step gamma^m over its last m T (their equation 6). The bias has order sqrt(step) and
    is not in the interval. The cost is nearly linear in the dimension.
    """

    when = "steady"
    options_type = MlmcOptions

    def check(self) -> None:
        self.model.refuse_buffers()
        if self.levels * math.log(self.ratio) > math.log(_MOST_REFINEMENT):
            key = "levels" if self.options.levels else "epsilon"
            raise SpecError(
                "the finest step would be below 1e-12", "Use fewer levels or a larger epsilon", (key,)
            )

    @property
    def fixed_work(self) -> bool:
        return self.options.epsilon is not None

    @property
    def ratio(self) -> int:
        return round(1 / self.options.gamma)

    @cached_property
    def levels(self) -> int:
        # log log d is negative or undefined below three dimensions.
        size = math.log(math.log(max(self.model.dimension, 3)))
        accuracy = 2 * math.log(1 / (self.options.epsilon or _DEFAULT_EPSILON))
        return self.options.levels or max(math.ceil((size + accuracy - 2) / math.log(self.ratio)), 1)

    @cached_property
    def probabilities(self) -> Array:
        weights = float(self.ratio) ** -np.arange(self.levels)
        return weights / weights.sum()

    @property
    def paper_samples(self) -> int:
        return self.levels * self.ratio * (self.ratio**self.levels - 1) // (self.ratio - 1)

    @cached_property
    def time_unit(self) -> float:
        """The power of 4 nearest the slowest time scale, which is 1 for the paper's own model."""
        return 1.0 if self.options.horizon == "paper" else 4.0 ** round(math.log(self.slowest, 4))

    @cached_property
    def horizon_steps(self) -> int:
        """T, in steps of level 0."""
        horizon, step = self.options.horizon, self.time_unit / self.ratio
        if isinstance(horizon, float):
            return max(round(horizon / step), 1)
        paper = max(math.floor(math.log(self.model.dimension) ** 2 / 2 * self.ratio), 1)
        if horizon == "paper":
            return paper
        return max(paper, math.ceil(max(4, 8 / self.levels) * self.process.relaxation_time / step))

    def step(self, level: int) -> float:
        return self.time_unit / self.ratio ** (level + 1)

    def steps(self, level: int) -> int:
        return (level + 1) * self.horizon_steps * self.ratio**level

    def _series(self, level: int, drawn: int = 0) -> Series:
        return self.lane_series(f"level {level}", self.steps(level), level=level, drawn=drawn)

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        if samples is None and not self.fixed_work:
            return [Request(self._series(level), _FIRST_SAMPLES) for level in range(self.levels)]
        drawn = samples or self.paper_samples
        counts = stream.child("levels").generator().multinomial(drawn, self.probabilities)
        return [Request(self._series(m, drawn), int(n), exact=True) for m, n in enumerate(counts) if n]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        level, start = series.settings["level"], self.process.start
        paths, lead = self.paths(size, stream), self.steps(level) // (level + 1)
        paths.add_chain(start)
        paths.project(self.step(level), lead)
        if level:
            paths.add_chain(start)
            paths.project(self.step(level), level * lead, self.ratio)
        values = [self._measure(state, level - chain) for chain, state in enumerate(paths.states())]
        differences = values[0] - values[1] if level else values[0]
        drawn = {"drawn": np.array(series.settings["drawn"])}
        return Summary(size, paths.cost, {"values": Moments.of(differences)}, maxima=drawn)

    def _measure(self, states: Array, level: int) -> Array:
        if self.options.correction == "shift":
            states = states + OVERSHOOT * np.sqrt(self.process.variances * self.step(level))[:, None]
        return self.measures.evaluate(states)

    def _found(self, evidence: Evidence) -> dict[int, Level]:
        summaries = {m: evidence[name] for m in range(self.levels) if (name := f"level {m}") in evidence}
        return {m: Level.of(summary) for m, summary in summaries.items()}

    def combine(self, evidence: Evidence) -> Estimates | None:
        found = self._found(evidence)
        counts = np.array([level.samples for level in found.values()])
        table = [row for m, level in found.items() for row in level.rows(m, self.measures.names)]
        if found and counts.sum() == next(iter(evidence.values())).maxima["drawn"]:
            value, std_error = self._randomised(found)
            warnings = () if len(found) == self.levels else ("Too few samples: some levels drew none.",)
            return Estimates(
                value, std_error, math.nan, counts.sum(), tables={"levels": table}, warnings=warnings
            )
        # Levels that were not drawn at random, or were cut short, are each averaged on their own.
        if len(found) < self.levels or counts.min() < 2:
            return None
        shares = np.array([level.variance / level.samples for level in found.values()])
        value = np.sum([level.mean for level in found.values()], axis=0)
        dof = satterthwaite(shares, counts[:, None] - 1)
        return Estimates(
            value, np.sqrt(shares.sum(axis=0)), math.nan, counts.sum(), dof, tables={"levels": table}
        )

    def _randomised(self, found: dict[int, Level]) -> tuple[Array, Array]:
        """The mean of the paper's Z, in which level 0 is measured from the start, and its standard error."""
        origin = self.measures.evaluate(self.process.start[:, None])[:, 0]
        parts = [
            Moments(
                level.samples,
                (level.mean - (0 if m else origin)) / self.probabilities[m],
                np.nan_to_num(level.variance) * (level.samples - 1) / self.probabilities[m] ** 2,
            )
            for m, level in found.items()
        ]
        total = functools.reduce(Moments.merge, parts)
        return origin + total.mean, np.sqrt(total.variance / total.count)

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        levels, growth = self._found(evidence).values(), target.growth()
        variances, costs = np.array([lv.variance for lv in levels]), np.array([lv.cost for lv in levels])
        with np.errstate(all="ignore"):
            aim = np.where(growth > 1, estimates.std_error / np.sqrt(growth), np.inf)
            wanted = allocate(variances, costs, aim)
        blind = _BLIND_GROWTH * np.array([level.samples for level in levels])
        return level_requests(self._series, np.where(np.isfinite(wanted), wanted, blind))

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float:
        count = samples or (
            self.paper_samples if self.fixed_work else self.rough_samples(allowed) * self.levels
        )
        steps = np.array([self.steps(level) for level in range(self.levels)], dtype=float)
        return count * self.model.dimension * float(self.probabilities @ steps)

    def facts(self) -> dict[str, str]:
        facts = {"T": f"{self.horizon_steps * self.step(0):.4g}", "levels": str(self.levels)}
        return facts | {"samples": f"{self.paper_samples:,}"} if self.fixed_work else facts
