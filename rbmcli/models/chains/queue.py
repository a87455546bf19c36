"""What first-come first-served queues with renewal arrivals have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import ScalarChainModel
from rbmcli.models.chains.distributions import AnyDistribution, Distribution, Exponential


def work_tail_index(service: Distribution, time: float) -> float:
    """In steady state a long job is also likelier to be met, which costs one power."""
    return service.tail_index - (time == STEADY)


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

    def tail_index(self, time: float) -> float:
        return min(work_tail_index(service, time) for service in self.services)

    def default_estimators(self, time: float) -> list[str]:
        light = all(service.tilt_limit > 0 for service in self.services)
        return ["importance"] * (time == STEADY and light) + super().default_estimators(time)

    def describe(self, time: float) -> Description:
        load = max(self.loads)
        facts = {"load": f"{load:.4g}", "stable": "yes" if load < 1 else "no"}
        if len(self.loads) == 1 or not math.isfinite(load):
            return Description(facts)
        rows = [{"server": server + 1, "load": load} for server, load in enumerate(self.loads)]
        return Description(facts | {"bottleneck": f"server {self.loads.index(load) + 1}"}, rows)
