"""What first-come first-served queues with renewal arrivals have in common."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError, Unstable
from rbmcli.formula.tree import Variable
from rbmcli.kernels.chains import lindley
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import NEARLY_ONE, Balance, Chain, Jolt, ScalarChainModel
from rbmcli.models.chains.tails import Tail
from rbmcli.models.chains.tilting import Tilt, find_tilt
from rbmcli.models.distributions import AnyDistribution, Distribution, Exponential, stacked_laws


def work_tail(services: list[Distribution], time: float) -> Tail:
    """At least as heavy as any service time's. In steady state a long job is also likelier to be met."""
    index = min(service.tail_index for service in services) - (time == STEADY)
    return Tail(index, min(service.tilt_limit for service in services), drains=True)


def long_service(services: list[Distribution], arrivals: float, length: float) -> Jolt | None:
    """The longest outlier among the services. A step has these `arrivals`, and this `length`."""
    if not (outliers := [outlier for service in services if (outlier := service.outlier)]):
        return None
    size, chance = max(outliers)
    return Jolt(size, arrivals * chance, max(size / length, 1.0))


def require_stable(load: float, key: Key) -> None:
    """Raise `Unstable` unless the load is below 1 by more than rounding."""
    if not load < NEARLY_ONE:
        raise Unstable(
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
    def services(self) -> list[Distribution]:
        """One for each server."""

    def service_key(self, server: int) -> Key:
        """Where a server's distribution stands in the spec."""
        return ("model", "service")

    @property
    def laws(self) -> Array:
        """For the kernels: the interarrival distribution, and then each server's."""
        return stacked_laws([self.interarrival, *self.services])

    @property
    def loads(self) -> list[float]:
        """For each server, its mean service time over the mean time between arrivals."""
        return [service.expectation / self.interarrival.expectation for service in self.services]

    @property
    def poisson_arrivals(self) -> bool:
        return isinstance(self.interarrival, Exponential)

    @property
    def effort(self) -> float:
        """As in `Chain`."""
        return sum(1 if isinstance(law, Exponential) else 6 for law in (self.interarrival, *self.services))

    def check_steady(self) -> None:
        for server, load in enumerate(self.loads):
            require_stable(load, self.service_key(server))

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

    def jolt(self, time: float) -> Jolt | None:
        return long_service(self.services, 1.0, self.interarrival.expectation)

    def balance(self) -> Balance | None:
        """Lindley's identity gives the sum of the servers' mean times from the work between arrivals."""
        # The total holds products of gaps, which need a variance of their own.
        if not self.tail(STEADY).heavy or self.interarrival.tail_index <= 4:
            return None
        terms = np.array([self._identity_terms(service) for service in self.services])
        if not np.isfinite(terms).all():
            return None
        advance = functools.partial(lindley.advance_balanced, self.laws, terms, self.with_service)
        # The longest time differs much from the sum only while two servers are both far behind.
        indices = sorted(service.tail_index - 1 for service in self.services)
        rest = Tail(sum(indices[:2]), 0.0, drains=True) if len(indices) > 1 else Tail()
        return Balance(Chain(np.zeros(3 + len(terms)), advance, 1 + len(terms), self.effort), rest)

    def _identity_terms(self, service: Distribution) -> tuple[float, float, float]:
        """Squaring Lindley's recursion gives 2 (EA - ES) EW = E S^2 - 2 ES EA + E m (2A - m), where the
        server works for m of the gap A. Since E m = ES, any multiple of m - ES may be taken off. This one
        leaves the total with no memory of the queue when arrivals are Poisson, and little otherwise."""
        gap, mean = self.interarrival.expectation, service.expectation
        weight, pivot = 1 / (2 * (gap - mean)), self.interarrival.second_moment / gap
        constant = weight * (service.second_moment + (pivot - 2 * gap) * mean)
        return constant + self.with_service * mean, weight, pivot

    def preference(self, variable: Variable) -> int:
        return -1

    def default_estimators(self, time: float) -> list[str]:
        # A question that importance refuses for another reason is no easier for debiased.
        tiltable = time == STEADY and self._tail_rate() is not None
        return ["importance"] if tiltable else super().default_estimators(time)

    def describe(self, time: float) -> Description:
        load = max(self.loads)
        facts = {"load": f"{load:.4g}", "stable": "yes" if load < NEARLY_ONE else "no"}
        if len(self.loads) == 1 or not math.isfinite(load):
            return Description(facts)
        rows = [{"server": server + 1, "load": load} for server, load in enumerate(self.loads)]
        return Description(facts | {"bottleneck": f"server {self.loads.index(load) + 1}"}, rows)
