"""Networks of exponential stations in Cimba, written its quickest way: with counters for queues."""

import functools
from typing import Any

import cimba as cb
import numpy as np
from cimba import inputs

from rbmcli.models.networks.traffic import Traffic


@functools.cache
def _station_type(servers: int) -> Any:
    class Station(cb.Model):
        service: cb.Input[float] = inputs.dist.exponential(mean=1)
        queue: cb.Container
        onward: cb.Ref[cb.Container]
        share: cb.Param[float] = 1.0
        mean_queue: cb.Output[float]

        @cb.process(copies=servers)
        def server(self):  # type: ignore[no-untyped-def]
            while True:
                self.queue.get(1)
                cb.hold(self.service.next())
                if self.share == 1.0 or (self.share > 0.0 and cb.random.uniform() < self.share):
                    self.onward.put(1)

        @cb.on_end
        def measure(self):  # type: ignore[no-untyped-def]
            self.mean_queue = self.queue.mean_level()

    class Network(cb.Model):
        gap: cb.Input[float] = inputs.dist.exponential(mean=1)
        entry: cb.Ref[cb.Container]
        stations: list[Station]

        @cb.process
        def arrivals(self):  # type: ignore[no-untyped-def]
            while True:
                cb.hold(self.gap.next())
                self.entry.put(1)

    return Station, Network


def mean_waits(traffic: Traffic, warm_up: float, length: float, runs: int) -> np.ndarray:
    """Shape (runs, stations), on one core. Jobs enter at the first station, and each has one next station."""
    station_type, network_type = _station_type(int(traffic.servers[0]))
    network = network_type()
    network.stations = stations = [station_type() for _ in traffic.means]
    for station in stations:
        station.queue = cb.Container()
    network.gap, network.entry = inputs.dist.exponential(mean=1 / traffic.arrivals[0]), stations[0].queue
    for station, mean, routes in zip(stations, traffic.means, traffic.routing, strict=True):
        station.service = inputs.dist.exponential(mean=float(mean))
        station.onward, station.share = stations[routes.argmax()].queue, float(routes.max())
    window = cb.Window(warmup=warm_up, duration=length)
    results = cb.Experiment(network, replications=runs, window=window, seed=1).run(workers=1)
    return (
        np.transpose([np.ravel(results[station].mean_queue.values) for station in stations]) / traffic.offered
    )
