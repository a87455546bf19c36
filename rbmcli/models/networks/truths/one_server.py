"""The laws of M/G/1 and of GI/M/1, served in order of arrival."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize, special

from rbmcli.arrays import Array
from rbmcli.models.networks.times import Time
from rbmcli.models.networks.truths.birth_death import stationary
from rbmcli.models.networks.truths.known import Counts, Known, Place
from rbmcli.models.networks.truths.time_laws import Phases, TimeLaw, moment

_MOST_STATES = 2**14
_NEGLIGIBLE = 1e-290
# GI/M/1's root is nearly double at loads above this, and so loses its digits.
_HEAVIEST_LOAD = 0.9999


def _arrivals_beyond(rate: float, service: Time, counts: Array) -> Array | None:
    """The chance of more than each count of arrivals during one service."""
    load = rate * service.mean
    if service.constant:
        return special.pdtrc(counts, load)
    if service.distribution.dist in ("gamma", "erlang"):
        return special.betainc(counts + 1, 1 / service.scv, 1 / (1 + 1 / (load * service.scv)))
    if service.distribution.dist == "hyperexponential" and (phases := Phases.of(service)):
        return phases.start @ (rate / (rate + phases.exits))[:, None] ** (counts + 1)
    return None


@dataclass(frozen=True)
class PoissonWait(TimeLaw):
    """Of M/G/1."""

    rate: float
    service: Time

    @cached_property
    def numbers(self) -> Array | None:
        """The chance of each number present, by the recursion that has no subtraction."""
        beyond = _arrivals_beyond(self.rate, self.service, np.arange(_MOST_STATES))
        if beyond is None:
            return None
        chances = np.zeros(_MOST_STATES)
        chances[0], reach = 1 - self.rate * self.service.mean, int((beyond > _NEGLIGIBLE).sum())
        for number in range(1, _MOST_STATES):
            first = max(number - reach, 1)
            rising = chances[0] * beyond[number - 1] + chances[first:number] @ beyond[number - first : 0 : -1]
            chances[number] = rising / (1 - beyond[0])
            if chances[number] < _NEGLIGIBLE:
                return chances[:number]
        return None

    @cached_property
    def _phases(self) -> Phases | None:
        if (service := Phases.of(self.service)) is None:
            return None
        start = self.rate * np.linalg.solve(-service.rates.T, service.start)
        return Phases(start, service.rates + np.outer(service.exits, start))

    def moment(self, power: int) -> float:
        """By Takács's recursion."""
        moments, scale = [1.0], self.rate / (1 - self.rate * self.service.mean)
        for k in range(1, power + 1):
            terms = (
                math.comb(k, j) * moment(self.service, j + 1) / (j + 1) * moments[k - j]
                for j in range(1, k + 1)
            )
            moments.append(scale * sum(terms))
        return moments[power]

    def exceeds(self, level: float) -> float:
        if not level:
            return self.rate * self.service.mean
        if self._phases:
            return self._phases.exceeds(level)
        if not self.service.constant or self.numbers is None:
            return math.nan
        # Erlang's alternating sum for M/D/1 cancels. A job still waits if the number present at a moment
        # before it came, with those that arrived since, is more than can be served in the whole time.
        services = math.floor(min(level / self.service.mean, _MOST_STATES)) + 1
        if services >= len(self.numbers):
            return 0.0
        since, counts = self.rate * max(services * self.service.mean - level, 0.0), np.arange(services)
        arrived = np.exp(special.xlogy(counts, since) - since - special.gammaln(counts + 1))
        above = np.append(np.cumsum(self.numbers[::-1])[::-1], 0.0)[services + 1 - counts]
        return float(arrived @ above + special.pdtrc(services - 1, since))

    def then(self, service: Time) -> TimeLaw:
        return self._phases.then(service) if self._phases else super().then(service)


def add_poisson_laws(known: Known, place: Place) -> None:
    """For one step with Poisson arrivals."""
    wait = PoissonWait(float(place.flows[0]), place.services[0])
    known.waits[place.steps[0]], known.sojourns[place.steps[0]] = wait, wait.then(wait.service)
    known.counts[place.index] = Counts(lambda: wait.numbers)


def solve_renewal(known: Known, place: Place, gaps: Time) -> None:
    """For one exponential step, whose arrivals all come from outside."""
    mean = place.means[0]
    load = mean / gaps.mean

    def log_transform(idle: float) -> float:
        return gaps.distribution.log_mgf(-idle * gaps.factor / mean)

    def excess(idle: float) -> float:
        return -math.expm1(log_transform(idle)) / idle - 1

    least = 1e-6
    if load > _HEAVIEST_LOAD or not excess(least) > 0:
        return
    idle = optimize.brentq(excess, least, 1.0, xtol=1e-300, rtol=1e-14)
    if not (busy := math.exp(log_transform(idle))):
        return
    wait = Phases.exponential(idle / mean, busy)
    known.set_waits(place, busy * mean / idle)
    known.waits[place.steps[0]], known.sojourns[place.steps[0]] = wait, wait.then(place.services[0])
    known.counts[place.index] = Counts(partial(_renewal_numbers, load, busy))


def _renewal_numbers(load: float, busy: float) -> Array | None:
    found = stationary(busy, 1, math.inf)
    return None if found is None else np.append(1 - load, load * found)
