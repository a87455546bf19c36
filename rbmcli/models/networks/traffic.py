"""The flows through a network of stations, and its heavy-traffic limit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, listed
from rbmcli.models.networks.stations import Station, about_station
from rbmcli.models.reflected.process import Process


def _reachable(links: Array, sources: Array) -> Array:
    """Everything that `links[i, j]`, from i to j, leads to from the sources, themselves included."""
    reached = frontier = sources
    while (frontier := links[frontier].any(axis=0) & ~reached).any():
        reached = reached | frontier
    return reached


class Traffic:
    def __init__(self, stations: Sequence[Station]) -> None:
        self.stations, self.names = stations, [station.name for station in stations]
        self.means, self.service_scv, self.arrivals, self.arrival_scv = np.array(
            [(s.mean, s.service_scv, s.arrival_rate, s.arrival_scv) for s in stations]
        ).T

    @cached_property
    def routing(self) -> Array:
        routing, column = np.zeros((len(self.names),) * 2), {name: i for i, name in enumerate(self.names)}
        for row, station in zip(routing, self.stations, strict=True):
            row[[column[name] for name in station.to]] = list(station.to.values())
        return routing / np.maximum(routing.sum(axis=1, keepdims=True), 1)

    def downstream_of(self, sources: Array) -> Array:
        return _reachable((self.routing > 0) & self.reached[:, None], sources)

    @cached_property
    def reached(self) -> Array:
        return _reachable(self.routing > 0, self.arrivals > 0)

    @cached_property
    def throughputs(self) -> Array:
        solved = np.linalg.solve(np.eye(len(self.names)) - self.routing.T, self.arrivals)
        return np.where(self.reached, solved, 0.0)

    @cached_property
    def utilisations(self) -> Array:
        return self.throughputs * self.means

    def check(self) -> None:
        """Keys are relative to the list of stations."""
        if not self.arrivals.any():
            raise SpecError("no work arrives at any station", "Give at least one an `arrival_rate`")
        leaving = _reachable(self.routing.T > 0, self.routing.sum(axis=1) < 1 - 1e-9)
        if (trapped := np.flatnonzero(~leaving)).size:
            problem = f"work never leaves, but circles among {listed(self.names[i] for i in trapped)}"
            remedy = "Make the routing probabilities of one of them sum to less than 1"
            raise self._about(trapped[-1], SpecError(problem, remedy, ("to",)))
        if (overloaded := np.flatnonzero(self.utilisations > 1 - 1e-10)).size:
            first, others = overloaded[0], listed(self.names[i] for i in overloaded[1:])
            problem = f"overloaded, with utilisation {self.utilisations[first]:.4g}"
            remedy = (
                f"Bring its mean service time below {1 / self.throughputs[first]:.4g}, or send it less work"
            )
            raise self._about(
                first, SpecError(f"{problem} (as are: {others})" if others else problem, remedy)
            )

    def _about(self, index: int, error: SpecError) -> SpecError:
        return about_station(int(index), self.names[index], error)

    def process(self) -> Process:
        """Coordinate i is the work waiting at station i, in mean service times."""
        routing, flows = self.routing * self.reached[:, None], self.throughputs
        reflection = np.eye(len(flows)) - routing.T
        splitting = np.diag(flows @ routing) - routing.T * flows @ routing
        serving = reflection * (flows * self.service_scv) @ reflection.T
        covariance = np.diag(self.arrivals * self.arrival_scv) + serving + splitting
        # Rounding must not leave a trace of noise where the terms cancel.
        covariance[abs(covariance) < 1e-14 * np.sqrt(np.outer(flows, flows))] = 0
        drift = reflection @ (flows - 1 / self.means)
        return Process(drift, (covariance + covariance.T) / 2, reflection / np.diag(reflection), 0 * flows)
