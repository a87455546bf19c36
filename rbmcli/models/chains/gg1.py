"""The single-server queue."""

from __future__ import annotations

import functools

import numpy as np

from rbmcli.formula.measures import Measures
from rbmcli.kernels.chains import lindley
from rbmcli.models.base import STEADY
from rbmcli.models.chains.base import Chain
from rbmcli.models.chains.closed_forms import exponential_truth, linear_truth
from rbmcli.models.chains.queue import QueueModel, poisson_wait
from rbmcli.models.distributions import AnyDistribution, Deterministic, Distribution, Exponential


class Gg1(QueueModel):
    """A GI/GI/1 queue: y is the wait before service, in steady state or after `time` customers."""

    with_service = False

    service: AnyDistribution
    """The time that one customer's service takes."""

    @property
    def services(self) -> list[Distribution]:
        return [self.service]

    @property
    def deterministic(self) -> bool:
        fixed = isinstance(self.interarrival, Deterministic) and isinstance(self.service, Deterministic)
        return fixed or self.service.highest <= self.interarrival.lowest

    def chain(self, time: float) -> Chain:
        return Chain(np.zeros(1), functools.partial(lindley.advance_wait, self.laws), 2, self.effort)

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        if time != STEADY or not self.poisson_arrivals:
            return super().truths(measures, time)
        rate = 1 / self.interarrival.expectation
        if isinstance(self.service, Exponential):
            decay = 1 / self.service.mean - rate
            return [exponential_truth(row.formula, self.loads[0], decay) for row in measures.rows]
        return [linear_truth(row.formula, poisson_wait(rate, self.service)) for row in measures.rows]
