"""The variance of a GARCH(1,1) process."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import logsumexp

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import NonNegative
from rbmcli.kernels.chains import garch
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import NEARLY_ONE, Chain, ScalarChainModel
from rbmcli.models.chains.closed_forms import linear_truth
from rbmcli.models.chains.tails import Tail

# Powers from 1/2 to 32, of which each is twice the one `_PER_DOUBLING` places before it.
_PER_DOUBLING = 64
_POWERS = 2 ** (np.arange(6 * _PER_DOUBLING + 1) / _PER_DOUBLING - 1)
# A measure whose mean square is exp(this) times its squared mean has, in effect, no variance. A lognormal's
# intervals still hold at 4, and the factors of a variance are more skewed than lognormal ones.
_RUNAWAY = 4.0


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
        """The share of the mean variance that lasts another step."""
        total = self.alpha + self.beta
        return 1.0 if abs(total - 1) <= 1 - NEARLY_ONE else total

    @property
    def initial(self) -> float:
        """The variance at step 0."""
        return self.w / (1 - self.persistence) if self.start is None else self.start

    @property
    def deterministic(self) -> bool:
        return self.alpha == 0 or self.w == self.initial == 0

    def chain(self, time: float) -> Chain:
        advance = functools.partial(garch.advance, self.w, self.alpha, self.beta)
        return Chain(np.array([self.initial]), advance, effort=2)

    def check_time(self, time: float) -> None:
        super().check_time(time)
        if self.persistence < 1:
            return
        problem = f"alpha + beta is {self.persistence:g}, so the variance has no long-run mean"
        if time == STEADY:
            raise Unstable(problem, "Keep the sum below 1, or set `time` to a step", ("model", "beta"))
        if self.start is None:
            raise SpecError(problem, "Give `start`, or keep the sum below 1", ("model", "beta"))

    def tail(self, time: float) -> Tail:
        """Kesten's index is the power at which E (alpha Z^2 + beta)^power returns to 1.

        At a step every moment is finite, but the index is then the power from which rare paths carry them.
        """
        if self.deterministic:
            return Tail()
        growth = _log_moments(self.alpha, self.beta)
        whole, half = growth[_PER_DOUBLING:], growth[:-_PER_DOUBLING]
        wild = whole > 0 if time == STEADY else time * (whole - 2 * np.maximum(half, 0)) > _RUNAWAY
        return Tail(float(_POWERS[_PER_DOUBLING + wild.argmax()])) if wild.any() else Tail()

    def moments_end(self, measures: Measures, time: float) -> Array:
        ends = super().moments_end(measures, time)
        # At a step, a measure may be in doubt but is not refused.
        return ends if time == STEADY else np.maximum(ends, 2.0)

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
def _log_moments(alpha: float, beta: float) -> Array:
    """log E (alpha Z^2 + beta)^power at each of `_POWERS`, by Gauss-Hermite quadrature."""
    normal, weights = np.polynomial.hermite_e.hermegauss(80)
    return logsumexp(_POWERS[:, None] * np.log(alpha * normal**2 + beta), axis=1, b=weights / weights.sum())
