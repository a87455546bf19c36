"""What first-come first-served queues with renewal arrivals have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import ScalarChainModel, Tail
from rbmcli.models.chains.tilting import Tilt, find_tilt
from rbmcli.models.distributions import AnyDistribution, Distribution, Exponential


def work_tail(services: list[Distribution], time: float) -> Tail:
    """At least as heavy as any service time's. In steady state a long job is also likelier to be met."""
    index = min(service.tail_index for service in services) - (time == STEADY)
    return Tail(index, min(service.tilt_limit for service in services))


def unstable(load: float, key: Key) -> SpecError:
    return SpecError(
        f"the load is {load:.4g}, so the queue is unstable and has no steady state",
        "Bring the load below 1 with faster service or slower arrivals, or set `time` to a number",
        key,
    )


def poisson_wait(rate: float, service: Distribution) -> float:
    """The Pollaczek-Khinchine mean."""
    return rate * service.second_moment / (2 * (1 - rate * service.expectation))


class QueueModel(ScalarChainModel):
    """Every arrival brings work for each server. A step is one arrival, and the queue starts empty."""

    with_service: ClassVar[bool]
    """Whether `y` includes the job's own service."""

    interarrival: AnyDistribution
    """The time between arrivals."""

    @property
    @abstractmethod
    def services(self) -> list[Distribution]: ...

    def service_key(self, server: int) -> Key:
        return ("model", "service")

    @property
    def laws(self) -> Array:
        return np.array([distribution.law for distribution in (self.interarrival, *self.services)])

    @property
    def loads(self) -> list[float]:
        return [service.expectation / self.interarrival.expectation for service in self.services]

    @property
    def poisson_arrivals(self) -> bool:
        return isinstance(self.interarrival, Exponential)

    @property
    def effort(self) -> float:
        return sum(1 if isinstance(law, Exponential) else 6 for law in (self.interarrival, *self.services))

    def check_steady(self) -> None:
        for server, load in enumerate(self.loads):
            if not load < 1:
                raise unstable(load, self.service_key(server))

    def tilts(self) -> list[Tilt | None]:
        """For each server of a stable queue. Raises `SpecError` if one has no usable tilt."""
        return [find_tilt(self.interarrival, service) for service in self.services]

    def _tail_rate(self) -> float | None:
        try:
            return min((tilt.root for tilt in self.tilts() if tilt), default=math.inf)
        except SpecError:
            return None

    def tail(self, time: float) -> Tail:
        rate = self._tail_rate() if time == STEADY else None
        return work_tail(self.services, time) if rate is None else Tail(rate=rate)

    def default_estimators(self, time: float) -> list[str]:
        # A question that importance refuses for another reason is no easier for debiased.
        tiltable = time == STEADY and self._tail_rate() is not None
        return ["importance"] if tiltable else super().default_estimators(time)

    def describe(self, time: float) -> Description:
        load = max(self.loads)
        facts = {"load": f"{load:.4g}", "stable": "yes" if load < 1 else "no"}
        if len(self.loads) == 1 or not math.isfinite(load):
            return Description(facts)
        rows = [{"server": server + 1, "load": load} for server, load in enumerate(self.loads)]
        return Description(facts | {"bottleneck": f"server {self.loads.index(load) + 1}"}, rows)
