"""Mean waits by priority, for Poisson arrivals: Cobham's formulas and their pre-emptive forms."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks.truths.birth_death import erlang_c, mean_queue
from rbmcli.models.networks.truths.known import Known, Place
from rbmcli.models.networks.truths.time_laws import moment

# A class's queue is a difference of two, which rounding spoils if the class is a smaller share than this.
_LEAST_SHARE = 1e-6


def _before_and_with(place: Place, values: Array) -> tuple[Array, Array]:
    """For each step, the sum over better priorities, and that sum with its own priority."""
    levels = np.unique(place.priorities, return_inverse=True)[1]
    sums = np.append(0.0, np.cumsum(np.bincount(levels, values)))
    return sums[levels], sums[levels + 1]


def solve_one_server(known: Known, place: Place) -> None:
    """Any services. A server that fails after exponential uptimes just makes them longer."""
    holding, keys = known.traffic.holding[place.steps], place.keys
    squares = np.array([moment(service, 2) for service in place.services]) * (holding / place.means) ** 2
    preemptive = keys.discipline == "preemptive" and not place.in_order
    if keys.uptime and keys.repair:
        if preemptive:
            return
        squares += place.means * keys.repair.second_moment / keys.uptime.expectation
    better, level = _before_and_with(place, place.flows * holding)
    if preemptive:
        residual = _before_and_with(place, place.flows * squares / 2)[1]
        known.set_waits(place, (residual / (1 - level) + holding * better) / (1 - better))
        return
    pairs = np.zeros(len(holding))
    for source in known.traffic.layout.sources:
        if source.batch and source.step in place.steps:
            if not place.in_order:
                return
            pairs[place.steps.index(source.step)] = (
                moment(source.batch, 2) - source.batch.mean
            ) / source.gaps.mean
    residual = (place.flows @ squares + pairs @ holding**2) / 2
    known.set_waits(place, residual / (1 - better) / (1 - level) + holding * pairs / (2 * place.flows))


def solve_equal_servers(known: Known, place: Place) -> None:
    """Several servers, and the same exponential service for every priority."""
    servers, mean = place.servers, place.means[0]
    better, level = _before_and_with(place, place.flows * mean)
    if place.keys.discipline != "preemptive":
        residual = erlang_c(level.max(), servers) * mean / servers
        known.set_waits(place, residual / (1 - better / servers) / (1 - level / servers))
    elif (level - better > _LEAST_SHARE * level).all():
        queues = [
            mean_queue(high, servers) - mean_queue(low, servers)
            for low, high in zip(better, level, strict=True)
        ]
        known.set_waits(place, mean * np.array(queues) / (level - better))
