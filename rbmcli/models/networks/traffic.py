"""The flows through a network and the loads that they bring, as far as they are known without simulation."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable, listed
from rbmcli.models.networks import schedules
from rbmcli.models.networks.layout import Layout

_FULL_LOAD = 1 - 1e-10
# Each round passes the throttling of an overloaded station one station further on.
_THROTTLING_ROUNDS = 8
# With this many steps, a dense solve is most of the time that checking a task takes.
_SPARSE_FROM = 400


def reachable(links: Array, sources: Array) -> Array:
    """Everything that `links[i, j]`, from i to j, leads to from the sources, themselves included."""
    reached = frontier = sources
    while (frontier := links[frontier].any(axis=0) & ~reached).any():
        reached = reached | frontier
    return reached


class Traffic:
    """Arrays by step, unless they say otherwise. Rates that change are averaged from 0 to `until`."""

    def __init__(self, layout: Layout, until: float) -> None:
        self.layout, self.until = layout, until
        steps, stations = layout.steps, layout.stations
        self.station = np.array([step.station for step in steps])
        self.means = np.array([step.service.mean for step in steps])
        repairs = [
            s.repair.expectation / s.uptime.expectation if s.uptime and s.repair else 0.0 for s in stations
        ]
        self.holding = self.means * (1 + np.array(repairs))[self.station]
        """How long a job holds its server, with repairs but without blocking."""
        self.servers = layout.servers(until)
        """By station."""
        self.room = np.array([station.room for station in stations], dtype=float)
        """By station."""
        self.closed = np.array([layout.population(step.job_class) > 0 for step in steps])
        queues = np.array([s.discipline != "sharing" and s.most_servers < math.inf for s in stations])
        self.impatient = np.array([step.patience is not None for step in steps]) & queues[self.station]

    def by_station(self, values: Array) -> Array:
        return np.bincount(self.station, values, len(self.servers))

    @cached_property
    def arrivals(self) -> Array:
        """Jobs from outside per unit of time."""
        arrivals, period = np.zeros(len(self.means)), self.layout.period
        for source in self.layout.sources:
            rate = 1 / source.gaps.mean
            if source.rate is not None:
                rate = schedules.average(*source.rates(period or self.until), 0.0, self.until, period)
            arrivals[source.step] = rate * source.batch_mean
        return arrivals

    @cached_property
    def routing(self) -> Array:
        """From step to step. Jobs that choose the shortest queue are taken to follow the written shares."""
        routing = np.zeros((len(self.means),) * 2)
        for row, step in zip(routing, self.layout.steps, strict=True):
            row[list(step.to)] = list(step.to.values())
        return routing

    @cached_property
    def _circuits(self) -> list[int]:
        """The first step of each closed class."""
        return [first for first in self.layout.first_steps if self.closed[first]]

    @cached_property
    def reached(self) -> Array:
        """In the long run, so whatever the backlog at the start."""
        entries = self.arrivals > 0
        entries[self._circuits] = True
        return reachable(self.routing > 0, entries)

    def solve(self, routing: Array, arrivals: Array) -> Array:
        """The flows that these arrivals bring about."""
        system = np.eye(len(routing)) - routing.T
        if len(routing) < _SPARSE_FROM:
            flows = np.linalg.solve(system, arrivals)
        else:
            from scipy.sparse import csc_array, linalg

            flows = linalg.spsolve(csc_array(system), arrivals)
        return np.where(self.reached, np.maximum(flows, 0), 0)

    @cached_property
    def visits(self) -> Array:
        """Flows of the open classes if no job were lost, and visits per circuit of the closed ones."""
        entries = self.arrivals.copy()
        entries[self._circuits] = 1.0
        return self.solve(self.routing, entries)

    @cached_property
    def offered(self) -> Array:
        """Flows if no job were lost. A closed class goes as fast as its population and servers allow."""
        flows, classes = self.visits.copy(), np.array([step.job_class for step in self.layout.steps])
        for first in self._circuits:
            own = classes == classes[first]
            demands = self.by_station(self.visits * self.holding * own)
            flows[own] /= max(
                demands.sum() / self.layout.population(classes[first]), *(demands / self.servers)
            )
        return flows

    def loads_of(self, flows: Array) -> Array:
        """By station: the share of its servers' time that these flows need."""
        return self.by_station(flows * self.holding) / np.maximum(self.servers, 1e-300)

    @cached_property
    def loads(self) -> Array:
        return self.loads_of(self.offered)

    @cached_property
    def dropping(self) -> Array:
        """Where a job from another station can be lost."""
        loses = np.array([station.when_full == "lose" for station in self.layout.stations])
        return (loses & np.isfinite(self.room))[self.station] & (self.routing[self.reached] > 0).any(axis=0)

    @cached_property
    def leaking(self) -> Array:
        """Where jobs can be lost or give up."""
        return self.dropping | self.impatient | (np.isfinite(self.room)[self.station] & (self.arrivals > 0))

    @cached_property
    def _choosing(self) -> Array:
        return np.array([step.shortest for step in self.layout.steps])

    @cached_property
    def flows_are_known(self) -> bool:
        """Whether `offered` is what flows in a steady state."""
        return not ((self.leaking | self.closed | self._choosing) & self.reached).any()

    @cached_property
    def carried(self) -> Array:
        """A guess at the flows that arrive at each step, when no station passes on more than it can serve."""
        flows, entries = self.offered, self.arrivals
        for _ in range(_THROTTLING_ROUNDS if self.loads.max() > 1 else 0):
            passed = 1 / np.maximum(self.loads_of(flows), 1)[self.station]
            flows = np.where(self.closed, flows, self.solve(self.routing * passed[:, None], entries))
        return flows

    @cached_property
    def certain(self) -> Array:
        """The flows that each step must serve if the network is to keep up."""
        if self.flows_are_known:
            return self.offered
        kept = ~(self.dropping | self.impatient | self.closed)
        entries = self.arrivals * (np.isinf(self.room)[self.station] & ~self.impatient)
        return self.solve(self.routing * kept * ~self._choosing[:, None], entries)

    def check_routes(self) -> None:
        steps, names = self.layout.steps, self.layout.names
        leaving = reachable(self.routing.T > 0, np.array([step.finishing > 0 for step in steps]))
        if (trapped := np.flatnonzero(~leaving)).size:
            circle = listed(dict.fromkeys(names[steps[index].station] for index in trapped))
            ending = "returns to its first step" if self.closed[trapped[-1]] else "leaves"
            remedy = "Make the routing probabilities of one of them sum to less than 1"
            error = SpecError(f"work never {ending}, but circles among {circle}", remedy, ("to",))
            raise self.layout.about_step(trapped[-1], error)

    def check_loads(self) -> None:
        """Raises `Unstable` if a station, or a group that shares a queue's choice, cannot keep up."""
        self.refuse_overload(self.certain)
        for index in np.flatnonzero(self._choosing).tolist():
            self._check_group(index)

    def refuse_overload(self, flows: Array) -> None:
        """Raises `Unstable` if a station cannot serve these flows."""
        loads, layout = self.loads_of(flows), self.layout
        if (overloaded := np.flatnonzero(loads > _FULL_LOAD)).size:
            first, others = overloaded[0], listed(layout.names[index] for index in overloaded[1:])
            problem = f"overloaded, with utilisation {loads[first]:.4g}" + f" (as are: {others})" * bool(
                others
            )
            needed, flow = loads[first] * self.servers[first], self.by_station(flows)[first]
            servers = f"{math.floor(needed / _FULL_LOAD) + 1} servers"
            if isinstance(layout.stations[first].servers, dict):
                servers = f"more than {needed:.4g} servers on average"
            faster = self.by_station(flows * self.means)[first] / flow / loads[first]
            remedy = f"It needs {servers}, or a mean service time below {faster:.4g}, or less work"
            raise layout.about_station(first, Unstable(problem, remedy))

    def _check_group(self, index: int) -> None:
        targets, layout = list(self.layout.steps[index].to), self.layout
        flow = self.certain[index] * self.routing[index].sum()
        most = (self.servers[self.station] / self.holding)[targets].sum()
        if flow > _FULL_LOAD * most and not (self.dropping | self.impatient)[targets].any():
            group = listed(layout.names[self.station[target]] for target in targets)
            problem = f"{group} are overloaded together, with utilisation {flow / most:.4g}"
            raise layout.about_step(index, Unstable(problem, "Give them more servers, or less work", ("to",)))
