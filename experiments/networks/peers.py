"""Other ways to a network's mean waits: the QNA formulas, Ciw, and a long compiled event simulation.

Both simulators use the same times: constant at SCV 0, gamma below 1, and above 1 a mix of two exponentials
with balanced means.
"""

from __future__ import annotations

import math
import random

import ciw
import numba
import numpy as np

from rbmcli.models.networks.traffic import Traffic


def qna(traffic: Traffic) -> np.ndarray:
    """Whitt's Queueing Network Analyzer (1983), with the Kraemer and Langenbach-Belz correction."""
    flows, loads, routing = traffic.throughputs, traffic.utilisations, traffic.routing
    outside, inside = traffic.arrivals / flows, flows[:, None] * routing / flows
    streams = 1 / (outside**2 + (inside**2).sum(axis=0))
    weights = 1 / (1 + 4 * (1 - loads) ** 2 * (streams - 1))
    served = (loads**2 * np.maximum(traffic.service_scv, 0.2))[:, None]
    constant = 1 + weights * (
        outside * traffic.arrival_scv - 1 + (inside * (1 - routing + routing * served)).sum(axis=0)
    )
    passed_on = weights * inside * routing * (1 - loads**2)[:, None]
    arrival_scv = np.linalg.solve(np.eye(len(flows)) - passed_on.T, constant)
    total = arrival_scv + traffic.service_scv
    correction = np.exp(-2 * (1 - loads) * np.minimum(arrival_scv - 1, 0) ** 2 / (3 * loads * total))
    return traffic.means * loads * total * correction / (2 * (1 - loads))


def _time(mean: float, scv: float) -> float:
    if scv == 0:
        return mean
    if scv < 1:
        return random.gammavariate(1 / scv, mean * scv)
    common = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return random.expovariate(2 * (common if random.random() < common else 1 - common) / mean)


class _Times(ciw.dists.Distribution):
    def __init__(self, mean: float, scv: float) -> None:
        self._moments = mean, scv

    def sample(self, t: float | None = None, ind: object = None) -> float:
        return _time(*self._moments)


def by_ciw(traffic: Traffic, services: int, seed: int) -> np.ndarray:
    """From one run of about so many services, without its first tenth."""
    ciw.seed(seed)
    arrivals = zip(traffic.arrivals.tolist(), traffic.arrival_scv.tolist(), strict=True)
    network = ciw.create_network(
        arrival_distributions=[_Times(1 / rate, scv) if rate else None for rate, scv in arrivals],
        service_distributions=list(map(_Times, traffic.means.tolist(), traffic.service_scv.tolist())),
        routing=traffic.routing.tolist(),
        number_of_servers=[1] * len(traffic.names),
    )
    simulation, horizon = ciw.Simulation(network), services / traffic.throughputs.sum()
    simulation.simulate_until_max_time(horizon)
    kept = np.array(
        [(r.node - 1, r.waiting_time) for r in simulation.get_all_records() if r.arrival_date > horizon / 10]
    )
    nodes = kept[:, 0].astype(int)
    return np.bincount(nodes, kept[:, 1]) / np.bincount(nodes)


_compiled_time = numba.njit(_time)


@numba.njit
def _mean_queues(arrivals, arrival_scv, means, service_scv, thresholds, events, seed):
    """The mean number waiting at each station. Clock i is its next arrival, and d + i its departure."""
    random.seed(seed)
    dim = len(means)
    clocks, present = np.full(2 * dim, np.inf), np.zeros(dim, np.int64)
    area, now, start = np.zeros(dim), 0.0, 0.0
    for i in np.flatnonzero(arrivals):
        clocks[i] = _compiled_time(1 / arrivals[i], arrival_scv[i])
    for event in range(events):
        if event == events // 50:
            area[:], start = 0, now
        clock = np.argmin(clocks)
        for i in range(dim):
            area[i] += max(present[i] - 1, 0) * (clocks[clock] - now)
        now, i = clocks[clock], clock % dim
        if clock < dim:
            clocks[i] = now + _compiled_time(1 / arrivals[i], arrival_scv[i])
        else:
            present[i] -= 1
            clocks[clock] = now + _compiled_time(means[i], service_scv[i]) if present[i] else np.inf
            i = np.searchsorted(thresholds[i], random.random(), side="right")
        if i < dim:
            present[i] += 1
            if present[i] == 1:
                clocks[dim + i] = now + _compiled_time(means[i], service_scv[i])
    return area / (now - start)


def reference(traffic: Traffic, events: int, runs: int) -> np.ndarray:
    """Shape (runs, stations), by Little's law."""
    inputs = traffic.arrivals, traffic.arrival_scv, traffic.means, traffic.service_scv
    arguments = *map(np.ascontiguousarray, inputs), traffic.routing.cumsum(axis=1), events // runs
    return np.array([_mean_queues(*arguments, seed) for seed in range(runs)]) / traffic.throughputs
