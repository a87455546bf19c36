"""Estimators that average one series of independent, identically distributed samples."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import (
    Estimates,
    Estimator,
    Evidence,
    ModelT,
    OptionsT,
    Request,
    Series,
    Target,
)
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.estimators.tails import Tails

MAIN = "main"


class SampleMean(Estimator[ModelT, OptionsT]):
    """Subclasses give `series` and `simulate`, whose summary holds `moments["values"]`, one per measure."""

    bias: ClassVar[float] = 0.0
    first_samples: ClassVar[int] = 256
    """Enough to estimate the variance from."""

    @abstractmethod
    def series(self, evidence: Evidence) -> Series:
        """The series named `MAIN`, with any settings that the pilot found."""

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        return self.pilot(evidence) or [
            Request(self.series(evidence), samples or self.first_samples, exact=samples is not None)
        ]

    def combine(self, evidence: Evidence) -> Estimates | None:
        if MAIN not in evidence:
            return None
        values = evidence[MAIN].moments["values"]
        std_error = np.sqrt(values.variance / values.count)
        return Estimates(values.mean, std_error, self.bias, values.count, tails=Tails.of(values))

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        growth = target.growth(estimates.bias).max()
        return [Request(self.series(evidence), math.ceil(evidence[MAIN].samples * growth))]


@dataclass(frozen=True)
class Draws:
    states: Array
    """Shape (dim, draws). A draw that hit the cap on work holds an approximation, and is never redrawn."""
    cost: int
    capped: int = 0


class Sampler(SampleMean[ModelT, OptionsT]):
    """An estimator that draws the state itself, with no pilot, and so also serves `rbm sample`."""

    cap_remedy: ClassVar[str] = "Raise the cap in the estimator's options"

    @abstractmethod
    def draw(self, size: int, stream: Stream) -> Draws: ...

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        draws = self.draw(size, stream)
        values = Moments.of(self.measures.evaluate(draws.states))
        return Summary(size, draws.cost, {"values": values}, {"capped": np.array(float(draws.capped))})

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        if estimates is None or not (capped := int(evidence[MAIN].totals["capped"])):
            return estimates
        return replace(estimates, bias=math.nan, shortfall=self.cap_message(capped, estimates.samples))

    def cap_message(self, capped: int, draws: int) -> str:
        return f"{capped:,} of {draws:,} draws hit the cap on work and are not exact. {self.cap_remedy}."
