"""The variance of a GARCH(1,1) process."""

from __future__ import annotations

import functools
import math

import numpy as np

from rbmcli.errors import SpecError
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import NonNegative
from rbmcli.kernels.chains import garch
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import Chain, ScalarChainModel, Tail
from rbmcli.models.chains.closed_forms import linear_truth


class Garch(ScalarChainModel):
    """GARCH(1,1) variance: y becomes w + alpha y Z^2 + beta y at each step, with Z standard normal."""

    w: NonNegative
    """The constant term."""
    alpha: NonNegative
    """The weight of the last squared return."""
    beta: NonNegative
    """The weight of the last variance."""
    start: NonNegative | None = None
    """The variance at step 0. By default the long-run mean, w / (1 - alpha - beta)."""

    @property
    def persistence(self) -> float:
        return self.alpha + self.beta

    @property
    def initial(self) -> float:
        return self.w / (1 - self.persistence) if self.start is None else self.start

    @property
    def deterministic(self) -> bool:
        return self.alpha == 0

    def chain(self, time: float) -> Chain:
        advance = functools.partial(garch.advance, self.w, self.alpha, self.beta)
        return Chain(np.array([self.initial]), advance, effort=2)

    def check_time(self, time: float) -> None:
        super().check_time(time)
        if self.persistence < 1:
            return
        problem = f"alpha + beta is {self.persistence:g}, so the variance has no long-run mean"
        if time == STEADY:
            raise SpecError(problem, "Keep the sum below 1, or set `time` to a step", ("model", "beta"))
        if self.start is None:
            raise SpecError(problem, "Give `start`, or keep the sum below 1", ("model", "beta"))

    def tail(self, time: float) -> Tail:
        """Kesten's index is the power at which E (alpha Z^2 + beta)^power returns to 1."""
        if self.persistence >= 1 or self.alpha == 0 or time != STEADY:
            return Tail()
        return Tail(_kesten_index(self.alpha, self.beta))

    def warnings(self) -> list[str]:
        if self.persistence < 1 and (self.alpha == 0 or _kesten_index(self.alpha, self.beta) > 2):
            return []
        return [
            "With this alpha and beta, rare paths dominate the mean of y after many steps, "
            "and its interval can be too narrow. Probabilities are not affected."
        ]

    def _mean(self, time: float) -> float:
        if self.persistence == 1:
            return self.initial + self.w * time
        level = self.w / (1 - self.persistence)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(level + (self.initial - level) * np.float64(self.persistence) ** time)

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        mean = self._mean(time)
        return [linear_truth(row.formula, mean) for row in measures.rows]

    def describe(self, time: float) -> Description:
        facts = {"alpha + beta": f"{self.persistence:.6g}"}
        if 0 < self.persistence < 1:
            facts["long-run mean"] = f"{self._mean(STEADY):.6g}"
            facts["half-life"] = f"{math.log(0.5) / math.log(self.persistence):.3g} steps"
        return Description(facts)


@functools.lru_cache(maxsize=64)
def _kesten_index(alpha: float, beta: float) -> float:
    """Infinite where it is beyond any power that a measure would have."""
    normal, powers = np.linspace(-20, 20, 2000), np.geomspace(1, 40, 400)
    moments = np.average((alpha * normal**2 + beta) ** powers[:, None], 1, np.exp(-(normal**2) / 2))
    return float(powers[np.argmax(moments >= 1)]) if moments[-1] >= 1 else math.inf
