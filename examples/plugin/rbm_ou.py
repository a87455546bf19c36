"""An outside plugin for rbmcli, with one model and one estimator."""

import math

import numpy as np
from pydantic import Field

from rbmcli.plugin import (
    MAIN,
    STEADY,
    Evidence,
    Model,
    Moments,
    Options,
    SampleMean,
    Series,
    SpecError,
    Stream,
    Summary,
)


class OrnsteinUhlenbeck(Model):
    """The Ornstein-Uhlenbeck process dY = -rate Y dt + volatility dW."""

    rate: float = Field(ge=0)
    """How fast it returns to 0."""
    volatility: float = Field(default=1.0, gt=0)
    """The size of the noise."""
    start: float = 0.0
    """The state at time 0."""

    @property
    def dimension(self) -> int:
        return 1

    def default_estimators(self, time: float) -> list[str]:
        return ["antithetic"]

    def check_time(self, time: float) -> None:
        if time == STEADY and self.rate == 0:
            raise SpecError("there is no steady state", "Give a rate above 0, or a time", ("model", "rate"))

    def law(self, time: float) -> tuple[float, float]:
        """The mean and the standard deviation of the state, which is normal."""
        memory = -math.expm1(-2 * self.rate * time) / (2 * self.rate) if self.rate else time
        return self.start * math.exp(-self.rate * time), self.volatility * math.sqrt(memory)


class AntitheticOptions(Options):
    mirror: bool = True
    """Pair each draw with its mirror image. Without it, this is plain Monte Carlo."""


class Antithetic(SampleMean[OrnsteinUhlenbeck, AntitheticOptions]):
    """Exact normal draws in mirrored pairs. Unbiased, and best for monotone measures."""

    needs = OrnsteinUhlenbeck
    when = "any"
    options_type = AntitheticOptions

    def series(self, evidence: Evidence) -> Series:
        return Series(MAIN, first_batch=256, largest_batch=2**18)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        mean, deviation = self.model.law(self.time)
        noise = deviation * stream.generator().standard_normal((1, size))
        signs = (1, -1) if self.options.mirror else (1,)
        # A pair is one sample: its halves are not independent.
        values = np.mean([self.measures.evaluate(mean + sign * noise) for sign in signs], axis=0)
        return Summary(samples=size, cost=size, moments={"values": Moments.of(values)})
