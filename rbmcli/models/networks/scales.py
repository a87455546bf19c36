"""Rough time scales of a network in steady state, from the Brownian model of each station alone."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.distributions import Distribution
from rbmcli.models.networks.deadlock import blocking_links
from rbmcli.models.networks.times import Time
from rbmcli.models.networks.traffic import Traffic

# Stands in for an infinite variance. A simulation then finds the scale that is felt in practice.
_WILD_SCV = 30.0
# Where the flows are only guessed, so is the spare capacity, and a guess of none would never end.
_LEAST_GUESSED_SPARE = 0.1
# A kind of event matters to a station if it brings this share of the variance of its work.
_NOTABLE_SHARE = 0.003
# The queue of an overloaded station settles within about this many mean patiences.
_PATIENCES = 3
# The share of services in progress that may outlast the warm-up, and the most mean services that it may take.
_LINGERING_SHARE, _LONGEST_LINGERING = 1e-3, 3000.0
# Waiting for rarer shocks than this would take minutes.
_MOST_VISITS_PER_SHOCK = 2**18
# One outlier in so many spans gives the shortest run a few dozen.
_SPANS_PER_OUTLIER = 8
# The shortest run then holds ten draws for each unit of kurtosis, as far as a second's work allows.
_KURTOSIS_PER_DRAW, _MOST_VISITS_FOR_TAILS = 25, 2**14


def _scv(time: Time) -> float:
    return time.scv if math.isfinite(time.scv) else _WILD_SCV


def _kurtosis(time: Time) -> float:
    """Measured from zero. It takes so many draws to estimate the mean square to within its own size."""
    fourth = time.relative_moment(4)
    return fourth / time.relative_moment(2) ** 2 if math.isfinite(fourth) else math.inf


def _lingering(law: Distribution) -> float:
    """In means: where Markov's inequality bounds the tail of what is left of a service in progress."""
    time = Time(law)
    bounds = ((time.relative_moment(k + 1) / (k + 1) / _LINGERING_SHARE) ** (1 / k) for k in (1, 2, 4))
    return min(*bounds, _LONGEST_LINGERING)


