"""The G_t/D/1 queue."""

from __future__ import annotations

import functools
import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.measures import Measures
from rbmcli.kernels.chains import gtd1
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains import rates
from rbmcli.models.chains.base import Chain, ScalarChainModel
from rbmcli.models.chains.closed_forms import discrete_truth, linear_truth
from rbmcli.models.chains.queue import require_stable
from rbmcli.models.chains.queue_length import queue_length_law
from rbmcli.models.chains.tails import Tail
from rbmcli.models.chains.tilting import sign_change

# exp overflows a little above this.
_STEEPEST_TILT = 700.0


class Gtd1(ScalarChainModel):
    """A queue with time-varying Poisson arrivals and one service a step: y is the number waiting."""

    rate: rates.RateField
    """The mean number of arrivals at step t = 1, 2, ...: a number, or a formula in t."""

    def _rates(self, time: float) -> Array:
        """One for each step, or one for all."""
        if self.rate.constant is not None:
            return np.array([self.rate.steady()])
        return rates.rates_at_steps(self.rate, self.steps(time))

    @property
    def deterministic(self) -> bool:
        return self.rate.constant == 0

    def chain(self, time: float) -> Chain:
        return Chain(np.zeros(1), functools.partial(gtd1.advance, self._rates(time)))

    def check_steady(self) -> None:
        require_stable(self.rate.steady(), rates.KEY)

    def check_time(self, time: float) -> None:
        super().check_time(time)
        self._rates(time)

    def tail(self, time: float) -> Tail:
        """A steady length's tail falls at the tilt where E exp(tilt (arrivals - 1)) returns to 1."""
        if time != STEADY or not (load := self.rate.steady()):
            return Tail()
        return Tail(rate=sign_change(lambda tilt: load * math.expm1(tilt) - tilt, _STEEPEST_TILT))

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        if time == STEADY:
            load = self.rate.steady()
            return [linear_truth(row.formula, load**2 / (2 * (1 - load))) for row in measures.rows]
        law = _law(self, time)
        return [None if law is None else discrete_truth(row.formula, law) for row in measures.rows]

    def describe(self, time: float) -> Description:
        loads = self._rates(time)
        return Description({"mean load": f"{loads.mean():.4g}", "peak load": f"{loads.max():.4g}"})


@functools.lru_cache(maxsize=16)
def _law(model: Gtd1, time: float) -> Array | None:
    return queue_length_law(np.broadcast_to(model._rates(time), model.steps(time)))
