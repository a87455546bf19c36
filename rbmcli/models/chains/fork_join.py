"""The fork-join queue."""

from __future__ import annotations

import functools
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from rbmcli import limits
from rbmcli.errors import Key, SpecError
from rbmcli.formula.measures import Measures
from rbmcli.kernels.chains import lindley
from rbmcli.models.base import STEADY
from rbmcli.models.chains.base import Chain
from rbmcli.models.chains.closed_forms import exponential_truth, linear_truth
from rbmcli.models.chains.queue import QueueModel
from rbmcli.models.distributions import AnyDistribution, Deterministic, Distribution, Exponential


def _servers(value: Any) -> Any:
    if not isinstance(value, list) or not 0 < len(value) <= limits.DIMENSION:
        raise SpecError(
            f"this must list a distribution for each of 1 to {limits.DIMENSION:,} servers",
            "Write it like [{dist: exponential, mean: 0.5}, {dist: uniform, low: 0, high: 1}]",
        )
    return value


class ForkJoin(QueueModel):
    """A fork-join queue: each job has a part at every server, and y is the time until all are done."""

    with_service = True

    service: Annotated[list[AnyDistribution], BeforeValidator(_servers)]
    """The service time at each server."""

    @property
    def services(self) -> list[Distribution]:
        return list(self.service)

    def service_key(self, server: int) -> Key:
        return ("model", "service", server)

    @property
    def deterministic(self) -> bool:
        fixed = all(isinstance(service, Deterministic) for service in self.service)
        never_waits = max(service.highest for service in self.service) <= self.interarrival.lowest
        return fixed and (never_waits or isinstance(self.interarrival, Deterministic))

    def chain(self, time: float) -> Chain:
        rows = 1 + len(self.service)
        return Chain(
            np.zeros(rows), functools.partial(lindley.advance_fork_join, self.laws), rows, self.effort
        )

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        first, load = self.service[0], self.loads[0]
        markovian = time == STEADY and self.poisson_arrivals and isinstance(first, Exponential)
        if not markovian or self.service not in ([first], [first, first]):
            return super().truths(measures, time)
        decay = (1 - load) / first.expectation
        if len(self.service) == 1:
            return [exponential_truth(row.formula, 1.0, decay) for row in measures.rows]
        return [linear_truth(row.formula, (12 - load) / (8 * decay)) for row in measures.rows]