class Scales:
    def __init__(self, traffic: Traffic) -> None:
        self.traffic, self._layout = traffic, traffic.layout
        self._flows = traffic.carried
        self.visit_rate = float(self._flows.sum())
        """Visits to all stations in a unit of time."""

    @cached_property
    def _shocks(self) -> list[tuple[int, float, float, float]]:
        """For each step's services and each station's repairs: the station, and their rate, mean and SCV."""
        traffic, layout = self.traffic, self._layout
        shocks = [
            (step.station, flow, step.service.mean, _scv(step.service))
            for step, flow in zip(layout.steps, self._flows.tolist(), strict=True)
        ]
        for index, work in enumerate(traffic.by_station(self._flows * traffic.means).tolist()):
            if (uptime := layout.stations[index].uptime) and (repair := layout.stations[index].repair):
                shocks.append((index, work / uptime.expectation, repair.expectation, _scv(Time(repair))))
        return [shock for shock in shocks if shock[1] > 0]

    @cached_property
    def _columns(self) -> list[Array]:
        return [np.array(part) for part in zip(*self._shocks, strict=True)]

    @cached_property
    def _variance(self) -> Array:
        """By station: that of the work that comes to it in a unit of time."""
        traffic, (station, rates, means, scvs) = self.traffic, self._columns
        bursts = np.zeros(len(self._flows))
        for source in self._layout.sources:
            batches = source.batch.mean * (_scv(source.gaps) + source.batch.scv) if source.batch else None
            bursts[source.step] = batches or _scv(source.gaps)
        arriving = max(float(bursts @ traffic.arrivals / max(traffic.arrivals.sum(), 1e-300)), 1.0)
        return np.bincount(station, rates * means**2 * (arriving + scvs), len(traffic.servers))

    @cached_property
    def _spare(self) -> Array:
        """By station: how far its load is from 1."""
        traffic = self.traffic
        guessed = np.maximum(abs(1 - traffic.loads_of(self._flows)), _LEAST_GUESSED_SPARE)
        return np.minimum(guessed, 1 - traffic.loads_of(traffic.certain))

    @cached_property
    def _holding(self) -> Array:
        traffic = self.traffic
        return traffic.by_station(self._flows * traffic.holding) / np.maximum(
            traffic.by_station(self._flows), 1e-300
        )

    @cached_property
    def room(self) -> Array:
        """By station: the most jobs that it can hold."""
        traffic, layout = self.traffic, self._layout
        populations = sum(map(layout.population, range(len(layout.classes))))
        return np.where(traffic.by_station(traffic.reached & ~traffic.closed) > 0, traffic.room, populations)

    @cached_property
    def queues(self) -> Array:
        """By station: about how many jobs wait when any do."""
        servers = np.where(self._holding > 0, self.traffic.servers, 0)
        waiting = self._variance / np.maximum(2 * servers * self._spare * self._holding, 1e-300)
        return np.minimum(np.nan_to_num(waiting), self.room)

    @cached_property
    def _ages(self) -> Array:
        """By step: how long the jobs that arrive there have been in the network."""
        traffic = self.traffic
        flows = self._flows
        routing = traffic.routing / np.maximum(traffic.loads_of(flows), 1)[traffic.station, None]
        waits = self.queues * self._holding / np.maximum(traffic.servers, 1e-300)
        stays = traffic.holding + waits[traffic.station]
        return traffic.solve(routing, (flows * stays) @ routing) / np.maximum(flows, 1e-300)

    @cached_property
    def crossing_time(self) -> float:
        """How long a job takes to reach the farthest step."""
        return float(self._ages.max())

    @cached_property
    def filling_time(self) -> float:
        """From an empty start, a station lacks the work that is on its way, and makes that up only slowly."""
        traffic = self.traffic
        ages = traffic.by_station(self._flows * self._ages) / np.maximum(
            traffic.by_station(self._flows), 1e-300
        )
        return max(float((ages / self._spare).max()), self.crossing_time, self._overflowing_time)

    @property
    def _overflowing_time(self) -> float:
        """An overloaded station's queue grows until its room is full or its jobs give up."""
        traffic, longest = self.traffic, 0.0
        for station in np.flatnonzero(traffic.loads_of(self._flows) > 1).tolist():
            steps = (self._layout.steps[index] for index in self._layout.steps_at[station])
            patience = max((step.patience.mean for step in steps if step.patience), default=math.inf)
            excess = traffic.servers[station] * self._spare[station] / self._holding[station]
            filling = min(self.room[station] / excess, _PATIENCES * patience)
            longest = max(longest, filling if math.isfinite(filling) else 0.0)
        return float(longest)

    @cached_property
    def lingering_time(self) -> float:
        """An empty start lacks the long services that would be under way. Few would last beyond this."""
        steps = (step for step, flow in zip(self._layout.steps, self._flows, strict=True) if flow > 0)
        return max(step.service.mean * _lingering(step.service.distribution) for step in steps)

    @cached_property
    def correlation_time(self) -> float:
        """Of the slowest station."""
        traffic, layout, (_, _, means, scvs) = self.traffic, self._layout, self._columns
        with np.errstate(all="ignore"):
            queueing = self._variance / np.square(traffic.servers * self._spare)
            # A queue that is bounded wanders across its room, or is pushed across it by an overload.
            crossing = np.square(self.room * self._holding) / self._variance
        longest = [
            float(np.nan_to_num(np.fmin(queueing, crossing)).max()),
            float((means * (1 + scvs) / 2).max()),
        ]
        longest += [
            source.gaps.mean * (1 + _scv(source.gaps)) / 2 for source in layout.sources if source.rate is None
        ]
        # Servers start new, so it takes some failures before they are of all ages.
        longest += [
            min(traffic.servers[index], 1e6) / rate * (1 + _scv(Time(uptime))) / 2
            for index, rate, _, _ in self._shocks[np.count_nonzero(self._flows > 0) :]
            if (uptime := layout.stations[index].uptime) and uptime.dist != "exponential"
        ]
        return max(longest)

    @cached_property
    def rarest_shock(self) -> tuple[int, float]:
        """The station and the rate of the rarest long services or repairs that matter."""
        station, rates, means, scvs = self._columns
        variances = rates * means**2 * (1 + scvs)
        notable = variances >= _NOTABLE_SHARE * np.bincount(station, variances)[station]
        rarest = np.argmin(long_ones := np.where(notable, rates / (1 + scvs), np.inf))
        return int(station[rarest]), float(long_ones[rarest])

    @property
    def _outlier_rate(self) -> float:
        """Of the rarest services that are far longer than their mean and SCV suggest."""
        outliers = (step.service.distribution.outlier for step in self._layout.steps)
        rates = (flow * each[1] for flow, each in zip(self._flows.tolist(), outliers, strict=True) if each)
        return min((rate for rate in rates if rate > 0), default=math.inf)

    @cached_property
    def sampling_time(self) -> float:
        """A span shorter than this would seldom meet the long times that make most of the variance."""
        steps = zip(self._layout.steps, self._flows.tolist(), strict=True)
        skewed = max(_kurtosis(step.service) / _KURTOSIS_PER_DRAW / flow for step, flow in steps if flow > 0)
        rarest = min(self.rarest_shock[1], _SPANS_PER_OUTLIER * self._outlier_rate)
        return max(
            min(1 / rarest, _MOST_VISITS_PER_SHOCK / self.visit_rate),
            min(skewed, _MOST_VISITS_FOR_TAILS / self.visit_rate),
        )

    @cached_property
    def may_be_unstable(self) -> Array:
        """By station. With one class and no blocking or choosing, loads below 1 are enough for stability."""
        traffic, layout = self.traffic, self._layout
        if not (layout.classes or blocking_links(layout) or not traffic.flows_are_known):
            return np.zeros(len(layout.stations), dtype=bool)
        patient = traffic.by_station(traffic.reached & ~traffic.closed & ~traffic.impatient) > 0
        held = np.isin(np.arange(len(patient)), list(blocking_links(layout)))
        return patient & np.isinf(traffic.room) & (np.isfinite(traffic.servers) | held)
