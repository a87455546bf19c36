"""Unbiased steady-state expectations of a queue, by exponential tilting."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.chains.at_step import add_to_runs
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.shapes import constant_value
from rbmcli.formula.tree import Node, walk
from rbmcli.inputs.fields import Options
from rbmcli.kernels.chains import ladder
from rbmcli.models.chains.closed_forms import scalar_values
from rbmcli.models.chains.queue import QueueModel
from rbmcli.models.chains.tilting import Tilt

_FARTHEST = 330.0
"""In units of 1 / root. Beyond it the square of a weight underflows."""
_THRESHOLD_RATE = 0.5
"""Of the threshold's exponential part, as a share of the root."""
_STEEPEST = 0.7
"""A measure must grow more slowly than exp(this * root * y) for the variance to be finite."""
_BATCH_STEPS = 2**20
_MOST_STEPS = 10**8


@dataclass(frozen=True)
class Design:
    """How the walks are tilted, and how far they are followed."""

    tilts: list[Tilt | None]
    chances: Array
    """Of tilting each server."""
    root: float
    """The smallest, which governs the tail."""
    reach: float
    """The least that the threshold can be."""
    steps: float
    """Expected, for one sample."""


class Importance(SampleMean[QueueModel, Options]):
    """Exponential tilting with a random threshold, for a queue with light-tailed service in steady state.

    Unbiased, and the relative error of a tail probability stays bounded however rare it is. The wait is the
    maximum of a random walk; each record of the tilted walk up to the threshold adds its change in the
    measure, weighted by the likelihood ratio. Glynn (2016), section 5, integrated between records.
    """

    needs = QueueModel
    when = "steady"
    version = 2

    @cached_property
    def design(self) -> Design:
        tilts = self.model.tilts()
        if not (waiting := [tilt for tilt in tilts if tilt]):
            return Design(tilts, np.zeros(len(tilts)), math.inf, 0.0, 1.0)
        chances = np.array([1 / tilt.root if tilt else 0.0 for tilt in tilts])
        chances /= chances.sum()
        root = min(tilt.root for tilt in waiting)
        reach = max(self._reach(row.name, row.formula, root) for row in self.measures.rows)
        pace = chances[chances > 0] @ [1 / tilt.drift for tilt in waiting]
        return Design(tilts, chances, root, reach, 1 + (reach + 1 / (_THRESHOLD_RATE * root)) * pace)

    @cached_property
    def origin(self) -> float:
        """The state from which changes in a measure are counted."""
        return max(service.expectation for service in self.model.services) if self.model.with_service else 0.0

    def _reach(self, name: str, formula: Node, root: float) -> float:
        """The height below which nearly all of a measure's expected change happens."""
        farthest = self.origin + _FARTHEST / root
        levels = [abs(value) for part in walk(formula) if (value := constant_value(part)) is not None]
        inside = [level for level in levels if self.origin < level < farthest]
        heights = np.unique([*np.linspace(self.origin, farthest, 4000), *inside])
        beyond = np.array([2 * level for level in (farthest, *levels) if farthest <= level < math.inf])
        values, far = scalar_values(formula, heights), scalar_values(formula, beyond)
        distance = root * (heights[1:] - self.origin)
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.abs(np.diff(values)), posinf=np.inf)
        if not changes.any():
            if (far != values[0]).any():
                problem = f"{excerpt(name)} changes only where the chance is below 1e-140"
                raise SpecError(problem, f"Ask about a level below {farthest:.4g}")
            return self.origin
        spread = changes * np.exp(-_STEEPEST * distance)
        if np.isinf(values[-1]) or (spread[-1] > 0 and spread[-1] >= spread[-2] > 0):
            raise SpecError(
                f"{excerpt(name)} grows too fast for a finite variance",
                f"Use a measure that grows more slowly than exp({_STEEPEST * root:.3g} * y)",
            )
        mass = np.cumsum(np.where(np.isinf(changes), 0, changes) * np.exp(-distance))
        return float(heights[1:][np.searchsorted(mass, 0.99 * mass[-1])])

    def check(self) -> None:
        if self.design.steps > _MOST_STEPS:
            raise SpecError(
                f"the load is so near 1 that each sample would take {self.design.steps:.1g} steps",
                "Use the network model, whose Brownian approximation is accurate at such a load",
            )

    def lacks_variance(self) -> Array:
        """The weights give a variance to every measure that `check` lets through."""
        return np.zeros(len(self.measures), dtype=bool)

    def rare_values(self) -> None:
        """The walks are followed past wherever the measures change, so they leave no value unseen."""

    def facts(self) -> dict[str, str]:
        if math.isinf(self.design.root):
            return {}
        return {"tilt": f"{self.design.root:.6g}", "steps per sample": f"{self.design.steps:,.0f}"}

    def series(self, evidence: Evidence) -> Series:
        work = self.design.steps * (len(self.design.tilts) + len(self.measures)) / 2
        largest = max(1, min(int(_BATCH_STEPS / work), 2**16))
        return Series(MAIN, min(largest, 1024), largest)

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        # In light traffic few tilted paths carry weight, and a variance from too few would be too small.
        waste = min((tilt.waste for tilt in self.design.tilts if tilt), default=0.0)
        return [Request(self.series(evidence), samples or round(256 * (1 + waste)), samples is not None)]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        design, generator = self.design, stream.generator()
        rate = _THRESHOLD_RATE * design.root
        thresholds = design.reach + generator.standard_exponential(size) / rate
        tilts = np.array([(tilt.root, tilt.log_mgf) if tilt else (0.0, 0.0) for tilt in design.tilts])
        keys = generator.bit_generator.random_raw(size)
        records, cost = ladder.climb(
            self.model.laws, tilts, design.chances, self.model.with_service, thresholds, keys
        )
        base = self.measures.evaluate(np.array([[self.origin]]))
        values = np.zeros((len(self.measures), size))
        add_to_runs(values, records[:, 0].astype(int), self._contributions(records, base))
        return Summary(size, cost, {"values": Moments.of(values + base)})

    def _contributions(self, records: Array, base: Array) -> Array:
        samples, heights, ratios = records.T
        values = self.measures.evaluate(heights[None])
        first = np.append(True, samples[1:] != samples[:-1])
        changes = values - np.where(first, base, np.roll(values, 1, axis=1))
        # A record is seen only if the threshold was above the one before it.
        excess = np.where(first, 0.0, np.maximum(np.roll(heights, 1) - self.design.reach, 0.0))
        rate = _THRESHOLD_RATE * self.design.root if excess.any() else 0.0
        return changes * ratios * np.exp(rate * excess)

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        return estimates and replace(estimates, certain=self.model.deterministic)
