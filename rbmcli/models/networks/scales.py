"""Rough time scales of a network in steady state, from the Brownian model of each station alone."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks.deadlock import blocking_links
from rbmcli.models.networks.times import Time
from rbmcli.models.networks.traffic import Traffic

# Stands in for an infinite variance. A simulation then finds the scale that is felt in practice.
_WILD_SCV = 30.0
# Where the flows are only guessed, so is the spare capacity, and a guess of none would never end.
_LEAST_GUESSED_SPARE = 0.1
# A kind of event matters to a station if it brings this share of the variance of its work.
_NOTABLE_SHARE = 0.003


def _scv(time: Time) -> float:
    return time.scv if math.isfinite(time.scv) else _WILD_SCV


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
    def correlation_time(self) -> float:
        """Of the slowest station."""
        traffic, layout = self.traffic, self._layout
        station, rates, means, scvs = (np.array(part) for part in zip(*self._shocks, strict=True))
        count, flows = len(layout.stations), traffic.by_station(self._flows)
        bursts = np.zeros(len(self._flows))
        for source in layout.sources:
            batches = source.batch.mean * (_scv(source.gaps) + source.batch.scv) if source.batch else None
            bursts[source.step] = batches or _scv(source.gaps)
        arriving = max(float(bursts @ traffic.arrivals / max(traffic.arrivals.sum(), 1e-300)), 1.0)
        variance = np.bincount(station, rates * means**2 * (arriving + scvs), count)
        spare = abs(1 - traffic.loads_of(self._flows))
        certain = traffic.loads_of(traffic.certain)
        spare = np.minimum(np.maximum(spare, _LEAST_GUESSED_SPARE), 1 - certain)
        with np.errstate(all="ignore"):
            queueing = variance / np.square(traffic.servers * spare)
            holding = traffic.by_station(self._flows * traffic.holding) / flows
            # A queue that is bounded wanders across its room, or is pushed across it by an overload.
            populations = sum(map(layout.population, range(len(layout.classes))))
            room = np.where(
                traffic.by_station(traffic.reached & ~traffic.closed) > 0, traffic.room, populations
            )
            crossing = np.square(room * holding) / variance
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
    def rarest_rate(self) -> float:
        """Of the kinds of service and repair that matter. A run that has seen few of one proves little."""
        station, rates, means, scvs = (np.array(part) for part in zip(*self._shocks, strict=True))
        variances = rates * means**2 * (1 + scvs)
        return float(rates[variances >= _NOTABLE_SHARE * np.bincount(station, variances)[station]].min())

    @cached_property
    def may_be_unstable(self) -> Array:
        """By station. With one class and no blocking or choosing, loads below 1 are enough for stability."""
        traffic, layout = self.traffic, self._layout
        if not (layout.classes or blocking_links(layout) or not traffic.flows_are_known):
            return np.zeros(len(layout.stations), dtype=bool)
        patient = traffic.by_station(traffic.reached & ~traffic.closed & ~traffic.impatient) > 0
        held = np.isin(np.arange(len(patient)), list(blocking_links(layout)))
        return patient & np.isinf(traffic.room) & (np.isfinite(traffic.servers) | held)
